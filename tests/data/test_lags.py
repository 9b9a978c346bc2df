"""Lagged regressors, several seasons, and a user's own names for a long frame's columns."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesarima as ba
from tests.monte_carlo import chosen_example

with chosen_example():
    RNG = np.random.default_rng(0)
PRICE = pd.Series(
    RNG.normal(size=70), pd.period_range("2000-01", periods=70, freq="M"), name="price"
)
Y = (3 * PRICE.shift(1) - PRICE.shift(3)).fillna(0) + RNG.normal(size=70)


def by_hand(lags):
    table = pd.DataFrame({f"hand{k}": PRICE.shift(k) for k in lags})
    fit = ba.AR(1).fit(Y[max(lags) : 60], exog=table, method="mle")
    return fit, fit.forecast(5, exog=table).to_frame()


@pytest.mark.parametrize("lags", [[0, 1, 3], [1, 3], [2]])
def test_the_known_past_carries_into_the_forecast(lags, tmp_path):
    hand, expected = by_hand(lags)
    fit = ba.AR(1).fit(Y[:60], exog=ba.lagged(PRICE[:60], lags), method="mle")
    assert (fit.loglik, fit.nobs) == pytest.approx((hand.loglik, hand.nobs))
    fit.save(tmp_path / "fit.nc")
    futures = [
        PRICE[60:65],
        PRICE.to_frame(),
        {"price": PRICE[60 : 65 - min(lags)].tolist()},
        ba.lagged(PRICE, lags),
        ba.lagged(PRICE[60:65], lags),
    ]
    for own in (fit, ba.load(tmp_path / "fit.nc")):
        for future in futures:
            pd.testing.assert_frame_equal(own.forecast(5, exog=future).to_frame(), expected)
    if min(lags):
        pd.testing.assert_frame_equal(fit.forecast(min(lags)).to_frame(), expected[: min(lags)])
    later = fit.append(Y[60:63], PRICE[60:63]).forecast(2, exog=PRICE[63:65]).to_frame()
    table = pd.DataFrame({f"hand{k}": PRICE.shift(k) for k in lags})
    pd.testing.assert_frame_equal(
        later, hand.append(Y[60:63], table).forecast(2, exog=table).to_frame()
    )


def test_arrays_and_forecasts_of_the_regressor_serve_too():
    x, y = PRICE.to_numpy(), Y.to_numpy()
    fit = ba.AR(1).fit(y[:60], exog=ba.lagged(x[:60], [1, 3]), method="mle")
    np.testing.assert_allclose(fit.forecast(5, exog=x[60:65]).to_frame(), by_hand([1, 3])[1])
    paths = ba.AR(0).fit(x[:60], method="mle").forecast(2, random_seed=2)
    sd = fit.forecast(2, exog=paths, random_seed=1).to_frame()["sd"]
    assert sd.iloc[0] < 1.3 < 2.5 < sd.iloc[1]


@pytest.mark.parametrize("start", [0, 4])
def test_an_array_is_the_regressor_itself_where_it_has_one_lag(start, tmp_path):
    ba.AR(1).fit(Y[start:60], exog=ba.lagged(PRICE[:60], 1), method="mle").save(tmp_path / "fit.nc")
    fit, future = ba.load(tmp_path / "fit.nc"), PRICE[60:65]
    expected = fit.forecast(5, exog=ba.lagged(PRICE, 1)).to_frame()
    draws = xr.DataArray([[future]], {"time": future.index}, ("chain", "draw", "time"), "y")
    for exog in (future.to_numpy(), future.rename(None), draws):
        pd.testing.assert_frame_equal(fit.forecast(5, exog=exog).to_frame(), expected)
    pd.testing.assert_series_equal(
        fit.append(Y[60:65], future.to_numpy()).fitted(),
        fit.append(Y[60:65], ba.lagged(PRICE, 1)).fitted(),
    )
    with pytest.raises(ValueError, match="exog has no names"):
        fit.apply(Y, PRICE.to_numpy())


def test_an_array_is_the_column_itself_where_the_user_shifted_it():
    table = PRICE.shift(1).to_frame("price_lag1")
    fit = ba.AR(1).fit(Y[1:60], exog=table, method="mle")
    pd.testing.assert_frame_equal(
        fit.forecast(5, exog=table[60:65].to_numpy()).to_frame(),
        fit.forecast(5, exog=table).to_frame(),
    )


@pytest.mark.parametrize("lags", [[1], [1, 3]])
def test_an_array_has_the_regressors_in_the_order_of_the_fit(lags):
    both = PRICE.to_frame().assign(wave=np.sin(np.arange(70)))
    exog = ba.lagged(PRICE[:60], lags).assign(wave=both["wave"])
    fit = ba.AR(1).fit(Y[:60], exog=exog, method="mle")
    pd.testing.assert_frame_equal(
        fit.forecast(5, exog=both[60:65].to_numpy()).to_frame(),
        fit.forecast(5, exog=both).to_frame(),
    )


def test_a_lag_counts_time_and_not_rows():
    with pytest.warns(ba.DataWarning):
        table = ba.lagged(PRICE.drop(PRICE.index[10])[::-1], 1)
    pd.testing.assert_series_equal(
        table["price_lag1"].sort_index().dropna(),
        PRICE.shift().drop(PRICE.index[[0, 10, 11]]),
        check_names=False,
        check_freq=False,
    )


def test_a_value_that_is_not_known_is_asked_for_and_never_guessed():
    table = ba.lagged(PRICE, [1, 3])
    for exog in (table[:60], 2 * ba.lagged(PRICE[:60], [1, 3])):
        fit = ba.AR(1).fit(Y[:60], exog=exog, method="mle")
        with pytest.raises(ValueError, match="'price_lag1' is not known at 2005-01.*ba.lagged"):
            fit.forecast(2, exog=PRICE[60:62])
    with pytest.raises(ValueError, match="price"):
        fit.forecast(2)
    with pytest.raises(ValueError, match=r"missing \(NaN\) at 2000-02"):
        ba.AR(1).fit(
            Y, exog=table.mask(table.index.to_series().eq("2000-02"), axis=0), method="mle"
        )
    with pytest.raises(ValueError, match="a lag twice"):
        ba.lagged(PRICE, [1, 1])
    assert (
        len(ba.backtest(ba.AR(1), Y, exog=table, horizon=2, origins=3, method="mle").forecasts) == 6
    )


def test_several_seasons_share_no_column():
    y = pd.Series(0.0, pd.date_range("2024-01-01", periods=400, freq="h"))
    terms = ba.fourier(y, period=[24, 168], harmonics=[3, 10])
    assert terms.shape[1] == np.linalg.matrix_rank(terms) == 2 * (3 + 9)
    pd.testing.assert_frame_equal(terms.filter(like="_24"), ba.fourier(y, 24, 3))
    ahead = ba.fourier(y[:300], [24, 168], [3, 10], horizon=100)
    np.testing.assert_allclose(ahead, terms[300:], atol=1e-12)
    assert ba.fourier(y, [168, 24], 7).shape[1] == 2 * 13
    with pytest.raises(ValueError, match="do not match"):
        ba.fourier(y, [24, 168], [3])


def test_forecast_many_takes_and_gives_the_users_names():
    long = pd.concat({"a": Y, "b": 2 * Y}, names=["unique_id", "ds"]).rename("y").reset_index()
    names = {"unique_id": "store", "ds": "date", "y": "sales"}
    exog, options = PRICE.rename_axis("ds").reset_index(), {"horizon": 2, "method": "mle"}
    long = long[long["ds"] < PRICE.index[60]]
    expected = ba.forecast_many(ba.AR(1), long, exog=exog, **options).rename(columns=names)
    own = long.rename(columns=names)
    found = ba.forecast_many(
        ba.AR(1), own, exog=exog.rename(columns=names), columns=names, **options
    )
    pd.testing.assert_frame_equal(found, expected)
    for wrong, message in (({"y": "sold"}, "data has"), ({"store": "unique_id"}, "must map")):
        with pytest.raises(ValueError, match=message):
            ba.forecast_many(ba.AR(1), own, columns=wrong, **options)


@pytest.mark.parametrize("lags", [1, [1, 2], [0, 2]])
def test_apply_takes_the_regressor_itself(lags):
    macro = 100 * np.log(ba.datasets.load("us_macro")).diff().dropna()
    y, x = macro["consumption"], macro["income"]
    plain = pd.Series(np.sin(np.arange(len(y))), y.index, name="other")
    fit = ba.AR(1).fit(y, exog=ba.lagged(x, lags).assign(other=plain), method="mle")
    future = {"income": 0.5, "other": 0.0}
    made = fit.apply(y[50:], ba.lagged(x[50:], lags).assign(other=plain))
    table = pd.concat([x, plain], axis=1)[50:]
    for exog in (table, {name: column.to_numpy() for name, column in table.items()}):
        pd.testing.assert_frame_equal(
            *(own.forecast(4, exog=future).to_frame() for own in (fit.apply(y[50:], exog), made))
        )
    with pytest.raises(ValueError, match=r"lacks.*ba\.lagged"):
        fit.apply(y, table.rename(columns={"income": "wages"}))
    with pytest.raises(ValueError, match=r"Keep the first rows from ba\.lagged"):
        ba.AR(1).fit(y, exog=ba.lagged(x, lags).dropna(), method="mle")
