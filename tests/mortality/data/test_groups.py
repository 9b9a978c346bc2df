"""Groups of ages, open groups, and exposure that must match them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesarima as ba
from tests.mortality.tables import MLE, denmark, lee_carter, one_year


def test_groups_sum_their_ages_and_keep_gaps_and_the_open_group():
    data = denmark()
    data["deaths"].loc[2000, 62] = np.nan
    data["deaths"].loc[2001, 97], data["exposure"].loc[2001, 97] = np.nan, 0
    before = data.copy(deep=True)
    grouped = ba.group_ages(data, [0, 1, *range(5, 100, 5)])
    xr.testing.assert_identical(data, before)
    assert grouped["age_width"].values.tolist() == [1, 4, *[5] * 18, np.inf]
    assert grouped.attrs == data.attrs
    for name in ("deaths", "exposure"):
        assert grouped[name].loc[1990, 1] == pytest.approx(float(data[name].loc[1990, 1:4].sum()))
        assert grouped[name].loc[2001, 95] == pytest.approx(float(data[name].loc[2001, 95:].sum()))
    assert np.isnan(grouped["deaths"].loc[2000, 60]) and grouped["deaths"].isnull().sum() == 1


@pytest.mark.parametrize("ages", [5, "0", [], [5, 10], [0, 10, 5], [0, 0], [0, 2.5], [0, 100]])
def test_bad_groups(ages):
    with pytest.raises((TypeError, ValueError), match="ages"):
        ba.group_ages(denmark(), ages)


def test_an_open_group_does_not_tilt_the_line():
    frame = one_year(ages=range(60, 111))
    frame["exposure"] *= 0.7 ** np.maximum(frame["age"] - 90, 0)
    frame["deaths"] = frame["exposure"] * np.exp(-10 + 0.095 * frame["age"])
    data = ba.mortality_data(frame, open_age=110)
    with pytest.warns(ba.DataWarning, match=r"open group 95\+"):
        fit = ba.Gompertz().fit(ba.group_ages(data, range(60, 96)), **MLE)
    assert fit.summary().loc["slope", "estimate"] == pytest.approx(0.095, abs=1e-9)
    whole = ba.Gompertz().fit(data, **MLE)
    np.testing.assert_allclose(*(x.life_expectancy(90).mean() for x in (fit, whole)), rtol=1e-3)


def test_future_exposure_must_have_the_groups_of_the_fit():
    data, _ = lee_carter(years=24, ages=20)
    grouped = ba.group_ages(data, range(70, 90, 5))
    forecast = (
        ba.LeeCarter()
        .fit(grouped.isel(year=slice(20)), **MLE | {"draws": 500})
        .forecast(4, random_seed=1)
    )
    single = ba.mortality_data(data)["exposure"]
    for parts in (data, single, single.isel(age=slice(0, None, 5)), single[0].to_series()):
        with pytest.raises(ValueError, match="other groups of ages"):
            forecast.observed_rates(parts)
    noise = forecast.observed_rates(grouped, random_seed=1) - forecast.rates()
    assert (noise / np.sqrt(forecast.rates() / 1e6)).std() == pytest.approx(1, abs=0.05)


def test_future_exposure_must_have_the_periods_of_the_fit():
    data, _ = lee_carter(years=40)
    periods = data.coarsen(year=5, coord_func="min").sum()
    forecast = ba.LeeCarter().fit(periods.isel(year=slice(6)), **MLE).forecast(2)
    for parts in (data, ba.mortality_data(data)["exposure"].isel(year=-1)):
        with pytest.raises(ValueError, match="other groups of years"):
            forecast.observed_rates(parts)
    assert np.isfinite(forecast.observed_rates(periods)).all()


def test_a_bare_last_age_of_100_is_pointed_out_when_it_is_grouped():
    frame = pd.DataFrame({"year": 2000, "age": range(111), "deaths": 1, "exposure": 10})
    data = ba.mortality_data(frame)
    for bare in (frame, data, data.sel(year=2000)):
        with pytest.warns(ba.DataWarning, match="open_age=110"):
            assert ba.group_ages(bare, [0, 100])["age_width"][-1] == 11
    # An open age, a table that the user cut, and one of adults alone need no hint.
    assert np.isinf(ba.group_ages(ba.mortality_data(frame, open_age=110), [0])["age_width"][-1])
    assert ba.group_ages(data.sel(age=slice(100)), [0])["age_width"][-1] == 101
    assert ba.group_ages(frame[60:], [60])["age_width"][-1] == 51
