"""Simulation-based calibration: a true value's rank among its posterior draws must be uniform.

Truths are drawn from fixed priors, and series are simulated by a long run of SciPy's filter, so
neither shares code with the likelihood. The next observations are ranked among the forecast's
paths too.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import signal, stats

import bayesarima as ba

KEPT = 99
THINNING = 40
BINS = 10
AHEAD = 4


def simulate(seasonal: bool, rng: np.random.Generator) -> tuple[Any, Any, dict[str, float]]:
    ar, ma = rng.uniform(-1, 1, 2)
    sigma = abs(rng.normal())
    linear = rng.normal()  # the mean, or the regressor's coefficient
    n = 80 + AHEAD
    shocks = sigma * rng.normal(size=int(20 / (1 - abs(ar))) + 10 + n)
    if not seasonal:
        y = linear + signal.lfilter([1, ma], [1, -ar], shocks)[-n:]
        return y, None, {"ar": ar, "ma": ma, "mu": linear, "sigma": sigma}
    x = rng.normal(size=n)
    differences = signal.lfilter([1, 0, 0, 0, ma], [1, -ar], shocks)[-n:]
    y = linear * x + signal.lfilter([1], [1, 0, 0, 0, -1], differences)
    y[[2, 30, 31, 78]] = np.nan
    return y, x, {"ar": ar, "seasonal_ma": ma, "beta": linear, "sigma": sigma}


def study(seasonal: bool, runs: int) -> None:
    priors = {"sigma": pm.HalfNormal.dist(1), "beta" if seasonal else "mu": pm.Normal.dist(0, 1)}
    if seasonal:
        model = ba.ARIMA((1, 0, 0), (0, 1, 1, 4), priors=priors)
    else:
        model = ba.ARIMA((1, 0, 1), priors=priors)
    ranks = []
    warned = 0
    for run in range(runs):
        rng = np.random.default_rng([seasonal, run])
        y, x, truth = simulate(seasonal, rng)
        past, future = (x[:-AHEAD], x[-AHEAD:]) if seasonal else (None, None)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ba.ConvergenceWarning)
            fit = model.fit(y[:-AHEAD], exog=past, random_seed=rng, progressbar=False)
        if caught:
            warned += 1
        draws = {name: np.ravel(fit.idata.posterior[name]) for name in truth}
        paths = fit.forecast(AHEAD, exog=future, random_seed=rng).draws.to_numpy()
        for step in (1, AHEAD):
            truth[f"y + {step}"] = y[step - 1 - AHEAD]
            draws[f"y + {step}"] = np.ravel(paths[..., step - 1])
        ranks.append({name: np.sum(draws[name][::THINNING][:KEPT] < truth[name]) for name in truth})
    title = str(model).splitlines()[0]
    if seasonal:
        title += " with a regressor and gaps"
    print(f"\n{title}")
    print(f"{runs} runs, of which {warned} warned and none was left out")
    for name, column in pd.DataFrame(ranks).items():
        counts = np.bincount(column * BINS // (KEPT + 1), minlength=BINS)
        print(f"{name:12} {counts} chi-squared p = {stats.chisquare(counts).pvalue:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs
    study(False, runs)
    study(True, runs)
