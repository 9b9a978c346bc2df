"""Set the airline model's least ESS a second beside Stan's. It needs R with rstan and jsonlite.

Both run 4 x (500 + 1,000) draws on one core, with their own other defaults and the same priors.
Antithetic draws raise the bulk ESS, so the tail ESS, which governs intervals, is given beside it.
Stan's compiled model is kept in R's cache folder.
"""

import os
import statistics
import time
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
from common import ONE_THREAD, run_json

import bayesarima as ba


def ours(y: Any, seed: int) -> dict[str, Any]:
    start = time.perf_counter()
    fit = ba.ARIMA((0, 1, 1), (0, 1, 1, 12)).fit(y, random_seed=seed, progressbar=False)
    seconds, posterior = time.perf_counter() - start, fit.idata.posterior
    draws = [posterior[name].to_numpy().squeeze() for name in ("ma", "seasonal_ma", "sigma")]
    return {"seconds": seconds, "draws": draws}


def least_ess(run: dict[str, Any], kind: str) -> float:
    options = {"prob": (0.05, 0.95)} if kind == "tail" else {}
    return min(float(az.ess(np.array(x), method=kind, **options)) for x in run["draws"])


def report(name: str, runs: list[dict[str, Any]]) -> dict[str, float]:
    """Print the medians over the runs, and give each kind's ESS a second."""
    seconds = [run["seconds"] for run in runs]
    means = np.mean(runs[0]["draws"], axis=(1, 2))
    print(f"{name}: {np.median(seconds):.2f} s; means {means.round(3)}")
    rates = {}
    for kind in ("bulk", "tail"):
        ess = [least_ess(run, kind) for run in runs]
        rates[kind] = statistics.median(np.divide(ess, seconds))
        print(f"  least {kind} ESS {np.median(ess):.0f}, {rates[kind]:.0f} a second")
    return rates


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    y = np.log(ba.datasets.load("airline"))
    stan = run_json(["Rscript", Path(__file__).with_suffix(".R")], y.tolist(), **ONE_THREAD)
    own = report("bayesarima", [ours(y, seed) for seed in range(8)][1:])
    theirs = report("Stan", stan["runs"])
    for kind in own:
        print(f"Ratio of the {kind} ESS a second: {own[kind] / theirs[kind]:.1f}")
    print(f"Stan's compiling, {stan['compiling']:.0f} s when it was done, is left out.")


if __name__ == "__main__":
    main()
