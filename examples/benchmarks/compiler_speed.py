"""Time one Lee-Carter posterior by the package's compiler, and by nutpie with JAX.

Both sample the model of ``build``, 4 x (400 + 1,000) draws on one core, in a new process. Times are
CPU seconds, without imports. The package also whitens the posterior, which JAX could do too, so
the cost of one gradient is the measure of the compilers themselves.
"""

import argparse
import json
import os
import sys
import time
import timeit
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc  # noqa: F401  (imports are not timed)
from common import ONE_THREAD, run_json

import bayesarima as ba
from bayesarima.sampling.translated import TranslatedModel

VARIABLES = ["alpha", "beta", "kappa", "drift", "sigma"]


def table() -> Any:
    return ba.mortality_data(ba.datasets.load("denmark"), sex="female").sel(age=slice(60, 89))


def per_call(call: Any) -> float:
    return min(timeit.repeat(call, number=200, repeat=5, timer=time.process_time)) / 200


def quality(idata: Any) -> dict[str, float]:
    draws = [idata.posterior[name].to_numpy() for name in VARIABLES]
    scalars = np.concatenate([x.reshape(*x.shape[:2], -1) for x in draws], axis=-1)
    moving = [x for x in np.moveaxis(scalars, -1, 0) if np.ptp(x) > 0]
    return {
        "least bulk ESS": min(float(az.ess(x)) for x in moving),
        "steps a draw": float(idata.sample_stats["n_steps"].mean()),
    }


def ours() -> dict[str, float]:
    data = table()
    start = time.process_time()
    fit = ba.LeeCarter().fit(data, random_seed=1, progressbar=False, n_jobs=1)
    fitted = time.process_time()
    built = ba.LeeCarter().build(data)
    before = time.process_time()
    flat = TranslatedModel(built, scaled=["misfit_raw"])
    compiling = time.process_time() - before
    point = flat.flatten()
    gradient = 1e6 * per_call(lambda: flat.density(point))
    seconds = {"whole fit": fitted - start, "compiling": compiling, "gradient, us": gradient}
    return seconds | quality(fit.idata)


def with_jax() -> dict[str, float]:
    import jax  # noqa: F401

    data = table()
    start = time.process_time()
    built = ba.LeeCarter().build(data)
    before = time.process_time()
    compiled = nutpie.compile_pymc_model(built, backend="jax", gradient_backend="jax")
    density = compiled._make_logp_func()
    point = np.zeros(compiled.n_dim)
    density(point)  # JAX compiles at the first call
    compiling = time.process_time() - before
    idata = nutpie.sample(compiled, tune=400, chains=4, cores=1, seed=1, progress_bar=False)
    whole = time.process_time() - start
    gradient = 1e6 * per_call(lambda: density(point))
    return {"whole fit": whole, "compiling": compiling, "gradient, us": gradient} | quality(idata)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jax-python", default=sys.executable, help="a Python that has JAX too")
    parser.add_argument("--child", choices=["ours", "with_jax"], help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        print(json.dumps(globals()[args.child]()))
        return
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-1:])
    for name, python in (("ours", sys.executable), ("with_jax", args.jax_python)):
        found = run_json([python, __file__, "--child", name], **ONE_THREAD)
        print(
            f"{name}: {'; '.join(f'{key} {value:.1f}' for key, value in found.items())}", flush=True
        )


if __name__ == "__main__":
    main()
