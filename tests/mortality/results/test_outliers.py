"""The warning on extreme years and cells."""

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.mortality.event_years import extreme_steps
from tests.monte_carlo import chosen_example
from tests.mortality.tables import BOOT, MLE, lee_carter, one_year
from tests.reference import reference_file

pytestmark = pytest.mark.filterwarnings("ignore:The deaths are overdispersed")


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("country", ["usa", "poland", "spain"])
def test_the_pandemic_is_named_and_the_years_before_it_are_not(country, sex):
    data = ba.mortality_data(reference_file(f"data/countries/{country}.csv"), sex=sex)
    for model in (ba.LeeCarter(), ba.DynamicGompertz()):
        for last in (2020, 2021):
            table = data.sel(age=slice(60, 89), year=slice(1985, last))
            with pytest.warns(ba.ModelWarning, match="2020.*start of the forecast"):
                found = model.fit(table, **MLE).outliers()
            assert found.index[0] == 2020 and (found["z"] > 0).all()
        assert model.fit(table.sel(year=slice(2019)), **MLE).outliers().empty


@pytest.mark.parametrize(
    "years", [[1980], [1981], [1990], [1990, 1991, 1992], [2008], [2008, 2009]]
)
@pytest.mark.parametrize("how", [MLE, BOOT])
def test_a_spell_is_found_wherever_it_lies(years, how):
    with chosen_example():
        data = lee_carter()[0]
    data["deaths"].loc[years] *= 1.4
    with pytest.warns(ba.ModelWarning, match=f"ba.Event.{years[0]}"):
        fit = ba.LeeCarter().fit(data, **how)
    assert fit.outliers().index.tolist() == years == fit.diagnose().outliers.index.tolist()
    assert str(years[0]) in repr(fit.diagnose())
    with pytest.warns(ba.DataWarning, match="left out"):
        assert ba.LeeCarter().fit(data.where(~data.year.isin(years)), **how).outliers().empty


@pytest.mark.parametrize("size", [7, 30])
def test_a_lasting_step_is_one_year(size):
    with chosen_example():
        levels = np.random.default_rng(0).normal(size=40).cumsum() + size * (np.arange(40) >= 15)
    assert {t: x[0] for t, x in extreme_steps(levels, np.arange(40)).items()} == {15: "step"}


@pytest.mark.parametrize("n", [10, 35, 100])
def test_random_walks_seldom_have_extreme_years(n):
    walks = np.random.default_rng(0).normal(-1, 1, (4000, n)).cumsum(axis=1)
    assert np.mean([bool(extreme_steps(walk, np.arange(n))) for walk in walks]) < 0.014


def test_a_mistyped_cell():
    data, period = lee_carter()[0], one_year()
    data["deaths"].loc[1990, 80] *= 3
    period.loc[30, "deaths"] *= 2
    with pytest.warns(ba.ModelWarning, match="age 80 in 1990"):
        assert ba.LeeCarter().fit(data, **MLE).outliers()["age"].to_dict() == {1990: 80}
    with pytest.warns(ba.ModelWarning, match="age 70"):
        assert ba.Gompertz().fit(period, **MLE).outliers().index.tolist() == [70]


def test_both_world_wars_are_listed_whole_and_the_remedy_ends_the_warning():
    data = ba.mortality_data(reference_file("data/countries/france.csv"), sex="male")
    data = data.sel(age=slice(0, 89), year=slice(1900, 1960))
    with pytest.warns(ba.ModelWarning, match="1914"):
        years = set(ba.LeeCarter().fit(data, **MLE).outliers().index)
    assert {*range(1914, 1919), 1940, 1944} <= years <= {*range(1914, 1920), *range(1940, 1946)}
    with pytest.warns(ba.DataWarning):
        assert ba.LeeCarter().fit(data.where(~data.year.isin(list(years))), **MLE).outliers().empty


@pytest.mark.parametrize("country", ["poland", "spain"])
def test_the_pandemic_is_named_in_a_short_table(country):
    data = ba.mortality_data(reference_file(f"data/countries/{country}.csv"), sex="male")
    with pytest.warns(ba.ModelWarning, match="2020"):
        ba.LeeCarter().fit(data.sel(age=slice(60, 89), year=slice(2010, 2021)), **MLE)


@pytest.mark.parametrize("given", [None, [ba.Event(2009)]])
def test_the_advice_covers_the_whole_run_of_years(given):
    with chosen_example():
        data = lee_carter()[0]
    data["deaths"].loc[[2008, 2009]] *= 1.4
    with pytest.warns(ba.ModelWarning, match=r"events=\[ba.Event\(2008, 2009\)\]"):
        ba.LeeCarter(events=given).fit(data, **MLE)
    assert ba.LeeCarter(events=[ba.Event(2008, 2009)]).fit(data, **MLE).outliers().empty


def test_auto_is_not_advised_when_it_is_set(monkeypatch):
    monkeypatch.setattr("bayesarima.mortality.dynamic.events_in", lambda events, data: ())
    with chosen_example():
        data = lee_carter()[0]
    data["deaths"].loc[2000] *= 1.4
    with pytest.warns(ba.ModelWarning, match=r"events=\[ba.Event\(2000\)\]\.$"):
        ba.LeeCarter(events="auto").fit(data, **MLE)
