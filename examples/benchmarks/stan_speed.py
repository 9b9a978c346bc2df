"""Set the airline model's least ESS a second beside Stan's. It needs R with rstan and jsonlite.

Both run 4 x (500 + 1,000) draws on one core, with their own other defaults and the same priors.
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


def report(name: str, runs: list[dict[str, Any]]) -> float:
    seconds = [run["seconds"] for run in runs]
    ess = [min(float(az.ess(np.array(x))) for x in run["draws"]) for run in runs]
    rate, means = statistics.median(np.divide(ess, seconds)), np.mean(runs[0]["draws"], axis=(1, 2))
    print(
        f"{name}: {np.median(seconds):.2f} s, least bulk ESS {np.median(ess):.0f}, "
        f"{rate:.0f} a second; means {means.round(3)}"
    )
    return rate


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    y = np.log(ba.datasets.load("airline"))
    stan = run_json(["Rscript", Path(__file__).with_suffix(".R")], y.tolist(), **ONE_THREAD)
    own = [ours(y, seed) for seed in range(8)][1:]
    ratio = report("bayesarima", own) / report("Stan", stan["runs"])
    print(f"Ratio {ratio:.1f}. Stan's compiling, {stan['compiling']:.0f} s, is left out.")


if __name__ == "__main__":
    main()
