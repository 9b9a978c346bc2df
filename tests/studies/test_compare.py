import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from tests.mortality.tables import lee_carter
from tests.studies.samples import WALK, deaths, walk

DRIFT = ba.ARIMA((0, 1, 0), constant=True)


@pytest.fixture(scope="module")
def fits():
    ways = {"method": "mle"}, {"method": "bootstrap", "replicates": 3000}
    return [DRIFT.fit(walk(), random_seed=1, **how) for how in ways]


def test_tables_hold_the_fits_own_numbers(fits):
    result = ba.compare_uncertainty(fits, 6, level=80, random_seed=3)
    parameters = result.parameters.set_index(["fit", "parameter"])
    summaries = [fit.summary(80) for fit in fits]
    frames = [fit.forecast(6, random_seed=3).to_frame(80) for fit in fits]
    columns = ["estimate", "sd", "lower", "upper"]
    pd.testing.assert_frame_equal(parameters.loc["bootstrap", columns], summaries[1][columns])
    first, second = (x["upper"] - x["lower"] for x in summaries)
    np.testing.assert_allclose(parameters.loc["bootstrap", "relative_width"], second / first)
    rows = result.forecasts.query("fit == 'bootstrap'")
    first, second = (x["upper_80"] - x["lower_80"] for x in frames)
    np.testing.assert_allclose(rows["relative_width"], second / first)
    np.testing.assert_array_equal(rows["estimate"], frames[1]["median"])
    assert rows["time"].tolist() == frames[1].index.tolist()


def test_the_split_of_a_walk_with_drift(fits):
    split = ba.compare_uncertainty(fits, 39, random_seed=1).variance_split
    share = split.set_index(["fit", "horizon"])["parameter_share"]
    # Shocks give h sigma^2, and a drift from 39 differences gives h^2 sigma^2 / 39.
    assert share["bootstrap", 39] == pytest.approx(0.5, abs=0.05)
    assert (share["mle"] == 0).all()


def test_the_split_of_mortality_matches_the_draws():
    fits = [ba.LeeCarter().fit(deaths(), method=x, random_seed=1) for x in ("mle", "bootstrap")]
    result = ba.compare_uncertainty(fits, horizon=8, random_seed=1)
    split = result.variance_split.set_index(["fit", "year", "age"])
    draws = fits[1].idata["posterior"]
    rates = np.log(fits[1].rates().sel(year=2015, age=65))
    b = next(x for x in draws.data_vars.values() if "age" in x.dims and x.mean() > 0).sel(age=65)
    row = split.loc["bootstrap", 2023, 65]
    assert row["shocks"] == pytest.approx(8 * float(((b * draws["sigma"]) ** 2).mean()), rel=0.1)
    assert row["parameters"] == pytest.approx(float((rates + 8 * b * draws["drift"]).var()), 0.2)
    assert (split.query("fit == 'mle'")["parameters"] == 0).all()
    assert result.plot(age=62).axes[-2].get_ylabel() == "death rate at age 62"
    with pytest.raises(ValueError, match="fitted age"):
        result.plot(age=20)
    other = ba.LeeCarter().fit(deaths(seed=1), method="mle")
    with pytest.raises(ValueError, match="different data"):
        ba.compare_uncertainty([fits[0], other])


def test_one_period_of_mortality(fits):
    period = [
        ba.Gompertz().fit(deaths().sel(year=2003), random_seed=1, **how)
        for how in ({"method": "mle"}, {"method": "bootstrap", "scheme": "parametric"})
    ]
    result = ba.compare_uncertainty(period)
    assert result.forecasts.empty and result.parameters["relative_width"].between(0.8, 1.2).all()
    assert result.plot().axes[1].get_xlabel() == "slope"
    assert "slope" in repr(result)
    with pytest.raises(ValueError, match="one period"):
        ba.compare_uncertainty(period, horizon=3)
    with pytest.raises(TypeError, match="different kinds"):
        ba.compare_uncertainty([fits[0], period[0]])


def test_different_models_of_one_series(fits):
    y, x = walk(), walk(43, seed=2)
    others = [
        ba.ARIMA((0, 1, 0), constant=True, transform="log").fit(y, method="mle"),
        ba.ARIMA((0, 0, 0)).fit(y, exog=x, method="mle"),
        ba.AveragedARIMA(period=1, max_order=0).fit(y, draws=1000, random_seed=1),
    ]
    result = ba.compare_uncertainty([fits[0], *others], 3, x)
    ratio = result.parameters.set_index(["fit", "parameter"])["relative_width"]
    assert ratio["mle (2)"].isna().all()
    assert ratio["mle (3)"].dropna().index.tolist() == ["sigma"]
    assert ratio["bayes", "sigma"] == pytest.approx(1, abs=0.4)
    assert result.forecasts["relative_width"].notna().sum() == 12
    assert len(ba.compare_uncertainty([others[2], fits[0]]).parameters) == 5


def test_coefficients_of_another_differencing_or_season_are_not_compared():
    def compared(models, data):
        both = [model.fit(data, method="mle", draws=50) for model in models]
        rows = ba.compare_uncertainty(both).parameters.query("fit == 'mle (2)'")
        return rows.set_index("parameter")["relative_width"].notna()

    indices = [ba.LeeCarter(index=ba.ARIMA((1, d, 0))) for d in (1, 2)]
    assert compared(indices, lee_carter()[0])[["ar[1]", "sigma"]].tolist() == [False, True]
    seasons = [ba.ARIMA((1, 0, 0), (1, 0, 0, m)) for m in (4, 5)]
    found = compared(seasons, ba.datasets.load("nile"))
    assert found[["ar[1]", "seasonal_ar[1]"]].tolist() == [True, False]


def test_rows_without_an_order_in_time():
    y = pd.Series(walk().to_numpy(), [f"row {i}" for i in range(40)])
    fit = ba.LinearRegression().fit(y, exog={"x": np.arange(40)}, method="mle")
    result = ba.compare_uncertainty([fit], 2, pd.DataFrame({"x": [1, 2]}, ["u", "v"]))
    assert result.forecasts["time"].tolist() == ["u", "v"]
    assert result.plot().axes[-2].get_xlabel() == "new row"


def test_bad_arguments(fits):
    for data in (walk(seed=1), walk()[1:], walk().shift(1, freq="MS")):
        with pytest.raises(ValueError, match="different data"):
            ba.compare_uncertainty([fits[0], WALK.fit(data, method="mle")])
    for given, message in (([], "empty"), (fits[0], "dict or a list"), ([WALK], r"fits\[0\]")):
        with pytest.raises((TypeError, ValueError), match=message):
            ba.compare_uncertainty(given)
    with pytest.raises(ValueError, match="exog needs"):
        ba.compare_uncertainty(fits, 2, [1, 2])
    with pytest.raises(ValueError, match="percentage"):
        ba.compare_uncertainty(fits, level=0.9)


def test_names_are_escaped_and_drawn_as_typed(fits):
    result = ba.compare_uncertainty({"<b>$a^$": fits[0], "boot": fits[1]}, horizon=4)
    assert "<b>$a" not in result._repr_html_() and "&lt;b&gt;$a" in result._repr_html_()
    figure = result.plot()
    figure.canvas.draw()
    assert figure.axes[-2].get_ylabel() == "level"
    assert figure.axes[-2].lines[1].get_xdata()[0] == np.datetime64("2004-05-01")
