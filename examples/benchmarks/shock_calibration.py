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
            order, terms = PROCESSES[i % len(PROCESSES)]
            n = int(rng.integers(100, 301))
            y = ba.ARMAProcess(**terms).simulate(n, d=order[1], random_seed=rng).to_numpy().copy()
            at = int(rng.integers(10, n - 10))
            if kind:
                y[at:] += rng.choice([-6, 6]) * RATES[kind] ** np.arange(n - at)
            starts = ba.ARIMA(order, events="auto").fit(y, method="mle", draws=10).events["start"]
            found = (abs(starts - at) <= 1).any() if kind else len(starts) > 0
            if found:
                hits += 1
        print(f"{kind or 'clean'}: an event in {hits / count:.3f} of {count} series", flush=True)


def from_the_priors(rng: np.random.Generator) -> dict[str, float]:
    """Draw every parameter that any of the cases has."""
    truths = {
        "ar": rng.uniform(-1, 1),
        "sigma": abs(rng.normal()),
        "nu": 2 + rng.lognormal(1.8, 1),
    }
    shares = special.expit(rng.normal([3, -1.7, 0, -0.8], [1.2, 0.8, 2, 0.8]))
    names = "volatility_persistence", "volatility_reaction", "fade_rate", "fade_noise"
    return truths | dict(zip(names, shares, strict=True))


def simulate(
    case: str, truths: dict[str, float], n: int, at: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulate an AR(1) by its Kalman filter, written out, with any event at the step ``at``.

    The state x holds the AR part and the event's effect, and y is their sum. With its covariance
    P, the transition T and the standardised innovation z:

        F = 1' P 1,   y = 1' x + z sqrt(F),   K = P 1 / F
        x <- T (x + K z sqrt(F)),   P <- T (P - K K' F) T' + the variances of the next shocks
    """
    ar = truths["ar"]
    sigma = truths["sigma"]
    persistence = truths["volatility_persistence"]
    reaction = truths["volatility_reaction"]
    if case == "student_t":
        shocks = rng.standard_t(truths["nu"], n) * np.sqrt(1 - 2 / truths["nu"])
    else:
        shocks = rng.normal(size=n)
    rate = truths["fade_rate"] if case == "fading" else RATES.get(case, 0)
    transition = np.diag([ar, rate])
    state = np.zeros(2)
    covariance = np.diag([sigma**2 / (1 - ar**2), 0])
    level = 1.0  # the variance of the next shock, over sigma^2
    y = np.empty(n)
    for t in range(n):
        if case in RATES and t == at:
            covariance[1, 1] += (30 * sigma) ** 2
        if case == "fading":
            covariance[1, 1] += (truths["fade_noise"] * state[1]) ** 2
        variance = covariance.sum()
        error = shocks[t] * np.sqrt(variance)
        y[t] = state.sum() + error
        gain = covariance.sum(axis=1) / variance
        if case == "changing":
            level = 1 - persistence + persistence * level * (1 + reaction * (shocks[t] ** 2 - 1))
        state = transition @ (state + gain * error)
        covariance = transition @ (covariance - np.outer(gain, gain) * variance) @ transition
        covariance[0, 0] += level * sigma**2
    return y


def calibration(count: int) -> None:
    """Rank the truth among the draws, for series from the priors. The ranks should be uniform."""
    n = 80
    at = 50
    rng = np.random.default_rng(0)
    priors = {"sigma": pm.HalfNormal.dist(1.0)}
    cases: dict[str, dict[str, Any]] = {
        **{kind: {"events": [ba.Event(at, kind=kind)]} for kind in RATES},
        "student_t": {"errors": "student_t"},
        "changing": {"volatility": "changing"},
    }
    for case, options in cases.items():
        ranks: dict[str, list[float]] = {}
        model = ba.AR(1, constant=False, priors=priors, **options)
        for _ in range(count):
            truths = from_the_priors(rng)
            y = simulate(case, truths, n, at, rng)
            truths["next"] = y[-1]
            fit = model.fit(y[:-1], draws=200, tune=200, chains=1, random_seed=rng, **QUIET)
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
        seconds = []
        y = np.log(ba.datasets.load(name))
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
