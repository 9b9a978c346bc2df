"""Small data for the tests of studies."""

import numpy as np
import pandas as pd

import bayesarima as ba

WALK = ba.ARIMA((0, 1, 0))


def walk(n=40, seed=0):
    values = 100 + np.random.default_rng(seed).normal(size=n).cumsum()
    return pd.Series(values, pd.date_range("2001-01-01", periods=n, freq="MS"), name="level")


def wide(count=4, n=30):
    return pd.DataFrame({f"s{i}": walk(n, i) for i in range(count)})


def long(frame):
    return frame.rename_axis("ds").reset_index().melt("ds", var_name="unique_id", value_name="y")


def deaths(years=16, seed=0):
    """Poisson deaths around a Gompertz line whose level is a random walk."""
    rng, ages = np.random.default_rng(seed), np.arange(60, 70)
    index = rng.normal(-0.02, 0.02, years).cumsum()
    counts = rng.poisson(1e5 * np.exp(-10 + 0.1 * ages + index[:, None]))
    cells = pd.MultiIndex.from_product([2000 + np.arange(years), ages], names=["year", "age"])
    frame = pd.DataFrame({"deaths": counts.ravel(), "exposure": 1e5}, cells)
    return ba.mortality_data(frame.reset_index())
