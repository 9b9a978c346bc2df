"""Score RobustARIMA beside AveragedARIMA on simulated series with ties, closures and steps.

Each series has 4 to 8 years of months, or 120 to 300 days, and 12 more steps to forecast.
"""

import argparse
from collections.abc import Callable

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from robust import Case, score

import bayesarima as ba

HORIZON = 12


def tied(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Lumpy sales or rain: zeros, and skewed amounts on 15% to 80% of the days."""
    n = rng.integers(120, 300) + HORIZON
    amounts = rng.gamma(rng.uniform(0.7, 4), rng.uniform(2, 10), n)
    rounded = np.ceil(amounts) if rng.random() < 0.5 else amounts
    return np.where(rng.random(n) < rng.uniform(0.15, 0.8), rounded, 0.0), 7


def closed_season(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """A shop that is open for 4 to 10 months, with noise in proportion to its sales, or not."""
    n, months = rng.integers(48, 97) + HORIZON, rng.integers(4, 11)
    shape = np.zeros(12)
    shape[:months] = 200 * np.sin(np.pi * np.arange(1, months + 1) / (months + 1)) ** 2
    mean = np.resize(np.roll(shape, rng.integers(12)), n) * rng.uniform(0.998, 1.004) ** np.arange(
        n
    )
    if rng.random() < 0.7:
        sales = mean * rng.lognormal(0, rng.uniform(0.05, 0.25), n)
    else:
        sales = np.where(mean > 0, np.maximum(mean + rng.normal(0, 8, n), 1), 0)
    return sales.round(), 12


def one_step(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """A price that changed once, at any time, and is otherwise flat."""
    n = rng.integers(24, 97)
    later = np.arange(n + HORIZON) >= rng.integers(1, n)
    return np.where(later, rng.uniform(7, 14), 9.99).round(2), 12


def noisy_step(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Noise with one step of 5 to 30 sds; in a third of the series, among the last six points."""
    n = rng.integers(48, 97)
    first = n - rng.integers(1, 7) if rng.random() < 1 / 3 else rng.integers(1, n)
    step = rng.choice([-1, 1]) * rng.uniform(5, 30)
    later = np.arange(n + HORIZON) >= first
    return 100 + rng.normal(size=n + HORIZON) + np.where(later, step, 0), 12


def rare_changes(rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """A price that changes in 5% to 30% of the months, in the future too."""
    n = rng.integers(48, 97) + HORIZON
    changes = np.where(rng.random(n) < rng.uniform(0.05, 0.3), rng.normal(0.3, 0.6, n), 0)
    return (30 + changes.cumsum()).round(2), 12


KINDS: dict[str, Callable[[np.random.Generator], tuple[np.ndarray, int]]] = {
    kind.__name__: kind for kind in (tied, closed_season, one_step, noisy_step, rare_changes)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=f"of {list(KINDS)}")
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    for name in args.kinds:
        rng, cases = np.random.default_rng(args.seed), []
        for _ in range(args.series):
            y, period = KINDS[name](rng)
            cases.append(Case(name, y[:-HORIZON], y[-HORIZON:], period))
        rows = {}
        for kind in (ba.RobustARIMA, ba.AveragedARIMA):
            tasks = (delayed(score)(case, kind(case.period), i) for i, case in enumerate(cases))
            scores = pd.DataFrame(Parallel(args.jobs)(tasks))
            scores["crps"] = np.exp(scores["log_crps"])
            rows[kind.__name__] = scores[["c95", "c80", "crps", "warned", "seconds"]].mean()
        means = pd.DataFrame(rows).T
        means["crps_ratio"] = means["crps"] / means["crps"].iloc[-1]
        print(f"{name}: {args.series} series\n{means.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
