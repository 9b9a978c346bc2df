"""Forecasts, fitted values, gaps and appending, mostly with the parameters held fixed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesarima as ba
from bayesarima.sampling.containers import to_idata
from tests.dense import Dense

NILE, AIRLINE = ba.datasets.load("nile"), ba.datasets.load("airline")
COUNT = 40_000


def held_fixed(model, y, exog=None, count=COUNT, **values):
    variables = {
        name: (
            ("chain", "draw", f"{name}_dim")[: 2 + np.ndim(x)],
            np.broadcast_to(x, (1, count, *np.shape(x))),
        )
        for name, x in values.items()
    }
    return model.from_idata(to_idata({"posterior": xr.Dataset(variables)}, {}), y, exog=exog)


def check_moments(draws, mean, cov):
    sd = np.sqrt(np.diag(cov))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * sd / np.sqrt(len(draws)))
    np.testing.assert_allclose(
        np.cov(draws.T) / np.outer(sd, sd), cov / np.outer(sd, sd), atol=0.04
    )


def test_autoregressive_paths_have_the_textbook_moments():
    fit = held_fixed(ba.AR(1), NILE, ar=[0.6], mu=900.0, sigma=100.0)
    frame, h = fit.forecast(8, random_seed=1).to_frame(), np.arange(1, 9)
    np.testing.assert_allclose(frame["mean"], 900 + 0.6**h * (NILE.iloc[-1] - 900), atol=3.5)
    np.testing.assert_allclose(frame["sd"], 100 * np.sqrt((1 - 0.36**h) / 0.64), rtol=0.02)


@pytest.mark.parametrize("gaps", [[], [0, 2, 11, 21, 23], list(range(1, 24, 3))])
def test_paths_and_gaps_have_the_exact_joint_moments(gaps):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=24).cumsum(), rng.normal(size=30)
    y[gaps] = np.nan
    arma = {"ar": [0.4], "ma": [-0.9], "seasonal_ma": [0.8]}
    model = ba.ARIMA((1, 0, 1), (0, 1, 1, 4), constant=True)
    fit = held_fixed(model, y, x[:24], beta=[2.0], mu=0.3, sigma=0.7, **arma)
    dense = Dense(
        np.append(y, [np.nan] * 6) - 2 * x, seasonal_d=1, period=4, mu=0.3, sigma=0.7, **arma
    )
    mean, cov = dense.conditional(np.arange(24, 30))
    check_moments(
        fit.forecast(6, exog=x[24:], random_seed=1).draws[0].to_numpy(), mean + 2 * x[24:], cov
    )
    imputed = fit.impute(random_seed=1)
    assert imputed["time"].to_numpy().tolist() == gaps
    if gaps:
        mean, cov = dense.conditional(gaps)
        check_moments(imputed[0].to_numpy(), mean + 2 * x[gaps], cov)


def test_the_random_walk_with_drift_is_the_lectures_line():
    fit = ba.ARIMA((0, 1, 0), constant=True).fit(NILE, method="mle")
    drift, h = (NILE.iloc[-1] - NILE.iloc[0]) / 99, np.arange(1, 6)
    frame = fit.forecast(5).to_frame()
    np.testing.assert_allclose(frame["mean"], NILE.iloc[-1] + drift * h)
    np.testing.assert_allclose(frame["sd"], NILE.diff().std() * np.sqrt(h))


def test_bayesian_paths_carry_the_doubt_about_the_drift():
    fit = ba.ARIMA((0, 1, 0), constant=True).fit(NILE[:21] - 1000, random_seed=1, draws=4000)
    split, h = fit.forecast(20, random_seed=1).variance_split(), np.arange(1, 21)
    np.testing.assert_allclose(split["parameter_share"], h / (h + 20), atol=0.02)


@pytest.mark.parametrize("transform", ["log", 0.5, -0.3])
def test_a_transform_is_undone_path_by_path(transform):
    lam, order = 0 if transform == "log" else transform, ((0, 1, 1), (0, 1, 1, 12))
    outside = (
        ba.ARIMA(*order).fit(ba.boxcox(AIRLINE, lam), method="mle").forecast(12, random_seed=1)
    )
    inside = (
        ba.ARIMA(*order, transform=transform).fit(AIRLINE, method="mle").forecast(12, random_seed=1)
    )
    xr.testing.assert_allclose(inside.draws, ba.inv_boxcox(outside.draws, lam))
    frame, plain = inside.to_frame(), outside.to_frame()
    np.testing.assert_allclose(frame["upper_95"], ba.inv_boxcox(plain["upper_95"], lam))
    if lam == 0:
        normal = stats.lognorm(plain["sd"], scale=np.exp(plain["mean"]))
        np.testing.assert_allclose(frame[["mean", "sd"]].T, [normal.mean(), normal.std()])


@pytest.mark.parametrize(("lam", "end"), [(-1, 10.0), (1, 0.0)])
def test_paths_that_leave_the_transforms_range_are_held_at_its_end(lam, end):
    fit = ba.ARIMA((0, 1, 0), transform=lam).fit([0.006, 0.005, 0.01, 0.007], method="mle")
    with pytest.warns(ba.ModelWarning, match="leave the range"):
        forecast = fit.forecast(5, random_seed=1)
    assert (forecast.draws == end).any()
    assert np.isfinite(forecast.to_frame()).all(axis=None)


def test_fitted_values_and_residuals():
    y = NILE.mask(NILE.index.isin([1871, 1900]))
    fit = held_fixed(ba.ARIMA((0, 1, 1)), y, count=2, ma=[-0.7], sigma=140.0)
    dense = Dense(y, d=1, ma=[-0.7], sigma=140.0)
    standardised = fit.residuals("standardized")
    assert standardised.index[standardised.isna()].tolist() == [1871, 1872, 1900]
    np.testing.assert_allclose(np.abs(standardised.dropna()), np.abs(dense.white))
    np.testing.assert_allclose(fit.residuals(), 140 * standardised)
    np.testing.assert_allclose(fit.residuals("response"), y - fit.fitted())
    for year in (1873, 1900, 1901):
        earlier = Dense(y.mask(y.index >= year), d=1, ma=[-0.7])
        assert fit.fitted()[year] == pytest.approx(earlier.conditional([year - 1871])[0][0])


def test_forecasts_start_after_trailing_gaps():
    model = ba.ARIMA((1, 1, 0))
    short = model.fit(NILE[:-2], method="mle").forecast(5).to_frame()
    padded = model.fit(NILE.mask(NILE.index > 1968), method="mle").forecast(3).to_frame()
    pd.testing.assert_frame_equal(padded, short[2:])


@pytest.mark.parametrize("labelled", [True, False])
def test_append_equals_conditioning_on_the_whole_series(labelled):
    x = pd.DataFrame({"x": np.sin(np.arange(144))}, index=AIRLINE.index)
    model = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
    values = {"ma": [-0.4], "seasonal_ma": [-0.5], "beta": [0.1], "sigma": 0.04, "count": 50}
    early = held_fixed(model, AIRLINE[:130], x[:130], **values)
    new_y, new_x = (AIRLINE[130:], x) if labelled else (AIRLINE[130:].tolist(), x[130:].to_numpy())
    later, whole = early.append(new_y, new_x), held_fixed(model, AIRLINE, x, **values)
    ahead = [fit.forecast(4, exog={"x": 1}, random_seed=1).draws for fit in (later, whole, early)]
    xr.testing.assert_allclose(*ahead[:2])
    assert ahead[2]["time"][0] == AIRLINE.index[130]
    assert later.idata.log_likelihood.sizes["time"] == 117
    with pytest.raises(ValueError, match="does not continue"):
        early.append(AIRLINE[129:], x)
    with pytest.raises(ValueError, match="new values"):
        early.append(AIRLINE[130:])
    with pytest.warns(ba.DataWarning, match="absent"):
        assert early.append(AIRLINE[131:], x).impute().sizes["time"] == 1


def test_bad_forecast_arguments():
    fit = ba.AR(1).fit(NILE, method="mle")
    for call, message in [
        (lambda: fit.forecast(0), "at least 1"),
        (lambda: fit.forecast(10**9), "limit"),
        (lambda: fit.forecast(2, exog=[1, 2]), "no regressors"),
        (lambda: fit.forecast(2).to_frame(0.95), "write 95"),
        (lambda: fit.summary(0.05), "write 95"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_plots_show_names_as_typed_and_real_dates():
    name = "cost $ / $_{ é"
    x = pd.DataFrame({name: np.sin(np.arange(144))}, index=AIRLINE.index)
    fit = ba.AR(1).fit(AIRLINE.rename(name), exog=x, method="mle")
    forecast = fit.forecast(6, exog={name: 0})
    ax = forecast.plot()
    assert pd.Timestamp(ax.lines[-1].get_xdata()[0]) == pd.Timestamp("1961-01-01")
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), forecast.to_frame()["median"])
    for each in (ax, fit.plot_fitted(x=name), ba.plot_series(AIRLINE.rename(name)).axes[0]):
        each.figure.canvas.draw()  # read as mathematics, the name would raise
        assert each.get_ylabel().replace("\\", "") == name
