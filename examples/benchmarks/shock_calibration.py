"""Check the models with shocks on simulated series: detection, calibration and cost."""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
from scipy import special, stats

import bayesarima as ba

QUIET: dict[str, Any] = {"progressbar": False, "n_jobs": 1}
RATES = {"passing": 0.0, "fading": 0.8, "lasting": 1.0}
PROCESSES = [((1, 0, 0), {"ar": [0.6]}), ((0, 1, 1), {"ma": [-0.4]}), ((1, 1, 0), {"ar": [0.4]})]


def detection(count: int) -> None:
    """Count the events of 6 sds that are found within a step, and the clean series with one."""
    rng = np.random.default_rng(0)
    for kind in [None, *RATES]:
        hits = 0
        for i in range(count):
            (order, terms), n = PROCESSES[i % len(PROCESSES)], int(rng.integers(100, 301))
            y = ba.ARMAProcess(**terms).simulate(n, d=order[1], random_seed=rng).to_numpy().copy()
            at = int(rng.integers(10, n - 10))
            if kind:
                y[at:] += rng.choice([-6, 6]) * RATES[kind] ** np.arange(n - at)
            starts = ba.ARIMA(order, events="auto").fit(y, method="mle", draws=10).events["start"]
            hits += (abs(starts - at) <= 1).any() if kind else len(starts) > 0
        print(f"{kind or 'clean'}: an event in {hits / count:.3f} of {count} series", flush=True)


def calibration(count: int) -> None:
    """Rank the truth among the draws, for series from the priors. The ranks should be uniform."""
    n, at, rng = 80, 50, np.random.default_rng(0)
    priors = {"sigma": pm.HalfNormal.dist(1.0)}
    for case in [*RATES, "student_t", "changing"]:
        ranks: dict[str, list[float]] = {}
        options = {"errors": case} if case == "student_t" else {"volatility": case}
        options = {"events": [ba.Event(at, kind=case)]} if case in RATES else options
        model = ba.AR(1, constant=False, priors=priors, **options)
        for _ in range(count):
            ar, sigma, nu = rng.uniform(-1, 1), abs(rng.normal()), 2 + rng.lognormal(1.8, 1)
            keep, react, rate, noise = special.expit(
                rng.normal([3, -1.7, 0, -0.8], [1.2, 0.8, 2, 0.8])
            )
            shocks = (
                rng.standard_t(nu, n) * np.sqrt(1 - 2 / nu)
                if case == "student_t"
                else rng.normal(size=n)
            )
            # The filter of an AR(1) with one event, written out. x[1] is the effect.
            x, cov, level, y = np.zeros(2), np.diag([sigma**2 / (1 - ar**2), 0]), 1.0, np.empty(n)
            step = np.diag([ar, rate if case == "fading" else RATES.get(case, 0)])
            for t in range(n):
                cov[1, 1] += (t == at and case in RATES) * (30 * sigma) ** 2
                cov[1, 1] += (case == "fading") * (noise * x[1]) ** 2
                error = shocks[t] * np.sqrt(cov.sum())
                y[t], gain = x.sum() + error, cov.sum(axis=1) / cov.sum()
                if case == "changing":
                    level = 1 - keep + keep * level * (1 + react * (shocks[t] ** 2 - 1))
                x, cov = (
                    step @ (x + gain * error),
                    step @ (cov - np.outer(gain, gain) * cov.sum()) @ step,
                )
                cov[0, 0] += level * sigma**2
            fit = model.fit(y[:-1], draws=200, tune=200, chains=1, random_seed=rng, **QUIET)
            truths = {"ar": ar, "sigma": sigma, "nu": nu, "fade_rate": rate, "fade_noise": noise}
            truths |= {"volatility_persistence": keep, "volatility_reaction": react, "next": y[-1]}
            draws = {
                **fit.idata["posterior"].data_vars,
                "next": fit.forecast(1, random_seed=rng).draws,
            }
            for name in [name for name in truths if name in draws]:
                ranks.setdefault(name, []).append(float((draws[name] < truths[name]).mean()))
        tests = {
            name: round(float(stats.kstest(x, "uniform").pvalue), 3) for name, x in ranks.items()
        }
        print(f"{case}, {count} series, Kolmogorov-Smirnov p: {tests}", flush=True)


def cost(count: int) -> None:
    """Time a model with every option beside its plain fit."""
    every = {"errors": "student_t", "volatility": "changing", "events": "auto"}
    for name, orders in (("nile", [(1, 1, 1)]), ("airline", [(0, 1, 1), (0, 1, 1, 12)])):
        y, seconds = np.log(ba.datasets.load(name)), []
        y.iloc[-30:] -= 1.5 * 0.9 ** np.arange(30)
        for model in (ba.ARIMA(*orders), ba.ARIMA(*orders, **every)):
            model.fit(y, draws=10, tune=10, **QUIET)
            start = time.process_time()
            model.fit(y, random_seed=1, **QUIET)
            seconds.append(time.process_time() - start)
        print(f"{name}: {seconds[0]:.2f} s plain, {seconds[1]:.2f} s with every option", flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (detection, calibration, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--count", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)
    for name in args.studies:
        studies[name](args.count)
