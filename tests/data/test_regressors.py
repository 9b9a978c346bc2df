"""The rows of the table of awkward regressors."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesarima as ba
from tests.monte_carlo import chosen_example

with chosen_example():
    RNG = np.random.default_rng(0)
TIMES = pd.date_range("2000-01-01", periods=64, freq="MS")
WHOLE = pd.DataFrame(RNG.normal(size=(64, 2)), index=TIMES, columns=["a", "b"])
X, FUTURE = WHOLE[:60], WHOLE[60:]
Y = (X @ [2, -1] + RNG.normal(size=60)).rename("y")
MODEL = ba.DynamicRegression((1, 0, 0))


def mle(exog=X, y=Y, model=MODEL):
    return model.fit(y, exog=exog, method="mle")


def frame(fit, exog):
    return fit.forecast(4, exog=exog, random_seed=1).to_frame()


@pytest.mark.parametrize(
    "future",
    [
        FUTURE[["b", "a"]],
        FUTURE[::-1],
        WHOLE,
        FUTURE.reset_index(drop=True),
        FUTURE.to_numpy(),
        FUTURE.to_period("M"),
        FUTURE.set_axis(FUTURE.index.strftime("%Y-%m-%d")),
        {"b": FUTURE["b"], "a": FUTURE["a"].tolist()},
    ],
)
def test_future_regressors_are_matched_by_name_and_time(future):
    pd.testing.assert_frame_equal(frame(mle(), future), frame(mle(), FUTURE))


@pytest.mark.parametrize(
    ("future", "message"),
    [
        (None, "Pass their new values"),
        (FUTURE[:3], "no row for 2005-04-01"),
        (FUTURE.to_numpy()[:3], "3 rows, but horizon is 4"),
        (X.to_numpy(), "60 rows, but horizon is 4"),
        (FUTURE.to_numpy()[:, 0], "1 column"),
        (FUTURE.rename(columns={"a": "A"}), r"lacks.*\['a'\]"),
        (FUTURE.shift(1, freq="MS"), "no row for 2005-01-01"),
        (FUTURE.set_axis(range(2005, 2009)), "Index both alike"),
        (FUTURE.assign(b=[1, np.nan, 1, 1]), r"'b'.*NaN.*2005-02-01"),
    ],
)
def test_bad_future_regressors(future, message):
    with pytest.raises(ValueError, match=message):
        frame(mle(), future)


@pytest.mark.parametrize(
    ("exog", "model", "message"),
    [
        (X.assign(one=1), MODEL, "'one'.*constant"),
        (X.assign(one=1), ba.AR(1, constant=False), "'one'.*constant"),
        (X.assign(zero=0), MODEL, "'zero'.*zero"),
        (X.assign(c=X["a"] - 2 * X["b"]), MODEL, "'c' is collinear with 'a', 'b'"),
        (X.assign(c=1 - X["a"]), MODEL, "'c' is collinear with the constant, 'a'"),
        (X.assign(c=X["a"] + 5), ba.ARIMA((0, 1, 0)), "'c' is collinear with 'a' after"),
        (X.assign(t=np.arange(60) / 7), ba.ARIMA((0, 2, 0)), "'t'.*after differencing"),
        (X.assign(t=range(60)), ba.ARIMA((0, 1, 0), constant=True), "'t'.*the constant after"),
        (X.assign(may=X.index.month == 5), ba.ARIMA((0, 0, 0), (0, 1, 0, 12)), "'may'.*after"),
        (X.assign(a=X["a"].mask(X.index == "2001-03-01")), MODEL, "'a'.*NaN.*2001-03-01"),
        (X.assign(a=["1.5"] * 59 + ["n/a"]), MODEL, "'n/a' at 2004-12-01"),
        (X.assign(a=["1,5", "2,5"] * 30), MODEL, "'1,5'"),
        (X.set_axis(["a", "a"], axis=1), MODEL, "2 columns named 'a'"),
        (X[1:], MODEL, "no row for 2000-01-01"),
        (X.to_numpy()[1:], MODEL, "59 rows for 60"),
        (None, MODEL, "needs regressors"),
    ],
)
def test_bad_regressors_are_named(exog, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(Y, exog=exog)


def test_a_regressor_that_varies_only_in_the_gaps_is_refused():
    with pytest.raises(ValueError, match="'pulse'"):
        mle(X.assign(pulse=np.arange(60) == 9), Y.mask(np.arange(60) == 9))


def test_a_trend_booleans_and_categories_equal_least_squares_on_dummies():
    exog = pd.DataFrame({"t": range(1, 61), "flag": X["a"] > 0, "kind": list("xyz") * 20})
    fit = mle(exog, model=ba.LinearRegression())
    dummies = pd.get_dummies(exog, drop_first=True).astype(float)
    ols = sm.OLS(Y, sm.add_constant(dummies)).fit()
    rows = ["mu", "beta[t]", "beta[flag]", "beta[kind_y]", "beta[kind_z]"]
    np.testing.assert_allclose(fit.summary()["estimate"][rows], ols.params)
    ahead = fit.forecast(1, exog={"t": 61, "flag": True, "kind": "z"}).to_frame()
    assert ahead["mean"].iloc[0] == pytest.approx(ols.params @ [1, 61, 1, 0, 1])
    with pytest.raises(ValueError, match="category 'w'"):
        fit.forecast(1, exog={"t": 61, "flag": True, "kind": "w"})


@pytest.mark.parametrize("model", [MODEL, ba.LinearRegression()])
def test_regressors_are_aligned_by_index(model):
    expected = mle(model=model).loglik
    assert mle(X.sample(frac=1, random_state=0), model=model).loglik == expected
    assert mle(WHOLE, model=model).loglik == expected
    assert mle(X[::-1].to_numpy(), Y[::-1], model).loglik == pytest.approx(expected)
    numbered = X.reset_index(drop=True)
    assert mle(numbered[::-1], Y.reset_index(drop=True), model).loglik == expected
    later = mle(numbered, Y.reset_index(drop=True)[5:], model)
    assert later.loglik == pytest.approx(mle(X[5:], Y[5:], model).loglik)


def test_a_row_absent_from_both_is_a_gap():
    with pytest.warns(ba.DataWarning):
        fit = mle(X.drop(TIMES[9]), Y.drop(TIMES[9]))
    assert fit.loglik == pytest.approx(mle(X, Y.mask(Y.index == TIMES[9])).loglik)
    assert np.isnan(fit.fitted().iloc[9])
    assert fit.impute().isnull().all()


def test_scenarios_and_fits_do_not_touch_each_other():
    fit = mle()
    before = frame(fit, FUTURE)
    other = frame(fit, FUTURE + np.array([1, 0]))
    mle(y=10 * Y)
    pd.testing.assert_frame_equal(frame(fit, FUTURE), before)
    np.testing.assert_allclose(other["mean"] - before["mean"], fit.summary()["estimate"]["beta[a]"])


def test_draws_from_another_forecast_add_their_variance():
    fit = MODEL.fit(Y, exog=X["a"], method="mle", draws=12_000)
    ahead = ba.AR(1).fit(X["a"], method="mle", draws=12_000).forecast(4, random_seed=1)
    known, drawn = (
        frame(fit, {"a": ahead.to_frame()["mean"]}),
        fit.forecast(4, exog=ahead, random_seed=1),
    )
    extra = (fit.summary()["estimate"]["beta[a]"] * ahead.to_frame()["sd"]) ** 2
    np.testing.assert_allclose(drawn.to_frame()["sd"] ** 2, known["sd"] ** 2 + extra, rtol=0.08)
    np.testing.assert_allclose(drawn.variance_split()["regressors"], extra, rtol=0.08)
    pd.testing.assert_frame_equal(frame(fit, {"a": ahead.draws}), drawn.to_frame())
    with pytest.raises(ValueError, match="no row"):
        fit.forecast(5, exog={"a": ahead})


def test_an_array_is_matched_by_position_whatever_the_other_index():
    table = X.assign(y=Y).reset_index(drop=True).sort_values("a")
    y, exog, model = table["y"], table[["a", "b"]], ba.LinearRegression()
    expected = pytest.approx(mle(model=model).loglik)
    assert mle(exog.to_numpy(), y, model).loglik == expected
    assert mle(exog.to_dict("list"), y, model).loglik == expected
    assert mle(exog, y.to_numpy(), model).loglik == expected
    assert mle(exog, y.to_numpy()).loglik == mle(exog.to_numpy(), y.to_numpy()).loglik


def test_too_long_an_array_of_new_rows_is_refused_and_a_whole_table_is_aligned():
    whole = WHOLE.reset_index(drop=True)
    fit = mle(whole[:60], Y.reset_index(drop=True))
    with pytest.raises(ValueError, match="64 rows"):
        frame(fit, whole.to_numpy())
    with pytest.raises(ValueError, match="64 rows"):
        fit.append([0.0, 2.0], whole.to_numpy())
    pd.testing.assert_frame_equal(frame(fit, whole), frame(fit, FUTURE.to_numpy()))
    labelled = fit.append(pd.Series([0.0, 2.0], index=[60, 61]), whole)
    pd.testing.assert_series_equal(labelled.fitted(), fit.append([0, 2], whole[60:62]).fitted())


def test_new_rows_of_a_linear_regression_are_aligned_with_each_other():
    fit = mle(model=ba.LinearRegression())
    rows = pd.DataFrame({"a": [1, 0], "b": [0, 10]}, index=["p", "q"])
    crossed = fit.forecast(2, exog={"a": rows["a"], "b": rows["b"][::-1]}).to_frame()
    pd.testing.assert_frame_equal(crossed, fit.forecast(2, exog=rows).to_frame())


def test_trading_days_take_only_open_days_from_a_daily_table():
    days = pd.date_range("2024-01-01", "2024-12-31")
    exog = pd.DataFrame({"monday": days.day_of_week == 0}, index=days)
    y = pd.Series(Y.to_numpy(), index=pd.bdate_range(end="2024-06-28", periods=62).delete([9, 30]))
    with pytest.warns(ba.DataWarning):
        fit = mle(exog, y)
    assert frame(fit, exog).index.day_of_week.tolist() == [0, 1, 2, 3]


def test_periods_of_another_length_are_refused():
    with pytest.raises(ValueError, match="another length"):
        mle(X.to_period("M"), Y[::3])


def test_a_categorical_column_keeps_its_dummies_whatever_the_future_declares():
    kinds = pd.Categorical(list("xyz") * 20, categories=["z", "unused", "x", "y"])
    fit = mle(X.assign(kind=kinds))
    dummies = mle(X.assign(kind_x=kinds == "x", kind_y=kinds == "y"))
    pd.testing.assert_frame_equal(fit.summary(), dummies.summary())
    expected = frame(dummies, FUTURE.assign(kind_x=[0, 0, 1, 0], kind_y=[1, 1, 0, 1]))
    ahead = list("yyxy")
    for future in (ahead, pd.Categorical(ahead), pd.Categorical(ahead, categories=["y", "x"])):
        pd.testing.assert_frame_equal(frame(fit, FUTURE.assign(kind=future)), expected)


def test_a_used_model_fits_as_a_new_one_and_an_earlier_forecast_stays():
    model, other = ba.DynamicRegression((1, 0, 0), transform="auto"), np.exp(Y / 4)
    fit = mle(y=Y + 20, model=model)
    forecast, summary = fit.forecast(4, exog=FUTURE, random_seed=1), fit.summary()
    draws = forecast.draws.copy(deep=True)
    fit.forecast(4, exog=-FUTURE, random_seed=1)
    second = mle(X[["b"]], other, model)
    new = mle(X[["b"]], other, ba.DynamicRegression((1, 0, 0), transform="auto"))
    pd.testing.assert_frame_equal(second.summary(), new.summary())
    pd.testing.assert_frame_equal(fit.summary(), summary)
    assert forecast.draws.equals(draws)
    assert fit.forecast(4, exog=FUTURE, random_seed=1).draws.equals(draws)
