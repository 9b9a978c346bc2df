"""Time the Gompertz bootstrap and the Bayesian Lee-Carter against the obvious alternatives.

Each Lee-Carter fit runs in a process of its own, and is timed from building the model to having
its draws. The figure compared is the least bulk ESS of alpha, beta, kappa, drift and sigma for each
second, and for each second of CPU time. The textbook model's varies much from seed to seed, so the
fits take turns over several seeds. A first round, which is not counted, fills the disk caches.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import REFERENCE

import bayesarima as ba

SHARED = ["alpha", "beta", "kappa", "drift", "sigma"]
FITS = {
    "default": "LeeCarter(), with misfit and changing drift",
    "plain": "LeeCarter(misfit=False, changing_drift=False)",
    "textbook": "textbook PyMC model, kappa[0] = 0",
    "zero-sum": "textbook PyMC model, sum(kappa) = 0",
}


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def bootstrap() -> None:
    import statsmodels.api as sm

    frame = pd.read_csv(REFERENCE / "data/mortality/ew_female_1960_ages30_100.csv")
    design, offset = sm.add_constant(frame["age"].to_numpy(float)), np.log(frame["exposure"].values)
    counts = np.random.default_rng(1).poisson(frame["deaths"], (1000, len(frame)))

    def ours() -> None:
        ba.Gompertz().fit(frame, method="bootstrap", random_seed=1, progressbar=False)

    def loop() -> None:
        for deaths in counts:
            sm.GLM(deaths, design, sm.families.Poisson(), offset=offset).fit()

    seconds = []
    for task in (ours, loop):
        runs = []
        for _ in range(3):
            start = time.process_time()
            task()
            runs.append(time.process_time() - start)
        seconds.append(float(np.median(runs)))
    print(
        f"1,000 Gompertz refits, median CPU time of 3: {seconds[0]:.3f} s with reading, resampling "
        f"and inversion; statsmodels GLM fits alone {seconds[1]:.2f} s; "
        f"{seconds[1] / seconds[0]:.0f} times faster"
    )


def textbook(deaths: np.ndarray, exposure: np.ndarray, zero_sum: bool, seed: int) -> object:
    import pymc as pm
    import pytensor.tensor as pt

    years, ages = deaths.shape
    with pm.Model():
        alpha = pm.Normal("alpha", -4, 5, shape=ages)
        beta = pm.Dirichlet("beta", np.ones(ages))
        drift, sigma = pm.Normal("drift", 0, 5), pm.HalfNormal("sigma", 5)
        if zero_sum:
            kappa = pm.ZeroSumNormal("kappa", 1000, shape=years)
            pm.Potential("walk", pm.logp(pm.Normal.dist(drift, sigma), pt.diff(kappa)))
        else:
            first = pm.Normal.dist(drift, sigma)
            later = pm.GaussianRandomWalk("kappa", drift, sigma, init_dist=first, steps=years - 2)
            kappa = pt.concatenate([[0.0], later])
        pm.Poisson("deaths", exposure * pt.exp(alpha + kappa[:, None] * beta), observed=deaths)
        return pm.sample(random_seed=seed, progressbar=False)


def lee_carter(name: str, seed: int) -> dict[str, float]:
    import arviz as az
    import pymc  # noqa: F401  Importing is not timed.

    data = ba.mortality_data(REFERENCE / "data/mortality/ew_male_1961_2011.csv")
    wall, cpu = time.perf_counter(), cpu_seconds()
    if name in ("default", "plain"):
        full = name == "default"
        fit = ba.LeeCarter(misfit=full, changing_drift=full).fit(
            data, random_seed=seed, progressbar=False
        )
    else:
        idata = textbook(
            data["deaths"].values.round(), data["exposure"].values, name == "zero-sum", seed
        )
    wall, cpu = time.perf_counter() - wall, cpu_seconds() - cpu
    if name in ("default", "plain"):
        idata = fit.idata
    ess, r_hat = az.ess(idata, var_names=SHARED), az.rhat(idata)
    return {
        "chains": idata.posterior.sizes["chain"],
        "draws": idata.posterior.sizes["draw"],
        "wall s": wall,
        "CPU s": cpu,
        "least ESS": min(float(ess[variable].min()) for variable in SHARED),
        "R-hat, all variables": max(float(x.max()) for x in r_hat.data_vars.values()),
        "divergent": int(idata.sample_stats["diverging"].sum()),
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", nargs="*", choices=FITS, default=["default", "textbook"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--one", choices=FITS, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not REFERENCE.is_dir():
        sys.exit("The reference data are absent. Set BAYESARIMA_REFERENCE_DATA.")
    warnings.simplefilter("ignore")
    if args.one:
        print(json.dumps(lee_carter(args.one, args.seed)))
        return
    bootstrap()
    rows = {}
    for seed, name in itertools.product(range(args.seeds + 1), args.fits):
        command = [sys.executable, __file__, "--one", name, "--seed", str(seed)]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
        if seed:
            rows[name, seed] = json.loads(done.stdout.splitlines()[-1])
    if rows:
        table = pd.DataFrame(rows).T
        for clock in ("CPU", "wall"):
            table[f"ESS per {clock} s"] = table["least ESS"] / table[f"{clock} s"]
        print("\nEngland & Wales males, 101 ages by 51 years")
        for name in args.fits:
            spread = table.loc[name].agg(["min", "median", "max"])
            print(f"\n{FITS[name]}\n{spread.T.to_string(float_format='{:.4g}'.format)}")


if __name__ == "__main__":
    main()
