import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bayesarima as ba
from tests.mortality.tables import BOOT, MLE, denmark, lee_carter, one_year
from tests.reference import reference_file

CUT_SHORT = pytest.mark.filterwarnings("ignore:.*is taken as an open group")


def test_hmd_life_expectancy_in_every_year():
    hmd = pd.read_csv(reference_file("data/hmd/GBR_NP.fltper_1x1.txt"), sep=r"\s+", skiprows=2)
    for _, year in hmd.set_index("Age").groupby("Year"):
        table = ba.life_table(year["mx"], sex="female")
        assert list(table) == list(year)[1:]
        np.testing.assert_allclose(table["ex"][["0", "65"]], year["ex"][["0", "65"]], atol=0.02)
        np.testing.assert_allclose(table["lx"], year["lx"], atol=8)


@pytest.mark.parametrize(
    ("sex", "rate", "expected"),
    [
        ("male", 0.01, 0.14929 - 0.0199545),
        ("male", 0.05, 0.02832 + 0.05 * 3.26021),
        ("male", 0.08307, 0.29915),
        ("female", 0.01, 0.14903 - 0.0205527),
        ("female", 0.01724, 0.04667 + 0.01724 * 3.88089),
        ("female", 0.1, 0.31411),
    ],
)
@CUT_SHORT
def test_infants(sex, rate, expected):
    table = ba.life_table(pd.Series([rate, 0.01, 0.1]), sex=sex)
    assert table["ax"].tolist() == pytest.approx([expected, 0.5, 10])
    assert table["qx"][0] == pytest.approx(rate / (1 + (1 - expected) * rate))


@pytest.mark.filterwarnings("ignore::bayesarima.DataWarning")
@given(st.lists(st.floats(0, 4), min_size=1, max_size=15), st.sampled_from([1, 5, 10]))
def test_identities_hold_for_any_rates(rates, width):
    rates = pd.Series([*rates, 0.5], width * np.arange(len(rates) + 1))
    table = ba.life_table(rates, sex="total")
    assert np.isfinite(table).all(axis=None) and (table >= 0).all(axis=None)
    assert table["qx"].max() == 1
    assert table["dx"].sum() == pytest.approx(100_000)
    np.testing.assert_allclose(table["dx"], table["Lx"] * rates, atol=1e-7)
    np.testing.assert_allclose(table["Tx"], table["Lx"][::-1].cumsum()[::-1], atol=1e-6)


@pytest.mark.parametrize("sex", ["female", "male"])
def test_grouped_ages_agree_with_single_ones(sex):
    data = denmark(sex).sel(year=1990)
    single = ba.life_table((data["deaths"] / data["exposure"]).to_series(), sex=sex)
    starts = np.array([0, 1, *range(5, 100, 5)])
    sums = single.groupby(starts[np.searchsorted(starts, single.index, "right") - 1]).sum()
    grouped = ba.life_table(sums["dx"] / sums["Lx"], sex=sex)
    np.testing.assert_allclose(grouped["ex"], single["ex"][starts], atol=0.03)


@CUT_SHORT
def test_draws_and_cohorts():
    values = np.random.default_rng(0).uniform(0.1, 0.5, (3, 4, 6))
    rates = xr.DataArray(
        values, {"draw": range(3), "age": range(90, 94), "year": range(2000, 2006)}
    )
    period, cohort = (ba.life_table(rates, sex="male", kind=kind) for kind in ("period", "cohort"))
    assert cohort["year"].values.tolist() == [2000, 2001, 2002]
    for table, row in ((period, values[1, :, 2]), (cohort, np.diagonal(values[1], 2))):
        expected = ba.life_table(pd.Series(row, range(90, 94)), sex="male")
        np.testing.assert_allclose(table["ex"].sel(draw=1, year=2002), expected["ex"])


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (pd.Series([0.1, np.nan, 0.3]), "nan at age 1"),
        (pd.Series([-0.1, 0.3]), "-0.1 at age 0"),
        (pd.Series([0.1, 0.0]), "last above zero"),
        (pd.Series(0.1, [60, 61, 63, 64]), "skips age 62"),
        (pd.Series(0.1, [60, 60]), "one value for each age"),
    ],
)
def test_faults(rates, message):
    with pytest.raises(ValueError, match=message):
        ba.life_table(rates, sex="male")


