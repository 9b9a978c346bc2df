"""Time the airline model's posterior beside pymc-extras and statsmodels, and its scaling.

Each timing runs in a new process. pymc-extras runs in an environment of its own. All programs get
the same cores, and statsmodels and pymc-extras get the series already differenced.
"""

import argparse
import json
import os
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

from common import ONE_THREAD, run_json

START = time.perf_counter()
ORDERS = (0, 1, 1), (0, 1, 1, 12)


def seconds(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def ours(values: list[float]) -> dict[str, Any]:
    import nutpie  # noqa: F401  (as for pymc-extras, imports are timed apart from the fit)
    from numba.core import event

    import bayesarima as ba

    def fit(orders: Any = ORDERS, y: Any = values) -> Any:
        return ba.ARIMA(*orders).fit(y, random_seed=1, progressbar=False).idata

    out: dict[str, Any] = {"first": seconds(fit), "with imports": time.perf_counter() - START}
    with event.install_recorder("numba:compile") as recorder:
        fit(((2, 0, 0),), ba.datasets.load("nile").where(lambda y: y > 700))
        fit(((1, 1, 0), (1, 0, 0, 4)), ba.datasets.load("us_macro")["income"])
    table = ba.ARIMA(*ORDERS).fit(values, random_seed=1, progressbar=False).summary()
    return out | {"compiled": len(recorder.buffer), "means": table["estimate"].tolist()}


def repeated(values: list[float]) -> dict[str, Any]:
    from fastest_statsmodels import fastest

    import bayesarima as ba

    def fit() -> Any:
        return ba.ARIMA(*ORDERS).fit(values, random_seed=1, progressbar=False).idata

    fit()
    settings, classical = fastest(values)
    pairs = [(seconds(fit), seconds(classical)) for _ in range(15)]
    own, theirs = map(statistics.median, zip(*pairs, strict=True))
    return {"ours": own, "statsmodels": theirs, "settings": settings}


def extras(values: list[float]) -> dict[str, Any]:
    import numpy as np
    import nutpie  # noqa: F401
    import pymc as pm
    from pymc_extras.statespace import BayesianSARIMAX

    # Differenced beforehand, which gives it the same likelihood and its smallest state.
    differences = np.diff(np.subtract(values[12:], values[:-12]))[:, None]
    start = time.perf_counter()
    space = BayesianSARIMAX(order=(0, 0, 1), seasonal_order=(0, 0, 1, 12), verbose=False)
    with pm.Model(coords=space.coords):
        for name in ("ma_params", "seasonal_ma_params"):
            pm.Uniform(name, -1, 1, dims=space.param_dims[name])
        pm.HalfNormal("sigma_state", 2.5 * differences.std())
        space.build_statespace_graph(differences)
        idata = pm.sample(
            1000,
            tune=500,
            chains=4,
            cores=len(os.sched_getaffinity(0)),
            nuts_sampler="nutpie",
            random_seed=1,
            progressbar=False,
        )
    end = time.perf_counter()
    means = [
        float(idata.posterior[k].mean()) for k in ("ma_params", "seasonal_ma_params", "sigma_state")
    ]
    return {"first": end - start, "with imports": end - START, "means": means}


def scaling(values: list[float]) -> dict[str, Any]:
    import numpy as np

    import bayesarima as ba
    from bayesarima.arima.spec.design import Design
    from bayesarima.kernels.posterior import log_posterior

    model, out = ba.ARIMA(*ORDERS), {}
    y = ba.ARMAProcess(ma=[-0.4], seasonal_ma=[-0.56], period=12).simulate(
        10_000, d=1, seasonal_d=1, random_seed=1
    )
    gappy = y.mask(np.random.default_rng(1).random(len(y)) < 0.1)

    def per_gradient(series: Any) -> float:
        problem = Design(model._structure, model._spec.read(series, None)).problem(model._structure)
        at = np.array([0.52, 0.77, -0.2])
        return min(seconds(lambda: log_posterior(at, problem, True)) for _ in range(300))

    for name, series in (("complete", y), ("a tenth missing", gappy)):
        out[name] = per_gradient(series[:1000]), per_gradient(series)
    out["seconds"] = seconds(lambda: model.fit(y, random_seed=1, progressbar=False).idata)
    out["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    daily = ba.ARMAProcess(ar=[0.5], ma=[0.3], period=365)
    for seasonal_d in (0, 1):
        long = ba.ARIMA((1, 1, 1), (0, seasonal_d, 0, 365))
        series = daily.simulate(2000, d=1, seasonal_d=seasonal_d, random_seed=1)
        out[f"D={seasonal_d}"] = seconds(lambda m=long, s=series: m.fit(s, progressbar=False))
    return out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--extras-python", help="a Python that has pymc-extras >= 0.15 and nutpie")
    parser.add_argument("--cores", type=int, default=1, help="for every program; by default 1")
    parser.add_argument("--repeated", action="store_true", help="only beside statsmodels")
    children = ["ours", "repeated", "extras", "scaling"]
    parser.add_argument("--child", choices=children, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[args.child](json.load(sys.stdin))))
        return
    import numpy as np

    import bayesarima as ba

    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: args.cores])
    values = np.log(ba.datasets.load("airline")).tolist()

    def child(name: str, python: str = sys.executable, **environment: str) -> Any:
        return run_json([python, __file__, "--child", name], values, **ONE_THREAD, **environment)

    again = child("repeated")
    print(
        f"repeated fit: {again['ours']:.3f} s, or {again['ours'] / again['statsmodels']:.1f} "
        f"statsmodels fits of {again['statsmodels']:.4f} s, with {again['settings']}"
    )
    if args.repeated:
        return
    with tempfile.TemporaryDirectory() as cache:
        cold = child("ours", BAYESARIMA_CACHE_DIR=cache)
        runs = [child("ours", BAYESARIMA_CACHE_DIR=cache) for _ in range(3)]
        found = child("scaling", BAYESARIMA_CACHE_DIR=cache)
    warm = {k: statistics.median(run[k] for run in runs) for k in runs[0] if k != "means"}
    print(f"first fit on a new machine: {cold['first']:.1f} s")
    print(f"warm disk caches: {warm['first']:.2f} s; with imports {warm['with imports']:.1f} s")
    print(f"compilations for two new orders, and the first gaps: {cold['compiled']}")
    if args.extras_python:
        child("extras", args.extras_python)
        theirs = child("extras", args.extras_python)
        print(f"pymc-extras: {theirs['first']:.1f} s; with imports {theirs['with imports']:.1f} s")
        for key in ("first", "with imports"):
            print(f"  ours, {key}: {theirs[key] / warm[key]:.1f} times as fast")
        print(f"  our cold fit takes {cold['first'] / theirs['first']:.2f} of its warm one")
        print(
            "  posterior means:", np.round(theirs["means"], 3), "ours:", np.round(cold["means"], 3)
        )
    for name in ("complete", "a tenth missing"):
        short, long = found[name]
        print(
            f"gradient, {name}: {1e6 * short:.0f} us at 1,000 points, x{long / short:.1f} at 10,000"
        )
    print(f"10,000 points: {found['seconds']:.1f} s, peak memory {found['GB']:.2f} GB")
    print(f"2,000 days, (1,1,1): {found['D=0']:.2f} s; with (0,1,0)[365]: {found['D=1']:.2f} s")


if __name__ == "__main__":
    main()
