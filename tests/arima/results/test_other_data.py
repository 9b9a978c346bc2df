"""``apply``, ``fitted(horizon)``, and what is computed only when it is asked for."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesarima as ba
from bayesarima.arima.predict import one_step
from bayesarima.arima.predict.future import Future
from bayesarima.sampling import containers

Y = ba.datasets.load("airline").astype(float)
X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(Y))}, Y.index)
AIRLINE = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
SHOCKED = np.log(Y) - 0.6 * np.append(np.zeros(100), 0.8 ** np.arange(44))
SHOCKED.iloc[30] += 0.5
EVENTS = [ba.Event(Y.index[30], kind="passing"), ba.Event(Y.index[100], Y.index[101])]


@pytest.mark.parametrize(
    ("model", "y", "exog"),
    [
        (AIRLINE, Y, None),
        (
            ba.ARIMA((2, 0, 1), (1, 1, 0, 12), constant=True),
            Y.mask(np.isin(range(144), [3, 60, 99, 100])),
            X,
        ),
        (ba.ARIMA((0, 1, 1), (0, 1, 1, 12), events=EVENTS, volatility="changing"), SHOCKED, None),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesarima.ModelWarning")
def test_fitted_values_are_the_forecasts_from_cut_series(model, y, exog):
    fit = model.fit(y, exog=exog, method="mle")
    for horizon in (1, 2, 14):
        fitted = fit.fitted(horizon=horizon)
        for origin in (25, 60, 102, 110, 144 - horizon):
            cut = fit.apply(y[:origin], exog).forecast(horizon, exog=exog)
            mean = cut._data.untransform(cut._means()[0][0, -1])
            # A forecast's sigma is a little larger, and so an event's prior is less wide beside it.
            tolerance = 1e-5 if model.events else 1e-6
            assert fitted.iloc[origin + horizon - 1] == pytest.approx(mean, rel=tolerance)
    # Nothing is predicted until the start-up points lie a whole horizon back.
    last_start_up = np.flatnonzero(fit.fitted().isna()).max()
    np.testing.assert_array_equal(fit.fitted(5).isna(), np.arange(144) <= last_start_up + 4)


def test_a_posteriors_fitted_values_have_the_closed_form():
    nile = ba.datasets.load("nile")
    fit = ba.AR(1).fit(nile, random_seed=1)
    ar, mu = (fit.idata.posterior[name].to_numpy().ravel() for name in ("ar", "mu"))
    expected = (mu + ar**3 * (nile.to_numpy()[:-3, None] - mu)).mean(axis=1)
    np.testing.assert_allclose(fit.fitted(3)[3:], expected)


@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap", "average"])
def test_apply_on_the_fitted_series_changes_nothing_and_on_another_saves(method, tmp_path):
    if method == "average":
        fit = ba.RobustARIMA(max_order=1).fit(SHOCKED, random_seed=1, draws=100)
    else:
        fit = AIRLINE.fit(np.exp(np.log(Y)), method=method, random_seed=1)
    y = fit._data.series.labelled()
    own = fit.forecast(3, random_seed=1).to_frame()
    pd.testing.assert_frame_equal(fit.apply(y).forecast(3, random_seed=1).to_frame(), own)
    other = fit.apply(1.1 * y[40:])
    np.testing.assert_allclose(
        other.forecast(3, random_seed=1).to_frame()["median"], 1.1 * own["median"], rtol=0.02
    )
    pd.testing.assert_frame_equal(other.summary(), fit.summary())
    assert "estimated from other data" in repr(other)
    other.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        *(x.forecast(3, random_seed=1).to_frame() for x in (other, loaded))
    )
    pd.testing.assert_frame_equal(loaded.events, other.events)
    assert loaded.posterior_predictive(random_seed=1).posterior_predictive.sizes["time"] == 104


def test_apply_equals_that_of_statsmodels():
    first, second = (ba.ARMAProcess(ar=[0.6], ma=[0.3]).simulate(80, random_seed=i) for i in (1, 2))
    fit = ba.ARIMA((1, 0, 1)).fit(first, method="mle")
    mu, ar, ma, sigma = fit.summary()["estimate"][["mu", "ar[1]", "ma[1]", "sigma"]]
    theirs = sm.tsa.ARIMA(second, order=(1, 0, 1)).filter([mu, ar, ma, sigma**2])
    np.testing.assert_allclose(fit.apply(second).forecast(4).to_frame()["mean"], theirs.forecast(4))
    assert fit.apply(second).loglik == fit.loglik


@pytest.mark.filterwarnings("ignore:Extreme")
def test_apply_drops_or_clips_the_events_that_its_window_has_passed():
    fit = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), events=EVENTS).fit(SHOCKED, method="mle")
    assert fit.apply(SHOCKED[50:]).events["start"].to_dict() == {1: Y.index[100]}
    assert fit.apply(SHOCKED[101:]).events["start"].tolist() == [Y.index[101]]
    assert fit.apply(SHOCKED[120:]).events.empty
    early = fit.apply(SHOCKED[:90])
    assert early.events["start"].tolist() == [Y.index[30]]
    with pytest.raises(ValueError, match="reaches an event"):
        early.append(SHOCKED[90:])


@pytest.mark.parametrize("missing", [0, 3])
def test_apply_keeps_the_level_that_lasting_events_left(missing, tmp_path):
    y = ba.ARMAProcess(ar=[0.3]).simulate(120, random_seed=1)
    y += 10.0 * (y.index >= 30) + 10.0 * (y.index >= 50)
    events = [ba.Event(time, kind="lasting") for time in (30, 50, 122)]
    fit = ba.AR(1, events=events).fit(y, method="mle")
    later = y[60:].mask(y.index[60:] < 60 + missing)
    fit.apply(later).save(tmp_path / "fit.nc")
    other = ba.load(tmp_path / "fit.nc")
    means = [x.forecast(20, random_seed=1).to_frame()["mean"] for x in (other, fit)]
    np.testing.assert_allclose(*means, atol=0.2)
    assert other.events["start"].tolist() == [60 + missing]
    assert other.events["effect"].item() == pytest.approx(20, abs=1)
    with pytest.raises(ValueError, match="reaches an event"):
        other.append([20.0] * 5)
    assert fit.apply(y[:25]).events.empty
    assert ba.ARIMA((0, 1, 0), events=events).fit(y, method="mle").apply(later).events.empty


def test_a_forecast_from_inside_an_event_without_a_rate_warns():
    y = ba.ARMAProcess(ar=[0.3]).simulate(120, random_seed=1)
    y.iloc[50:70] += 10
    fit = ba.AR(1, events=[ba.Event(50, 69, kind="passing")]).fit(y, method="mle")
    with pytest.warns(ba.ModelWarning, match="end inside the event 50 to 69"):
        fit.apply(y[:60]).forecast(2)
    fit.apply(y[:70]).forecast(2)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[:13], "needs at least 14"),
        (-Y, "positive"),
        (Y[::3], "another spacing"),
        (Y * np.nan, "no observed"),
    ],
)
def test_apply_refuses_what_it_cannot_forecast(y, message):
    with pytest.raises(ValueError, match=message):
        AIRLINE.fit(Y, method="mle").apply(y)


def test_a_plug_in_table_draws_no_path(monkeypatch):
    fit = AIRLINE.fit(Y, method="mle")
    with monkeypatch.context() as patch:
        patch.setattr(Future, "_continued", None)
        forecast = fit.forecast(3, random_seed=1)
        frame = forecast.to_frame()
    draws = pickle.loads(pickle.dumps(forecast)).draws
    assert draws.equals(forecast.draws)
    np.testing.assert_allclose(draws.std(("chain", "draw")), frame["sd"], rtol=0.05)


def test_a_large_log_likelihood_waits_until_it_is_read(monkeypatch, tmp_path):
    import arviz as az

    expected = AIRLINE.fit(Y, random_seed=1).idata
    monkeypatch.setattr(containers, "_AT_ONCE", 0)
    fit = AIRLINE.fit(Y, random_seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(one_step, "scored_terms", None)
        assert fit.idata.log_likelihood["y"].shape == (4, 1000, 131)
        assert "log_likelihood" in repr(fit.idata)
        copied = pickle.loads(pickle.dumps(fit))
    assert np.array_equal(
        az.loo(fit.idata, pointwise=True).pareto_k, az.loo(expected, pointwise=True).pareto_k
    )
    fit.idata.log_likelihood["y"].values[:] = 0
    fit.save(tmp_path / "fit.nc")
    for found in (copied.idata, az.from_netcdf(tmp_path / "fit.nc")):
        assert np.array_equal(found.log_likelihood["y"], expected.log_likelihood["y"])


@pytest.mark.parametrize("form", [pd.Series.copy, pd.Series.to_numpy])
def test_conformal_errors_stay_unseen_after_apply_to_revised_or_trimmed_data(form, tmp_path):
    nile = ba.datasets.load("nile").astype(float)
    fit = ba.AR(6).fit(form(nile[20:80]), method="conformal")
    own = fit.forecast(3)
    fit.apply(form(nile[20:80] + 1e-6)).save(tmp_path / "fit.nc")
    revised = ba.load(tmp_path / "fit.nc").forecast(3)
    np.testing.assert_allclose(revised.to_frame(), own.to_frame(), rtol=1e-6)
    for y in (nile[21:80], nile[30:80]):
        np.testing.assert_allclose(fit.apply(form(y)).forecast(1)._errors[0], own._errors[0])
    # A part has some of the fit's errors. Points before and after the fitted ones add their own.
    part = fit.apply(form(nile[25:65])).forecast(1)._errors[0]
    assert len(part) == len(own._errors[0]) - 15
    assert np.isclose(part[:, None], own._errors[0]).any(axis=1).all()
    longer = fit.apply(form(nile))
    outside = longer.residuals("response").to_numpy()[np.r_[1:20, 80:100]]
    np.testing.assert_allclose(longer.forecast(1)._errors[0], np.sort([*own._errors[0], *outside]))


@pytest.mark.filterwarnings("ignore:y was never negative")
def test_every_conformal_error_of_an_unrelated_series_counts():
    process = ba.ARMAProcess(ar=[0.9])
    fit = ba.AR(1).fit(process.simulate(400, random_seed=0), method="conformal")
    for seed in range(1, 21):
        other = fit.apply(process.simulate(40, random_seed=seed))
        expected = np.sort(other.residuals("response")[1:])
        np.testing.assert_allclose(other.forecast(1)._errors[0], expected)


def test_print_says_which_data_the_criteria_are_of():
    fit = AIRLINE.fit(Y[:120], method="mle")
    assert "were fitted" not in repr(fit)
    for other in (fit.apply(Y[50:]), fit.append(Y[120:])):
        assert f"120 observations that were fitted: log-likelihood {fit.loglik:.2f}" in repr(other)