@CUT_SHORT
def test_a_law_closes_its_own_table():
    fit = ba.Gompertz().fit(one_year(ages=range(60, 90)), **MLE)
    a, b = (float(fit.idata.posterior[name][0, 0]) for name in ("intercept", "slope"))
    # The rate of age x is the hazard at x + 1/2.
    exact = quad(lambda t: np.exp(-np.exp(a + b * 64.5) * np.expm1(b * t) / b), 0, 70)[0]
    lived = fit.life_expectancy(65)
    assert float(lived[0, 0]) == pytest.approx(exact, abs=0.01)
    assert lived.attrs["closing"] == "rates from age 90 to 110+ follow the fitted law"
    table = ba.life_table(fit.rates(), sex="male").sel(age=slice(65, None))
    np.testing.assert_allclose(fit.life_expectancy(65, closing="constant"), table["ex"][..., 0])
    temporary = table["Lx"].sel(age=slice(None, 79)).sum("age") / table["lx"][..., 0]
    np.testing.assert_allclose(fit.life_expectancy(65, until=80), temporary)
    for age, options in [(59, {}), (90, {}), (65, {"until": 95}), (65, {"until": 60})]:
        with pytest.raises(ValueError, match="must be"):
            fit.life_expectancy(age, **options)


def test_closing_at_90_is_near_the_whole_table():
    data = denmark().sel(age=slice(60, None))
    whole, cut = (ba.LeeCarter().fit(x, **BOOT) for x in (data, data.sel(age=slice(60, 89))))
    difference = whole.life_expectancy_frame(65)["mean"] - cut.life_expectancy_frame(65)["mean"]
    assert difference.abs().max() < 0.06
    assert "Kannisto's law through ages 80-89" in cut.life_expectancy(65).attrs["closing"]
    assert "99+" in whole.life_expectancy(65).attrs["closing"]
    with pytest.warns(ba.ModelWarning, match="rests on extrapolation"):
        ba.LeeCarter().fit(data.sel(age=slice(60, 70)), **BOOT).life_expectancy(60)


@CUT_SHORT
def test_cohort_life_expectancy_of_a_forecast():
    forecast = ba.LeeCarter().fit(lee_carter()[0], **MLE).forecast(12, random_seed=1)
    table = ba.life_table(forecast.rates().sel(age=slice(80, None)), sex="male", kind="cohort")
    lived = forecast.life_expectancy(80, kind="cohort", closing="constant")
    np.testing.assert_allclose(lived, table["ex"].sel(age=80))
    assert (
        lived.mean("draw") > forecast.life_expectancy(80, closing="constant").mean("draw")
    ).all()
    with pytest.raises(ValueError, match="needs 12 periods"):
        ba.LeeCarter().fit(lee_carter()[0], **MLE).forecast(5).life_expectancy(78, kind="cohort")


def test_a_flat_draw_does_not_live_for_centuries():
    from bayesarima._kernels.life_tables import kannisto_extension

    beyond = kannisto_extension(np.full((1, 10), 0.003), np.arange(80.0, 90), np.arange(90.0, 111))
    assert beyond[0, -1] == pytest.approx(0.2)


def test_rates_that_end_young_or_are_per_thousand_are_warned_of():
    rates = pd.Series(0.005 * np.exp(0.02 * np.arange(101)))
    with pytest.warns(ba.DataWarning, match="open group"):
        ba.life_table(rates[:61], sex="female")
    with pytest.warns(ba.DataWarning, match="per thousand"):
        ba.life_table(1000 * rates, sex="female")


def test_a_table_that_is_cut_off_is_told_from_one_with_an_open_group():
    data = ba.mortality_data(ba.datasets.load("denmark"), sex="female").sel(year=2012)
    single, grouped, to_open = (
        (table["deaths"] / table["exposure"])
        for table in (data, ba.group_ages(data, range(0, 100, 5)), ba.group_ages(data, range(86)))
    )
    for cut in (single[:90], single[:90].to_series(), grouped[:18]):
        with pytest.warns(ba.DataWarning, match="overstates"):
            ba.life_table(cut, sex="female")
    for whole in (single.to_series(), to_open, to_open.to_series().rename({85: "85+"})):
        assert float(np.asarray(ba.life_table(whole, sex="f")["ex"])[0]) == pytest.approx(82, 0.005)


def test_ages_summed_with_xarray_must_lose_their_old_widths():
    data = ba.mortality_data(ba.datasets.load("denmark"), sex="female")
    single = data.sel(year=2012, age=slice(60, 89))
    grouped = single.coarsen(age=5, coord_func="min").sum()
    model = ba.Gompertz(likelihood="negative_binomial")
    with pytest.raises(ValueError, match="drop_vars"):
        model.fit(grouped, method="mle")
    found = [
        model.fit(x, method="mle").life_expectancy(65).mean()
        for x in (grouped.drop_vars("age_width"), single)
    ]
    assert float(found[0]) == pytest.approx(float(found[1]), abs=0.15)
