"""Score RobustARIMA beside AveragedARIMA, on series with and without shocks."""

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import REFERENCE, m3_series, r_results
from joblib import Parallel, delayed

import bayesarima as ba

PANDEMIC = ["2020-09", "2021-03", "2021-09", "2022-03", "2022-09"]
DECEMBERS = ["2005-12", "2010-12", "2014-12", "2017-12"]
AFTERMATH = ["2020-12", "2021-06", "2021-12", "2022-12"]
QUARTERS = [f"{year}-{month:02}-01" for year in (2020, 2021) for month in (1, 4, 7, 10)]
TUNED_ON = ["m3", "fred_before", "fred_after", "passengers"]
HELD_OUT = ["retail", "flights", "m3_rest"]


class Case(NamedTuple):
    """One forecast to make."""

    name: str
    past: Any
    future: Any
    period: int


def table(name: str, **options: Any) -> pd.DataFrame:
    path = REFERENCE / "data" / "series" / f"{name}.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True, **options).astype(float)


def cut(y: pd.Series, origins: list[str], horizon: int, period: int, most: int) -> Iterator[Case]:
    for origin in origins:
        n = len(y[:origin])
        if n + horizon <= len(y):
            past, future = y.iloc[max(n - most, 0) : n], y.to_numpy()[n : n + horizon]
            yield Case(f"{y.name} {origin}", past, future, period)


def cases(name: str) -> Iterator[Case]:
    tuned = r_results().index
    if name.startswith("m3"):
        for key, x in m3_series().items():
            if (key in tuned) == (name == "m3"):
                yield Case(key, np.asarray(x.x, float), np.asarray(x.xx, float), x.period)
    elif name.startswith("fred"):
        for _, y in table("fred_md_half").items():
            origins = DECEMBERS if name == "fred_before" else AFTERMATH
            yield from cut(np.log(y) if y.min() > 20 else y, origins, 12, 1, 240)
    elif name == "flights":
        y = table("uk_daily_flights", dayfirst=True).iloc[:, 0]
        yield from cut(y, QUARTERS, 28, 7, len(y))
    else:
        if name == "retail":
            y = table("us_retail_sales").iloc[:, 0] / 1e3
        else:
            y = table("us_air_passengers").iloc[:, 0] / 1e6
        yield from cut(y, PANDEMIC, 12, 12, len(y))


def score(case: Case, model: Any, seed: int) -> dict[str, float]:
    y = case.future
    m = case.period
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ba.BayesARIMAWarning)
        fit = model.fit(case.past, random_seed=seed, progressbar=False, n_jobs=1)
        forecast = fit.forecast(len(y), random_seed=seed)
        frame = forecast.to_frame()
    seconds = time.process_time() - start
    past = np.asarray(case.past)
    scale = np.nanmean(np.abs(past[m:] - past[:-m]))
    lower, upper = frame["lower_95"].to_numpy(), frame["upper_95"].to_numpy()
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    draws = np.sort(forecast.draws.to_numpy().reshape(-1, len(y)), axis=0)
    ranks = (np.arange(len(draws))[:, None] + 0.5) / len(draws)
    # CRPS = 2 * the mean of (1[q > y] - p) (q - y), over the quantiles q at the probabilities p
    crps = 2 * np.mean(np.where(draws > y, 1 - ranks, -ranks) * (draws - y))
    # interval score = width + (2 / alpha) * distance outside the interval, with alpha = 0.05
    interval = np.mean(upper - lower + 40 * missed)
    return {
        "c95": np.mean(missed == 0),
        "c80": np.mean((frame["lower_80"] <= y) & (y <= frame["upper_80"])),
        "interval": interval,
        "msis": interval / scale,
        "mase": np.abs(frame["median"] - y).mean() / scale,
        "log_crps": np.log(crps),
        "warned": len(caught) > 0,
        "seconds": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=TUNED_ON, help=f"of {TUNED_ON + HELD_OUT}")
    parser.add_argument("--every", type=int, default=1, help="take every so many cases")
    parser.add_argument("--alone", action="store_true", help="leave AveragedARIMA out")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    kinds = [ba.RobustARIMA] if args.alone else [ba.RobustARIMA, ba.AveragedARIMA]
    for name in args.sets:
        chosen = list(enumerate(cases(name)))[:: args.every]
        rows = {}
        for kind in kinds:
            tasks = (delayed(score)(case, kind(case.period), i) for i, case in chosen)
            rows[kind.__name__] = pd.DataFrame(Parallel(args.jobs)(tasks)).mean(skipna=False)
        means = pd.DataFrame(rows).T
        log_crps = means.pop("log_crps")
        means["crps_ratio"] = np.exp(log_crps - log_crps.iloc[-1])
        print(f"{name}: {len(chosen)} forecasts\n{means.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main()
