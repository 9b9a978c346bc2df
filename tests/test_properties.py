"""Varied series at the public entry points give a finite result or a clear error."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesarima as ba
from bayesarima.sampling.containers import to_idata

SHAPES = {
    "noise": lambda e, t: e,
    "walk": lambda e, t: e.cumsum(),
    "double walk": lambda e, t: e.cumsum().cumsum(),
    "constant": lambda e, t: 0 * t + 3.0,
    "line": lambda e, t: 2.0 * t,
    "wave": lambda e, t: np.sin(t),
    "growth": lambda e, t: 1.3**t * (1 + e / 50),
    "counts": lambda e, t: np.maximum(e, 0).round(),
    "step": lambda e, t: 1.0 * (t > 5),
    "outlier": lambda e, t: e + 1e6 * (t == 3),
    "season": lambda e, t: 50 + 10 * (t % 4) + e,
}
ORDINARY = pd.Series(
    np.random.default_rng(0).normal(size=30).cumsum(),
    pd.period_range("2000Q1", periods=30, freq="Q"),
    name="walk",
)


@st.composite
def series(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = rng.choice([0, 1, 2, 3, 5, 9, 14, 30, 30, 60, 60])
    shape = str(rng.choice(list(SHAPES)))
    y = SHAPES[shape](rng.normal(size=n), np.arange(n))
    y = y * rng.choice([1, 1, 1e-8, 1e12])
    y[rng.random(n) < rng.choice([0, 0, 0.1, 0.6])] = np.nan
    return pd.Series(y, index=pd.period_range("2000Q1", periods=n, freq="Q"), name=shape)


def is_ordinary(y, model=None):
    """Whether there is no ground for a refusal: the series is long, whole and noisy."""
    noisy = y.name in ("noise", "walk", "season")
    in_range = model is None or model.transform is None or (y > 0).all()
    return noisy and in_range and len(y) >= 30 and y.notna().all()


@st.composite
def models(draw):
    p, d, q, *seasonal = (draw(st.integers(0, most)) for most in (2, 2, 2, 1, 1, 1))
    transform = draw(st.sampled_from([None, None, None, "log", "auto"]))
    return ba.ARIMA((p, d, q), (*seasonal, 4), transform=transform)


def finite_or_explained(call, must_serve=False):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ba.BayesARIMAWarning)
        try:
            assert np.isfinite(np.asarray(call(), dtype=float)).all()
        except ValueError as error:
            assert not must_serve, repr(error)
            raised_at = error.__traceback__
            while raised_at.tb_next:
                raised_at = raised_at.tb_next
            assert raised_at.tb_frame.f_globals["__name__"].startswith("bayesarima."), repr(error)
            assert str(error).endswith("."), repr(error)


def forecast(model, y, **options):
    fit = model.fit(y, random_seed=1, progressbar=False, **options)
    assert repr(fit)
    assert np.isfinite(fit.residuals().dropna()).all()
    assert np.isfinite(fit.impute(random_seed=1)).all()
    return fit.forecast(5, random_seed=1).to_frame()


@settings(max_examples=150)
@given(series(), models())
@example(ORDINARY, ba.ARIMA((1, 1, 1), (0, 1, 1, 4)))
def test_the_classical_methods(y, model):
    ordinary = is_ordinary(y, model)
    finite_or_explained(lambda: forecast(model, y, method="mle", draws=20), ordinary)
    finite_or_explained(lambda: forecast(model, y, method="bootstrap", replicates=10), ordinary)


def test_a_fit_that_ends_at_the_edge_of_rounding():
    y = [0, 0, 0, 0, 0, np.nan, 1, 1, 1, 1, np.nan, 1, 1, 1]
    finite_or_explained(lambda: forecast(ba.ARIMA((0, 2, 1), (1, 1, 1, 4)), y, method="mle"))
    draws = xr.Dataset({"ar": (("chain", "draw", "ar_lag"), [[[1 - 1e-15]]])})
    idata = to_idata({"posterior": draws.assign(sigma=draws["ar"][..., 0])}, {})
    fit = ba.AR(1, constant=False).from_idata(idata, y)
    for call in (fit.fitted, fit.impute, lambda: fit.forecast(2)):
        with pytest.raises(ValueError, match="lost to rounding"):
            call()


@given(series(), models())
@example(ORDINARY, ba.ARIMA((1, 1, 1), (0, 1, 1, 4)))
def test_bayes(y, model):
    ordinary = is_ordinary(y, model)
    finite_or_explained(lambda: forecast(model, y, draws=20, tune=60, chains=2), ordinary)


@given(series())
@example(ORDINARY)
def test_the_automatic_models(y):
    ordinary = is_ordinary(y)
    finite_or_explained(lambda: forecast(ba.AutoARIMA(), y, method="mle", draws=20), ordinary)
    average = ba.AveragedARIMA(max_order=1, max_seasonal_order=0)
    finite_or_explained(lambda: forecast(average, y, draws=20), ordinary)


@settings(max_examples=100)
@given(series())
@example(ORDINARY)
def test_the_identification_tools(y):
    ordinary = is_ordinary(y)
    finite_or_explained(lambda: ba.guerrero(y), ordinary and (y > 0).all())
    for function in (ba.ndiffs, ba.nsdiffs):
        finite_or_explained(lambda function=function: function(y), ordinary)
    for function in (ba.kpss, ba.adf, ba.ljung_box):
        finite_or_explained(lambda function=function: function(y).pvalue, ordinary)
    finite_or_explained(lambda: ba.pacf(y)["value"], ordinary)
    finite_or_explained(lambda: ba.acf(y)["value"].dropna(), ordinary)
