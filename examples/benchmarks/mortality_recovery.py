"""Simulate a fading event in a Lee-Carter table, and see how often its intervals hold the truth.

The effect, the rate of fading, the lasting share and the noise are drawn anew in each run, the last
three from their priors. The data go on for three years after the event.

The effect cannot be told from the index's own step in that year, so a run of large steps makes any
interval miss. The oracle shows how many misses the seed alone brings: it is the exact t interval of
one who sees the true index plus the excess, and knows the course of the fading.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayesarima as ba

YEARS = np.arange(1990, 2020)
AGES = np.arange(70, 90)
EXPOSURE = 1e5
SAMPLER = {"progressbar": False, "chains": 1, "draws": 600, "tune": 150}


def oracle_z(kappa: np.ndarray, course: np.ndarray) -> float:
    """Give the oracle's error in standard errors."""
    design = np.column_stack([np.diff(course), np.ones(len(kappa) - 1)])
    (error, _), (squares,), *_ = np.linalg.lstsq(design, np.diff(kappa))
    variance = squares / (len(design) - 2) * np.linalg.inv(design.T @ design)[0, 0]
    return error / np.sqrt(variance)


def simulate(rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset, float, float, float]:
    """Give the table with and without an event in 2016, its effect and rate, and the oracle."""
    kappa = np.cumsum(rng.normal(-0.02, 0.02, len(YEARS)))
    logs = np.linspace(-4, -2, len(AGES)) + np.outer(kappa, np.linspace(1.3, 0.7, len(AGES)))
    logs += rng.normal(0, 0.01, logs.shape) + rng.normal(0, 0.005, logs.shape).cumsum(axis=0)
    rate = rng.beta(2, 2)
    lasting = rng.beta(1, 6)
    since = np.arange(1, 4)
    left = lasting + (1 - lasting) * rate**since
    left += 0.3 * rate ** (since - 1) * rng.standard_normal(3).cumsum()
    pattern = rng.uniform(0.1, 0.4) * np.linspace(0.7, 1.3, len(AGES))
    excess = np.outer(course := np.r_[np.zeros(len(YEARS) - 4), 1, left], pattern)
    cells = {"year": YEARS, "age": AGES}
    deaths = [xr.DataArray(rng.poisson(EXPOSURE * np.exp(x)), cells) for x in (logs + excess, logs)]
    struck, plain = (xr.Dataset({"deaths": x, "exposure": 0 * x + EXPOSURE}) for x in deaths)
    effect = np.average(pattern, weights=deaths[0].sel(year=2016))
    return struck, plain, effect, rate, oracle_z(kappa, course)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=133)
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    rows = []
    for run in range(parser.parse_args().runs):
        (struck, plain, effect, rate, oracle) = simulate(rng)
        start = time.process_time()
        fit = ba.LeeCarter(events=[ba.Event(2016)]).fit(struck, **SAMPLER, random_seed=run)
        row = {"seconds": time.process_time() - start}
        if run < 6:
            ba.LeeCarter().fit(plain, **SAMPLER, random_seed=run)
            row["time over plain"] = row["seconds"] / (time.process_time() - start - row["seconds"])
        event = fit.events.iloc[0]
        fading = fit._draws["event_fading"]
        rank = float((fading < rate).mean())
        row["effect, 95%"] = event["lower"] < effect < event["upper"]
        z = (event["effect"] - effect) / (event["upper"] - event["lower"]) * 3.92
        row["oracle, 95%"] = abs(oracle) < stats.t.ppf(0.975, len(YEARS) - 3)
        for name, error in (("effect", z), ("oracle", oracle)):
            row |= {f"{name}, z": error, f"{name}, z squared": error**2}
        row |= {"fading, 95%": abs(rank - 0.5) < 0.475, "fading, 50%": abs(rank - 0.5) < 0.25}
        rows.append(row | {"divergences": int(fit._estimated["sample_stats"]["diverging"].sum())})
    table = pd.DataFrame(rows).astype(float)
    print(table.agg(["mean", "median", "max"]).T.round(3).to_string())
    print(f"The two errors correlate by {table['effect, z'].corr(table['oracle, z']):.2f}.")


if __name__ == "__main__":
    main()
