"""Time the Gompertz bootstrap and the Bayesian Lee-Carter against the obvious alternatives.

Each Lee-Carter fit runs in a process of its own, and is timed from building the model to having
its draws. The figure compared is the least bulk ESS of alpha, beta, kappa, drift and sigma for each
second, and for each second of CPU time. The textbook model's varies much from seed to seed, so the
fits take turns over several seeds. A first round, which is not counted, fills the disk caches.

With ``--beside FOLDER``, the defaults are compared with those of another checkout. Each gets
one process and empty caches. Its first fit is timed with the imports. The later ones reuse whatever
it compiled, and their least bulk ESS is over all rows of ``summary()``.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import REFERENCE, REPOSITORY, run_json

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
    design = sm.add_constant(frame["age"].to_numpy(float))
    offset = np.log(frame["exposure"].values)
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
    ess = az.ess(idata, var_names=SHARED)
    r_hat = az.rhat(idata)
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


def defaults(seeds: int) -> list[dict[str, object]]:
    """Time the first fit of this process, and then each model on each table."""
    danish = ba.mortality_data(ba.datasets.load("denmark"), sex="female").sel(age=slice(60, 89))
    ba.LeeCarter().fit(danish, random_seed=1, progressbar=False)
    seconds = {"wall s": time.time() - float(os.environ["STARTED"]), "CPU s": cpu_seconds()}
    rows: list[dict[str, object]] = [{"fit": "first, Danish LeeCarter", **seconds}]
    ba.DynamicGompertz().fit(danish, draws=10, tune=10, chains=1, progressbar=False)
    large = ba.mortality_data(REFERENCE / "data/mortality/ew_male_1961_2011.csv")
    tables = {"Danish": danish, "101 x 51": large}
    models = (ba.LeeCarter, ba.DynamicGompertz)
    for seed, name, model in itertools.product(range(1, seeds + 1), tables, models):
        wall, cpu = time.perf_counter(), cpu_seconds()
        fit = model().fit(tables[name], random_seed=seed, progressbar=False)
        seconds = {"wall s": time.perf_counter() - wall, "CPU s": cpu_seconds() - cpu}
        summary = fit.summary()
        quality = {
            "least ESS": summary["ess_bulk"].min(),
            "least tail ESS": summary["ess_tail"].min(),
            "R-hat": summary["r_hat"].max(),
        }
        rows.append({"fit": f"{name} {model.__name__}", **seconds, **quality})
    return rows


def beside(other: Path, seeds: int) -> None:
    tables = {}
    for name, checkout in (("other", other.resolve()), ("this", REPOSITORY)):
        with tempfile.TemporaryDirectory() as cache:
            rows = run_json(
                [sys.executable, __file__, "--defaults-of", checkout, "--seeds", seeds],
                PYTHONPATH=str(checkout),
                BAYESARIMA_CACHE_DIR=cache,
                NUMBA_CACHE_DIR=cache,
                PYTENSOR_FLAGS=f"base_compiledir={cache}",
                STARTED=str(time.time()),
            )
        table = pd.DataFrame(rows)
        for clock in ("wall", "CPU"):
            # The first fit is compared by its time alone.
            table[f"by {clock}"] = table["least ESS"].fillna(1) / table[f"{clock} s"]
        tables[name] = table.groupby("fit", sort=False).median()
        print(
            f"\n{checkout}\n{tables[name].iloc[:, :-2].round(3).to_string(na_rep='')}", flush=True
        )
    ratios = (tables["this"] / tables["other"]).iloc[:, -2:]
    print(f"\nTimes as fast, or times the least ESS a second\n{ratios.round(1).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", nargs="*", choices=FITS, default=["default", "textbook"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--seed", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--one", choices=FITS, help=argparse.SUPPRESS)
    parser.add_argument("--beside", type=Path, metavar="FOLDER", help="another checkout")
    parser.add_argument("--defaults-of", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not REFERENCE.is_dir():
        sys.exit("The reference data are absent. Set BAYESARIMA_REFERENCE_DATA.")
    warnings.simplefilter("ignore")
    if args.one:
        print(json.dumps(lee_carter(args.one, args.seed)))
        return
    if args.defaults_of:
        if args.defaults_of not in Path(ba.__file__).resolve().parents:
            sys.exit(f"{args.defaults_of} is not a checkout of bayesarima.")
        print(json.dumps(defaults(args.seeds)))
        return
    if args.beside:
        beside(args.beside, args.seeds)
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
