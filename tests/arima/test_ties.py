"""Zeros, closed seasons and prices that seldom change."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesarima as ba
from bayesarima.arima.predict.floor import held_with_same_mean
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.ties import find_ties
from bayesarima.data.scales import Pivoted
from tests.arima.awkward import dated, fitted, heard, last
from tests.reference import reference_frame

SEASON = np.array([0, 0, 0, 10, 60, 150, 200, 190, 70, 5, 0, 0])


def lumpy(n=400, share=0.45):
    rng = np.random.default_rng(100)
    return dated((rng.random(n) < share) * np.ceil(rng.gamma(1, 10, n)), "D")


def shop(years=12):
    noise = np.random.default_rng(201).lognormal(0, 0.15, 12 * years)
    return dated((np.tile(SEASON, years) * noise).round())


def kind_of(values, period=12):
    ties = find_ties(Observations.read(values, None), period)
    return ties and ties.kind


def test_ties_are_told_from_rounding_and_from_one_closure():
    rng = np.random.default_rng(0)
    assert kind_of(lumpy(), 7) == kind_of(lumpy(share=0.6), 7) == "scattered"
    assert kind_of(lumpy(share=0.05), 7) == "scattered"
    assert kind_of(shop()) == kind_of(shop(2)) == "closed season"
    assert kind_of(np.repeat([9.99, 12.99, 11.5], 20)) == "runs"
    assert kind_of(np.arange(40.0) + 5 * (np.arange(40) > 20)) == "runs"
    assert kind_of(rng.poisson(3, 1000)) is None
    assert kind_of(rng.normal(0, 0.15, 1000).cumsum().round(1)) is None
    closure = rng.normal(100, 5, 100)
    closure[70:90] = 0
    assert kind_of(closure) is None


@pytest.mark.parametrize("share", [0.45, 0.7])
def test_lumpy_sales_keep_their_mean_and_their_upper_tail(share):
    y = lumpy(share=share)
    fit, said = fitted(ba.RobustARIMA(max_order=1, max_d=0, seasonal_d=0), y)
    ahead = last(fit, 14)
    assert fit.events.empty and not said and "none sought" in repr(fit)
    assert ahead["mean"] == pytest.approx(y.mean(), rel=0.2)
    assert y.quantile(0.955) < ahead["upper_95"] < y.quantile(0.995)
    assert ahead["lower_95"] == 0


def test_the_rain_of_seattle_is_not_forecast_as_none():
    rain = reference_frame("seattle_weather")["precipitation"].iloc[426:791]
    fit, _ = fitted(ba.RobustARIMA(), rain.to_numpy())
    ahead = last(fit, 28)
    assert fit.events.empty
    assert ahead["mean"] == pytest.approx(rain.mean(), rel=0.4)
    assert ahead["upper_95"] == pytest.approx(rain.quantile(0.975), rel=0.3)


def test_an_open_season_is_no_event_and_has_its_own_spread(tmp_path):
    y = shop()
    fit, said = fitted(ba.RobustARIMA(max_order=1), y)
    ahead = fit.forecast(7, random_seed=1).to_frame()
    assert fit.events.empty and not said
    # The noise is 15%, so July's bounds are a factor of exp(2 * 1.96 * 0.15) = 1.8 apart.
    assert 1.5 < ahead["upper_95"].iloc[-1] / ahead["lower_95"].iloc[-1] < 2.4
    assert ahead["median"].iloc[-1] == pytest.approx(200, rel=0.25)
    assert ahead["lower_95"].iloc[1] == 0 and ahead["upper_95"].iloc[1] < 3
    fit.save(tmp_path / "shop.nc")
    assert ba.load(tmp_path / "shop.nc").forecast(7, random_seed=1).to_frame().equals(ahead)


@pytest.mark.parametrize("model", [ba.RobustARIMA(), ba.AveragedARIMA(), ba.AutoARIMA()])
@pytest.mark.parametrize("months", [12, 24])
def test_a_price_that_rose_once_is_not_sure_to_rise_again(model, months):
    fit, said = fitted(model, dated(np.repeat([9.99, 12.99], months)))
    ahead = last(fit, 12)
    assert "outliers" not in said
    assert ahead["median"] == pytest.approx(12.99, abs=0.5)
    assert ahead["lower_95"] < 12.5 and ahead["upper_95"] > 13.5


@pytest.mark.parametrize(("length", "months"), [(26, 5), (24, 3)])
def test_two_years_show_a_closed_season(length, months):
    season = np.arange(length) % 12
    sales = np.random.default_rng(0).normal(240, 10, length)
    y = dated(np.where((season >= 4) & (season < 4 + months), sales, 0))
    june = last(fitted(ba.RobustARIMA(max_order=1), y)[0], 30 - length)
    assert june["median"] == pytest.approx(240, abs=60)


def test_a_regressor_that_varies_in_the_closed_season_gets_its_remedy():
    rng = np.random.default_rng(0)
    is_open = np.tile(SEASON, 6) > 0
    heat = dated(rng.normal(20, 3, 72)).rename("heat")
    y = dated(np.where(is_open, 50 + 10 * heat + rng.normal(0, 5, 72), 0))
    model = ba.ARIMA((0, 0, 0), (0, 1, 0, 12))
    assert "'heat'" in fitted(model, y, exog=heat, method="mle")[1]["diluted_effects"].cause
    fit, said = fitted(model, y, exog=heat.where(is_open, 0), method="mle")
    assert "diluted_effects" not in said
    assert fit.summary().loc["beta[heat]", "estimate"] == pytest.approx(10, abs=1.5)


@pytest.mark.parametrize("zeros", [12, 40])
def test_zeros_before_a_launch_get_their_remedy(zeros):
    y = dated(np.append(np.zeros(zeros), np.random.default_rng(2).normal(100, 5, 60 - zeros)))
    fit, said = fitted(ba.RobustARIMA(1, max_order=1), y)
    assert fit.events.empty and "outliers" not in said
    assert said["late_start"].remedy == f"Fit the series from {y.index[zeros].date()} on."


def test_a_holiday_in_a_shop_that_closes_on_sundays_is_no_wrong_value():
    y = dated(np.random.default_rng(0).normal(100, 4, 1100), "D", "2017-01-01")
    y[(y.index.day_of_week == 6) | ((y.index.month == 12) & (y.index.day == 25))] = 0
    said = fitted(ba.ARIMA((0, 0, 0), (0, 1, 1, 7), events="auto"), y, method="mle")[1]
    assert "recurring_events" in said and "outliers" not in said


def test_a_price_that_has_just_risen_starts_no_trend():
    ahead = last(fitted(ba.RobustARIMA(), dated([9.99] * 35 + [12.99]))[0], 12)
    assert ahead["lower_95"] < 12.99 < ahead["upper_95"] < 30


def test_a_price_that_rises_each_january_does_so_again():
    rises = np.array([10, 1, 1.1, 0.9, 1.05, 0.95]).cumsum()
    fit, _ = fitted(ba.RobustARIMA(max_order=1), dated(np.repeat(rises, 12)))
    assert last(fit, 2)["median"] == pytest.approx(16, abs=0.3)


def test_a_rate_that_lay_near_zero_is_not_put_on_a_log_scale():
    rate = [1.75] * 10 + [0.25] * 60 + [0.5, 0.5, 1, 1.75, 2.5, 2.5, 3.25, 3.25, 4, 4.5]
    assert 7 < last(fitted(ba.RobustARIMA(), dated(rate))[0], 12)["upper_95"] < 15


def test_a_wrong_value_among_ties_is_named():
    y = lumpy(200)
    y.iloc[150] = 5000
    _, said = fitted(ba.RobustARIMA(1, max_order=1), y)
    assert "5000 at 2015-05-31" in said["outliers"].cause and "NaN" in said["outliers"].remedy


def test_a_model_with_heavy_tails_warns_of_ties_and_finds_no_events_in_them():
    fit, said = fitted(ba.AR(1, errors="student_t", events="auto"), lumpy(200), method="mle")
    assert said["ties"].remedy == "Use errors='normal'." and fit.events.empty


@given(st.integers(0, 10**6), st.floats(0.3, 3))
def test_the_floor_keeps_the_mean_and_the_order_of_the_paths(seed, mean):
    noise = np.random.default_rng(seed).exponential(size=(200, 3))
    paths = mean + noise - noise.mean(axis=0)
    held = held_with_same_mean(paths)
    assert held.min() >= 0
    np.testing.assert_allclose(held.mean(axis=0), mean)
    assert (np.diff(np.take_along_axis(held, paths.argsort(axis=0), 0), axis=0) >= 0).all()


@pytest.mark.parametrize("lam", [0.0, 0.5])
def test_a_shifted_power_keeps_the_value_and_the_slope_at_its_pivot(lam):
    scale, values = Pivoted(lam, 50.0, 4.0), np.array([0.0, 7.0, 50.0, 300.0])
    np.testing.assert_allclose(scale._inverse(scale._forward(values)), values, atol=1e-10)
    slopes = (scale._forward(values + 1e-6) - scale._forward(values - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(scale._log_slope(values)), slopes, rtol=1e-6)
    assert (scale._forward(values)[2], slopes[2]) == pytest.approx((50, 1))


def falling():
    noise = np.random.default_rng(0).normal(size=60)
    return dated(305 - 5 * np.arange(60) + noise)


def test_the_robust_average_keeps_a_positive_series_at_zero_and_says_so():
    fit, _ = fitted(ba.RobustARIMA(1, max_order=1), falling())
    ahead, said = heard(fit.forecast, 12, random_seed=1)
    assert ahead.draws.min() == 0 and "transform=None" in said["held_at_zero"].remedy
    assert "mean_of_few_paths" not in said
    assert "kept at 0 or above" in repr(fit) and "Kept at 0 or above" in repr(ahead)


def test_the_floor_goes_when_told_or_when_the_data_turn_negative():
    fit, _ = fitted(ba.RobustARIMA(1, max_order=1, transform=None), falling())
    assert last(fit, 12)["median"] == pytest.approx(-50, abs=10)
    y = dated(np.random.default_rng(0).poisson(3, 80))
    fit, _ = fitted(ba.RobustARIMA(1, max_order=1, events=None), y - y.min())
    assert fit.forecast(1, random_seed=1).draws.min() == 0
    assert heard(fit.append, [-1.0])[0].forecast(1, random_seed=1).draws.min() < 0


@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap", "conformal"])
def test_other_models_warn_of_a_forecast_that_is_often_negative(method):
    fit, _ = fitted(ba.ARIMA((0, 1, 0), constant=True), falling(), method=method)
    assert not heard(fit.forecast, 1, random_seed=1)[1]
    said = heard(fit.forecast, 12, random_seed=1)[1]
    assert said["negative_forecast"].remedy == "Use transform='log'."


def test_counts_on_the_log1p_scale_are_held_at_zero_or_warned_of():
    y = dated(np.random.default_rng(0).poisson(1.0, 150))
    assert last(fitted(ba.RobustARIMA(1, max_order=1, transform="log1p"), y)[0], 6)["lower_95"] == 0
    fit, _ = fitted(ba.AR(1, transform="log1p"), y, method="mle")
    assert "transform=0.5" in heard(fit.forecast, 6)[1]["negative_forecast"].remedy


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_exact_growth_is_continued(unit, tmp_path):
    y = dated(unit * 100 * 1.05 ** np.arange(40), "YS", "1980")
    fit, said = fitted(ba.RobustARIMA(), y)
    assert "its logarithm" in said["no_noise"].cause and "lambda=0" in repr(fit)
    fit.save(tmp_path / "growth.nc")
    for each in (fit, ba.load(tmp_path / "growth.nc")):
        assert last(each, 1)["upper_95"] == pytest.approx(unit * 100 * 1.05**40)
