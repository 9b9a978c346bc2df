"""Deaths and population must count the same people."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesarima as ba
from tests.mortality.data.made_up import AGES, DEATHS, PEOPLE, YEARS, long, one_sex, read, titled
from tests.reference import reference_file

MALE_DEATHS, MEN = one_sex(1.5)


def by_sex(female, male, names=("female", "male")):
    return pd.concat([female, male], keys=list(names), names=["sex"])


@pytest.mark.parametrize(
    ("deaths", "population", "options", "silent"),
    [
        (by_sex(DEATHS, MALE_DEATHS), PEOPLE + MEN, {"sex": "male"}, "population"),
        (by_sex(DEATHS, MALE_DEATHS), PEOPLE + MEN, {"select": {"sex": "male"}}, "population"),
        (by_sex(DEATHS, MALE_DEATHS, "KV"), PEOPLE + MEN, {"select": {"sex": "K"}}, "population"),
        (by_sex(DEATHS[:5], MALE_DEATHS[:5]), PEOPLE + MEN, {"sex": "male"}, "population"),
        (titled("Deaths of men", MALE_DEATHS), PEOPLE + MEN, {}, "population"),
        (DEATHS + MALE_DEATHS, by_sex(PEOPLE, MEN), {"sex": "female"}, "deaths"),
        (DEATHS + MALE_DEATHS, titled("Women", PEOPLE), {}, "deaths"),
    ],
)
def test_one_sex_over_both_is_refused(deaths, population, options, silent):
    with pytest.raises(ValueError, match=f"{silent} names no sex"):
        read(deaths, population, **options)


@pytest.mark.parametrize(
    ("deaths", "population"),
    [
        (by_sex(DEATHS, MALE_DEATHS), MEN),
        (MALE_DEATHS, by_sex(PEOPLE, MEN)),
        (titled("Deaths of men", MALE_DEATHS[:5]), MEN),
    ],
)
def test_a_table_of_one_sex_that_does_not_say_so_is_read_with_a_warning(deaths, population):
    data, said = read(deaths, population, sex="male")
    assert list(said) == ["sex_not_named"]
    assert data["exposure"][0, 0] == MEN.iloc[0, 0]


def test_both_sexes_over_a_population_that_names_none():
    data, said = read(by_sex(DEATHS, MALE_DEATHS), PEOPLE + MEN, sex="total")
    np.testing.assert_array_equal(data["deaths"], (DEATHS + MALE_DEATHS).T)
    assert not said


@pytest.mark.parametrize(
    ("deaths", "population", "sex", "direction"),
    [
        (by_sex(DEATHS, MALE_DEATHS), MEN, "total", "high"),
        (DEATHS + MALE_DEATHS, MEN, None, "high"),
        (MALE_DEATHS, by_sex(PEOPLE, MEN), "total", "low"),
        (MALE_DEATHS, PEOPLE + MEN, "male", "low"),
        (titled("Deaths of men", DEATHS + MALE_DEATHS), MEN, None, "high"),
    ],
)
def test_cohorts_show_that_a_table_without_a_sex_does_not_match(deaths, population, sex, direction):
    _, said = read(deaths, population, sex=sex)
    assert list(said) == ["sexes_do_not_match"]
    assert f"too {direction}" in said["sexes_do_not_match"]


def test_the_total_is_advised_only_where_the_counts_show_both_sexes():
    deaths = by_sex(DEATHS, MALE_DEATHS)
    with pytest.raises(ValueError, match="pass sex='total'"):
        read(deaths, PEOPLE + MEN, sex="male")
    with pytest.raises(ValueError, match=r"Give population by sex\. If"):
        read(deaths, MEN[:5], sex="male")


def times(table, factor, years, ages=AGES):
    table = table.copy()
    table.loc[ages, years] *= factor
    return table


LATER = YEARS[YEARS >= 1990]


@pytest.mark.parametrize("counted", ["start", "middle", "end"])
@pytest.mark.parametrize(("factor", "change"), [(1.25, "+25%"), (0.85, "-15%")])
def test_a_jump_in_one_table_is_named(counted, factor, change):
    _, said = read(DEATHS, times(PEOPLE, factor, LATER), counted)
    assert list(said) == ["population_jumps"]
    assert f"{change} from 1989 to 1990" in said["population_jumps"]
    _, said = read(times(DEATHS, factor, LATER), PEOPLE, counted)
    assert list(said) == ["deaths_jump"] and "from 1989 to 1990" in said["deaths_jump"]
    assert not read(times(DEATHS, factor, LATER), times(PEOPLE, factor, LATER), counted)[1]


def test_a_last_year_that_is_short_of_deaths_is_named():
    _, said = read(times(DEATHS, 0.75, [1999]))
    assert list(said) == ["last_year_is_short"]
    assert "1999 is probably only part of a year" in said["last_year_is_short"]


@pytest.mark.parametrize(
    ("deaths", "population"),
    [
        (times(DEATHS, 1.3, [1990]), PEOPLE),
        (times(DEATHS, 1.2, [1997, 1998, 1999]), PEOPLE),
        (times(DEATHS, 1.2, [1980, 1981]), PEOPLE),
        (times(DEATHS, 1.5, list(range(1987, 1993))), PEOPLE),
        (times(DEATHS, 5, LATER, AGES[:12]), PEOPLE),
        (titled("Women", DEATHS), titled("Women", PEOPLE * 1.09 ** (YEARS - 1980))),
    ],
    ids=["epidemic", "at the end", "at the start", "six years", "young ages", "steady growth"],
)
def test_wars_pandemics_and_growth_are_no_jumps(deaths, population):
    assert not read(deaths, population)[1]


def test_a_region_that_one_table_does_not_name():
    _, said = read(long().assign(region="North"), select={"region": "North"})
    assert list(said) == ["region_not_named"]


def test_destatis():
    paths = [reference_file(f"data/offices/destatis_{x}.csv") for x in ("deaths", "population")]
    _, said = read(*paths, "end", sex="total")
    assert list(said) == ["population_jumps"] and "1989 to 1990" in said["population_jumps"]
    for sex in ("female", "male"):
        with pytest.raises(ValueError, match="population names no sex"):
            read(*paths, "end", sex=sex)


@pytest.mark.parametrize("country", ["france", "spain", "usa", "iceland"])
def test_real_wars_and_pandemics_are_no_jumps(country):
    frame = pd.read_csv(reference_file(f"data/countries/{country}.csv"))
    men = ba.mortality_data(frame, sex="male").sel(age=slice(99))
    # The population names no sex, but its cohorts shrink by just the men's deaths.
    deaths = frame.drop(columns="exposure")
    data, said = read(deaths, men["exposure"].to_pandas().T.rename_axis("age"), sex="male")
    assert list(said) == ["sex_not_named"]
    xr.testing.assert_allclose(data, men)
