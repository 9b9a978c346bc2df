"""The eleven fits of R's forecast package, with their data."""

import json

import numpy as np
import pandas as pd

import bayesarima as ba
from tests.reference import reference_file, reference_frame, reference_series

NAMES = (
    "airline",
    "airline_gaps",
    "egypt",
    "egypt_ar4",
    "egypt_gaps",
    "caf",
    "leisure",
    "h02",
    "drift",
    "consumption",
    "electricity",
)
_FILES = {"egypt": "egypt_exports", "caf": "caf_exports", "leisure": "us_leisure", "h02": "h02"}
_GAPS = {"airline_gaps": [5, 30, 31, 32, 77, 143], "egypt_gaps": [1, 10, 11, 40, 58]}


def _data(name):
    if name == "consumption":
        table = reference_frame("us_change")
        return table["consumption"], table[["income"]]
    if name == "electricity":
        table = reference_frame("vic_elec_daily_2014")
        temp, weekday = table["temperature"], table["day_type"] == "Weekday"
        return table["demand"], pd.DataFrame({"temp": temp, "temp2": temp**2, "weekday": weekday})
    if name.startswith("airline"):
        y = ba.datasets.load("airline")
    else:
        y = reference_series(_FILES.get(name.split("_")[0], "aus_airpassengers"))
    y.iloc[np.array(_GAPS.get(name, []), dtype=int) - 1] = np.nan
    return y, None


def _label(name):
    """Turn R's name of a coefficient into a row of the summary."""
    kinds = {"ar": "ar", "ma": "ma", "sar": "seasonal_ar", "sma": "seasonal_ma"}
    if name[:-1] in kinds:
        return f"{kinds[name[:-1]]}[{name[-1]}]"
    return {"intercept": "mu", "drift": "drift"}.get(name, f"beta[{name}]")


def r_fit(name):
    """Give the model, the series on R's scale, the regressors, and R's results."""
    fits = json.loads(reference_file("reference/r_arima.json").read_text())
    r = next(fit for fit in fits if fit["name"] == name)
    for key in ("coef", "se"):
        r[key] = pd.Series(r[key]).rename(_label)
    y, exog = _data(name)
    model = ba.ARIMA(r["order"], r["seasonal_order"], constant=r["constant"])
    return model, np.log(y) if r["log"] else y, exog, r
