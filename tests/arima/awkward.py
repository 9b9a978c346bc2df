"""Ordinary, awkward series, and what a forecast of one says."""

import numpy as np
import pandas as pd

from bayesarima.messages import recording

QUIET = {"random_seed": 1, "progressbar": False}


def dated(values, freq="MS", start="2015-01-01"):
    index = pd.date_range(start, periods=len(values), freq=freq)
    return pd.Series(np.asarray(values, float), index, name="y")


def heard(call, *arguments, **options):
    """Give a call's result, and its warnings by key."""
    with recording() as caught:
        result = call(*arguments, **options)
    return result, {notice.key: notice for notice in caught}


def fitted(model, y, **options):
    return heard(model.fit, y, **(QUIET | options))


def last(fit, horizon):
    return heard(fit.forecast, horizon, random_seed=1)[0].to_frame().iloc[-1]
