"""A fit says what its numbers mean, and a warning gives the one remedy that suits it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from tests.arima.awkward import dated, fitted


def test_an_average_says_at_what_level_its_coefficients_hold():
    y = ba.datasets.load("airline")
    law = pd.Series(y.index >= "1959-01", y.index, name="law").astype(float)
    cut = y * (1 - 0.2 * law)
    fit, _ = fitted(ba.RobustARIMA(events=None, max_order=1), cut, exog=law)
    row, level = fit.summary().loc["beta[law]"], np.exp(np.log(cut).mean())
    assert row["at_level"] == pytest.approx(level)
    assert row["percent"] == pytest.approx(-20, abs=4)
    assert f"= {level:.4g}" in fit.summary().attrs["units"]
    for text in (repr(fit), fit._repr_html_()):
        assert "beta[law]" in text and f"= {level:.4g}" in text


def test_an_average_on_one_scale_names_it():
    fit, _ = fitted(ba.AveragedARIMA(transform="log", max_order=0), ba.datasets.load("nile"))
    assert "sigma is in the units of log" in repr(fit) and "at_level" not in fit.summary()


def test_a_slipped_value_in_a_short_series_is_named():
    _, said = fitted(ba.RobustARIMA(), dated([100, 200, 300, 400, 100, 20000, 300, 400], "QS"))
    assert "20000 at 2016-04-01" in said["outliers"].cause


def test_a_lost_digit_in_a_short_series_is_named():
    _, said = fitted(ba.RobustARIMA(), dated([51, 50, 53, 52, 55, 54, 56, 5.8, 57, 59], "YS"))
    assert "5.8 at 2022-01-01" in said["outliers"].cause


def test_the_order_of_a_regressions_rows_hides_no_outlier():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 120)
    y = (x + rng.normal(0, 0.5, 120)).round()
    x[np.argmax(y == 2)] = 9
    for order in (np.arange(120), np.argsort(y)):
        fit, _ = fitted(ba.LinearRegression(), y[order], exog=x[order], method="mle")
        assert fit.outliers()["observed"].tolist() == [2]


def spiked():
    y = dated(np.random.default_rng(0).normal(100, 1, 80))
    y.iloc[40] = 150
    return y


@pytest.mark.parametrize(
    ("model", "method", "remedy"),
    [
        (ba.AR(1), "mle", "events='auto'"),
        (ba.AR(1, transform="log"), "mle", "events='auto'"),
        (ba.AR(1), "conformal", "set it to NaN"),
        (ba.AR(1, events=[ba.Event("2016-01", kind="passing")]), "mle", "Name each"),
    ],
)
def test_extreme_points_get_one_remedy(model, method, remedy):
    notice = fitted(model, spiked(), method=method)[1]["outliers"]
    assert remedy in notice.remedy and "log" not in notice.message and len(notice.message) < 160


def test_a_spread_that_grows_with_the_level_gets_the_logarithm():
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, 200)
    y = dated(np.exp(0.03 * np.arange(200) + noise))
    said = fitted(ba.ARIMA((0, 1, 0)), y, method="mle")[1]
    assert "transform='log'" in said["outliers"].remedy


def test_nearly_as_many_regressors_as_points_get_a_warning():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(24, 20)), rng.normal(size=24)
    assert "many_regressors" in fitted(ba.LinearRegression(), y, exog=x, method="mle")[1]
    assert "many_regressors" in fitted(ba.AveragedARIMA(max_order=0), y, exog=x)[1]
    assert "many_regressors" not in fitted(ba.AR(1), y, exog=x[:, :5], method="mle")[1]


def test_more_regressors_than_points_have_the_posterior_of_their_prior():
    import pymc as pm

    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 30))
    y = 2 * x[:, 0] + rng.normal(size=20)
    with pytest.raises(ValueError, match="fewer regressors.*priors="):
        ba.LinearRegression(constant=False).fit(y, exog=x)
    priors = {"beta": pm.Normal.dist(0, 0.3), "sigma": pm.HalfNormal.dist(2)}
    fit, said = fitted(ba.LinearRegression(constant=False, priors=priors), y, exog=x)
    # Given sigma, y ~ N(0, S) with S = 0.09 X X' + sigma^2 I, and beta has the mean 0.09 X' S^-1 y.
    sigmas = np.linspace(0.01, 8, 400)
    covariances = [0.09 * x @ x.T + sigma**2 * np.eye(20) for sigma in sigmas]
    weights = [stats.multivariate_normal(cov=cov).pdf(y) for cov in covariances]
    weights *= stats.halfnorm(scale=2).pdf(sigmas)
    means = [
        np.append(0.09 * x.T @ np.linalg.solve(cov, y), s)
        for cov, s in zip(covariances, sigmas, strict=True)
    ]
    table = fit.summary()
    errors = (table["estimate"] - np.average(means, axis=0, weights=weights)) / table["sd"]
    assert (errors.abs() * np.sqrt(table["ess_bulk"]) < 5).all() and "many_regressors" not in said
