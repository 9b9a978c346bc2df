"""Score AveragedARIMA on M3, as R's auto.arima is scored in the reference data."""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import m3_series, r_results
from joblib import Parallel, delayed

import bayesarima as ba


def score(series: Any, options: dict[str, float]) -> dict[str, Any]:
    train, test = np.asarray(series.x, float), np.asarray(series.xx, float)
    m = series.period
    seed = int(series.sn[1:])
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ba.BayesARIMAWarning)
        fit = ba.AveragedARIMA(m, **options).fit(train, random_seed=seed, progressbar=False)
        frame = fit.forecast(len(test), random_seed=seed).to_frame()
    scale = np.abs(train[m:] - train[:-m]).mean()
    lower, upper = frame["lower_95"].to_numpy(), frame["upper_95"].to_numpy()
    # interval score = width + (2 / alpha) * distance outside the interval, with alpha = 0.05
    missed = np.maximum(lower - test, 0) + np.maximum(test - upper, 0)
    return {
        "type": series.type,
        "c95": np.mean(missed == 0),
        "c80": np.mean((frame["lower_80"] <= test) & (test <= frame["upper_80"])),
        "msis": np.mean(upper - lower + 40 * missed) / scale,
        "mase": np.abs(frame["median"] - test).mean() / scale,
        "needed_nuts": (fit.weights["method"] == "nuts").any(),
        "warned": len(caught) > 0,
        "seconds": time.process_time() - start,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--held-out", action="store_true", help="the other quarterly and monthly series"
    )
    parser.add_argument("--tempering", type=float)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    r = r_results()
    m3 = m3_series()
    names = list(r.index)
    if args.held_out:
        names = [
            k for k, v in m3.items() if v.type in ("quarterly", "monthly") and k not in r.index
        ]
    options = {} if args.tempering is None else {"tempering": args.tempering}
    rows = pd.DataFrame(Parallel(args.jobs)(delayed(score)(m3[name], options) for name in names))
    table = rows.groupby("type", sort=False).mean()
    table.insert(0, "series", rows.groupby("type").size())
    if not args.held_out:
        for name in ("msis", "mase"):
            table[f"{name}_to_r"] = table[name] / r.groupby("type")[name].mean()
    print(table.round(4).to_string())
    print("Series with a score that is not finite:", (~np.isfinite(rows["msis"])).sum())


if __name__ == "__main__":
    main()
