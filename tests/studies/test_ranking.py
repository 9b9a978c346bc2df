"""Life expectancy in back-tests, and the ranking of models."""

import numpy as np
import pytest
from scipy.integrate import quad

import bayesarima as ba
from bayesarima.studies.mortality_origins import years_lived
from tests.mortality.tables import MLE, lee_carter

HOW = {"horizon": 4, "origins": 3, "progressbar": False} | MLE
pytestmark = pytest.mark.filterwarnings("ignore:.*The deaths are overdispersed")


@pytest.fixture(scope="module")
def data():
    return lee_carter()[0]


@pytest.fixture(scope="module")
def tests(data):
    models = {"lines": ba.DynamicGompertz(), "true": ba.LeeCarter()}
    bent = data.assign(deaths=(data["deaths"] * (1 + 0.2 * (data["age"] % 2))).round())
    return {name: ba.backtest(model, bent, **HOW) for name, model in models.items()}


def test_years_lived_are_the_integral_of_survival():
    rates, widths = np.array([0.1, 0.0, 0.3, 0.5]), np.array([1, 4, 5, np.inf])
    integral = quad(lambda t: np.exp(-np.interp(t, [0, 1, 5, 10], [0, 0.1, 0.1, 1.6])), 0, 10)
    assert years_lived(rates, widths) == pytest.approx(integral[0])


def test_life_expectancy_is_scored_on_the_same_forecasts(data):
    tested = ba.backtest(ba.LeeCarter(), data, **HOW | {"draws": 1500})
    rows = tested.life_expectancy.forecasts
    assert len(rows) == 12 and len(tested.forecasts) == 12 * 12 and "until" not in tested.forecasts
    assert rows[["age", "until"]].drop_duplicates().to_numpy().tolist() == [[78, 90]]
    rates = (data["deaths"] / data["exposure"]).sel(year=2009).to_numpy()
    alive = np.exp(-np.append(0, rates.cumsum()))
    assert rows["observed"].iloc[-1] == pytest.approx(np.sum(-np.diff(alive) / rates))
    past = ba.LeeCarter().fit(data.sel(year=slice(2005)), **MLE | {"draws": 1500})
    lived = past.forecast(4, random_seed=1).life_expectancy_frame(78, until=90).iloc[-1]
    assert rows["median"].iloc[-1] == pytest.approx(lived["median"], abs=0.3 * lived["sd"])
    assert rows["sd"].iloc[-1] == pytest.approx(lived["sd"], rel=0.25)
    assert "life_expectancy: intervals cover" in repr(tested)
    assert "from age 78 to 90" in repr(tested.life_expectancy)


def test_an_age_without_exposure_ends_the_span(data):
    holed = data.copy(deep=True)
    holed["exposure"].loc[{"year": 2009, "age": 88}] = 0
    rows = ba.backtest(ba.LeeCarter(), holed, **HOW | {"origins": 1}).life_expectancy.forecasts
    assert (rows["until"] == 88).all() and rows["observed"].notna().all()


def test_the_right_model_ranks_first(tests):
    table, rows = ba.compare_backtests(tests), tests["true"].forecasts
    assert table.index.tolist() == ["true", "lines"] and table["wins"].tolist() == [3, 0]
    unit = rows.groupby("age")["observed"].transform("mean")
    assert table.at["true", "crps"] == pytest.approx((rows["crps"] / unit).mean())
    lived = tests["true"].life_expectancy.summary(None).iloc[0]
    assert table.at["true", "life_expectancy_coverage"] == lived["coverage_95"]


def test_only_shared_forecasts_count_and_other_data_are_refused(tests, data):
    nile, how = ba.datasets.load("nile"), {"horizon": 2, "method": "mle", "progressbar": False}
    few, more = (ba.backtest(ba.AR(1), nile, origins=count, **how) for count in (2, 3))
    table = ba.compare_backtests({"few": few, "more": more})
    assert table["n"].tolist() == [4, 4]
    assert table.at["few", "crps"] == pytest.approx(few.summary(None)["crps"].item())
    with pytest.raises(AttributeError, match="death rates"):
        _ = few.life_expectancy
    for other in (few, ba.backtest(ba.LeeCarter(), data, **HOW)):
        with pytest.raises(ValueError, match="do not forecast the same values"):
            ba.compare_backtests(tests | {"other": other})
    with pytest.raises(ValueError, match="no 50% interval"):
        ba.compare_backtests(tests, level=50)
    with pytest.raises(TypeError, match="what ba.backtest returns"):
        ba.compare_backtests({"model": ba.LeeCarter()})


def test_a_joint_back_test_can_start_from_a_year_without_data(data):
    holed = data.where(data["year"] != 2004)
    both = {"one": holed, "other": holed.assign(exposure=1.2 * holed["exposure"])}
    tested = ba.backtest(ba.LiLee(), both, **HOW | {"origins": [2003, 2004]})
    assert tested.failures.empty
    medians = tested.life_expectancy.forecasts.pivot_table(
        "median", ["population", "year"], "origin"
    )
    assert medians[2004].dropna().index.unique("year").tolist() == [2005, 2006, 2007, 2008]
    np.testing.assert_allclose(*medians.dropna().to_numpy().T, atol=0.03)


def test_a_model_that_was_given_its_regressors_future_is_marked():
    us = ba.datasets.load("us_macro")[["consumption", "income"]].pct_change().dropna()
    how = {"horizon": 2, "origins": 3, "method": "mle", "draws": 100, "random_seed": 1}
    alone = ba.backtest(ba.AR(1), us["consumption"], **how)
    told = ba.backtest(ba.AR(1), us["consumption"], exog=us[["income"]], **how)
    ranked = ba.compare_backtests({"alone": alone, "told": told})
    assert ranked["given_future_exog"].to_dict() == {"alone": False, "told": True}
    assert ranked.columns[:-1].equals(ba.compare_backtests({"alone": alone}).columns)
    assert "true future" in repr(told) and "true future" not in repr(alone)
