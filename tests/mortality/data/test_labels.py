"""What an office's labels say of years and ages, and the labels that the user explains."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bayesarima as ba
from tests.mortality.data.made_up import DEATHS, PEOPLE, heard, long, read, sheet, titled
from tests.reference import reference_file

WHOLE = read()[0]


@pytest.mark.parametrize(
    "label",
    [
        "1999 (provisional and partial)",
        "1999 [incomplete]",
        "1999 YTD",
        "1999 (partiel)",
        "1999 (unvollständig)",
        "1999 (datos parciales)",
        "1999 (ofullständigt)",
        "1999 (ufuldstændigt)",
        "Jan-Oct 1999",
        "1999 (Januar bis Juni)",
        "1999 Q1-Q3",
        "1999M11",
        "1999-W47",
        "1999 (through 30 September)",
    ],
)
def test_a_partial_year_is_left_out(label):
    frame = long().replace({"year": {1999: label}})
    for data, said in (
        read(DEATHS.rename(columns={1999: label})),
        read(frame, frame),
        heard(ba.mortality_data, frame, columns={"age": "age"}),
    ):
        xr.testing.assert_equal(data, WHOLE.sel(year=slice(1998)))
        assert list(said) == ["partial_year"] and label in said["partial_year"]


def test_a_partial_year_may_be_flagged_or_head_a_block():
    frame = long()
    flagged = frame.assign(Notes=np.where(frame["year"] == 1980, "Partial", ""))
    assert read(flagged)[0]["year"][0] == 1981
    rows = [["age", "deaths"], ["1998"], [50, 7], [51, 8], ["1999 (provisional and partial)"]]
    data, said = read(sheet([*rows, [50, 3], [51, 4]]))
    assert data["deaths"].values.tolist() == [[7, 8]] and "partial_year" in said
    with pytest.raises(ValueError, match="only partial years"):
        read(flagged.query("year == 1980"))


@pytest.mark.parametrize(
    ("deaths", "keys"),
    [
        (DEATHS.rename(columns={1999: "1999 (provisional)"}), []),
        (DEATHS.rename(columns=lambda year: f"January-December {year}"), []),
        (long().assign(Notes="Replaces the partial count"), []),
        (DEATHS.rename(columns={1999: "1999 (spring only)"}), ["year_with_remark"]),
        (titled("The figures for 1999 are incomplete", DEATHS), ["partial_in_note"]),
        (titled("The figures for 1945 are incomplete", DEATHS), []),
    ],
)
def test_a_year_that_is_not_marked_partial_is_kept(deaths, keys):
    data, said = read(deaths)
    xr.testing.assert_equal(data, WHOLE)
    assert list(said) == keys


def with_note(table, note):
    return sheet([*titled("Deaths", table).to_numpy().tolist(), [note]])


@pytest.mark.parametrize(
    ("label", "note"),
    [
        ("1999*", "* January to November only"),
        ("1999*", "*Eleven months"),
        ("1999 (1)", "1) Without the last weeks"),
        ("1999", "* Data for 1999 cover January to November"),
        ("1999", "1999: deaths registered up to 30 November"),
    ],
)
def test_the_footnote_of_a_year_is_quoted(label, note):
    table = DEATHS.rename(columns={1999: label})
    years_down = with_note(table.T.rename_axis("year"), note).replace({"age": "year"})
    for deaths in (with_note(table, note), years_down):
        data, said = read(deaths)
        xr.testing.assert_equal(data, WHOLE)
        assert list(said) == ["partial_in_note"] and f"1999 {note!r}" in said["partial_in_note"]


def test_the_footnote_of_a_year_in_one_long_table():
    frame = long().astype(object)
    frame.loc[len(frame)] = ["1999: up to 30 November", "", "", ""]
    assert "partial_in_note" in heard(ba.mortality_data, frame, columns={"age": "age"})[1]


@pytest.mark.parametrize(
    "note",
    [
        "* Provisional figures",
        "** January to November only",
        "1945: January to April",
        "Deaths in 1999 according to marital status are in Table 2",
    ],
)
def test_a_note_that_casts_no_doubt_on_a_year(note):
    assert not read(with_note(DEATHS.rename(columns={1999: "1999*"}), note))[1]


def test_a_population_counted_in_the_first_quarter_is_no_partial_year():
    xr.testing.assert_equal(read(DEATHS, PEOPLE.rename(columns="{}Q1".format))[0], WHOLE)


def test_a_provisional_year_in_one_long_table():
    frame = long().replace({"year": {1999: "1999 (provisional)"}})
    xr.testing.assert_equal(ba.mortality_data(frame, columns={"age": "age"}), WHOLE)


@pytest.mark.parametrize(
    "deaths",
    [
        DEATHS.rename_axis("Age (during the year)"),
        DEATHS.rename_axis("age_at_end_of_year"),
        titled("Deaths by region, age (during the year) and sex", DEATHS),
        titled("Döda efter ålder (under året) och år", DEATHS),
        titled("Deaths by age on 31 December", DEATHS),
        titled("Gestorbene nach Alter am Jahresende", DEATHS),
        titled("Décès par âge atteint dans l'année", DEATHS),
        titled("Deaths by age (year of death minus year of birth)", DEATHS),
        long().assign(definition="age reached"),
    ],
)
def test_deaths_by_the_age_reached(deaths):
    data, said = read(deaths)
    assert list(said) == ["age_is_reached"]
    assert data["deaths"].loc[1980, 60] == DEATHS.loc[[60, 61], 1980].mean()
    for age_is, table in (("reached", data), ("at_death", WHOLE)):
        for source in (deaths, DEATHS):
            settled, said = read(source, age_is=age_is)
            xr.testing.assert_equal(settled, table)
            assert not said


@pytest.mark.parametrize(
    "title",
    [
        "Deaths during the year by age",
        "Deaths by age, 1 January to 31 December",
        "Deaths by age, registered by the end of the year",
        "Deaths by age and sex, year-end release",
        "Deaths by age during the year 1999",
        "Deaths by age reached at death",
    ],
)
def test_a_title_that_only_resembles_the_age_reached(title):
    data, said = read(titled(title, DEATHS))
    xr.testing.assert_equal(data, WHOLE)
    assert not said


def test_ages_in_doubt():
    _, said = read(titled("By age reached, or in completed years", DEATHS))
    assert list(said) == ["age_is_unclear"]
    people = titled("Population by age at the end of the year", PEOPLE)
    with pytest.raises(ValueError, match="age_is='at_death'"):
        read(DEATHS, people)
    xr.testing.assert_equal(read(DEATHS, people, age_is="at_death")[0], WHOLE)
    with pytest.raises(ValueError, match="age_is must be one of"):
        read(age_is="completed")


@pytest.mark.parametrize(
    ("change", "labels"),
    [
        ({"age": {50: "Fimmtíu"}}, {"fimmtiu": 50}),
        ({"age": {50: 950}}, {950: "50"}),
        ({"year": {1999: "Heisei 11"}}, {"Heisei 11": 1999}),
        ({"sex": {"male": "Karlar"}}, {"Karlar": "male"}),
        ({"sex": {"male": 7}}, {7: "male"}),
    ],
)
def test_the_error_for_an_unknown_label_leads_to_its_remedy(change, labels):
    frame = long().assign(sex="male").astype(object).replace(change)
    for reader in (
        lambda **x: read(frame, frame, **x)[0],
        lambda **x: ba.mortality_data(frame, **x),
    ):
        with pytest.raises(ValueError, match="labels="):
            reader(sex="male")
        xr.testing.assert_equal(reader(sex="male", labels=labels), WHOLE)


def test_labels_name_columns_totals_and_marks():
    frame = long().astype(object).rename(columns={"age": "Aldur", "year": "Ártal"})
    frame.loc[0, "deaths"] = "vantar"
    frame.loc[len(frame)] = ["Alls", 1980, 9999, 9999]
    frame.loc[len(frame)] = [999, 1980, 1, 1]
    labels = {"Aldur": "age", "Ártal": "year", "Alls": "total", "vantar": ":", 999: "unknown"}
    data, _ = read(frame, labels=labels)
    assert data["deaths"].isnull().sum() == 1
    xr.testing.assert_equal(data.fillna(DEATHS.iloc[0, 0]), WHOLE)


def test_a_number_in_labels_is_never_a_count():
    data, _ = read(DEATHS * 0 + 94, labels={94: "94+"})
    assert (data["deaths"] == 94).all() and np.isinf(data["age_width"][-1])


@pytest.mark.parametrize("labels", [["a"], {"a": None}, {"": 0}, {5: "five"}])
def test_bad_labels(labels):
    with pytest.raises((TypeError, ValueError), match="labels"):
        read(labels=labels)


def with_cell(text):
    deaths = DEATHS.astype(object)
    deaths.iloc[0, 0] = text
    return deaths


@pytest.mark.parametrize(
    ("key", "deaths", "population"),
    [
        ("dash_is_zero", with_cell("-"), PEOPLE),
        ("suppressed_counts", with_cell("Suppressed"), PEOPLE),
        ("thousands_mark", DEATHS, PEOPLE.map("{:,.0f}".format)),
        ("ages_are_groups", DEATHS[::5], PEOPLE[::5]),
        ("many_unknown_ages", DEATHS.rename({80: "Unknown"}), PEOPLE),
        ("counted_differs", DEATHS, titled("Population on 1 January", PEOPLE)),
    ],
)
def test_what_changes_the_answer_has_a_warning_of_its_own(key, deaths, population):
    _, said = heard(ba.mortality_from_tables, deaths, population, counted="middle")
    assert said.keys() - {"rows_left_out"} == {key}
    sentences = said.get("rows_left_out", "Left out").split(". ")
    assert all(sentence.startswith("Left out") for sentence in sentences)


def test_numbered_sexes_can_be_turned_round():
    frame = pd.concat([long().assign(sex=1), long(DEATHS * 2).assign(sex=2)])
    data, said = read(frame, frame, sex="male")
    assert list(said) == ["numbered_sexes"] and data.equals(WHOLE)
    data, said = read(frame, frame, sex="female", labels={1: "female", 2: "male"})
    assert not said and data.equals(WHOLE)


def test_numbered_labels_to_the_right_of_the_counts():
    deaths, people = (
        pd.concat([x.assign(sex=1, region=7), (2 * x).assign(sex=2, region=7)]).reset_index()
        for x in (DEATHS, PEOPLE)
    )
    data, said = read(deaths, people, sex="male")
    assert list(said) == ["numbered_sexes"] and data.equals(WHOLE)


def test_a_key_of_labels_that_matches_nothing_is_named():
    labels = {"Zzz": "age", 120: "120+", 94: "94+"}
    for _, said in (read(labels=labels), heard(ba.mortality_data, long(), labels=labels)):
        assert "matches 'Zzz', 120 in labels" in said["label_not_found"]
    assert not read(DEATHS.rename_axis("Aldur"), labels={"aldur": "age"})[1]


def test_a_chosen_sheet_is_read_whatever_the_others_hold(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, cells in {
            "Contents": pd.DataFrame([["Table 1", "Notes on the 1999 figures"]]),
            "Table 1": pd.DataFrame([["age", 1998, 1999, None], [50, 1, 2, 3]]),
            "Table 4": titled("Deaths", DEATHS),
        }.items():
            cells.to_excel(book, sheet_name=name, header=False, index=False)
    data, _ = read(tmp_path / "book.xlsx", select={"sheet": "Table 4"})
    xr.testing.assert_equal(data, WHOLE)
    with pytest.raises(ValueError, match="its sheet 'Contents' has none"):
        read(tmp_path / "book.xlsx", select={"sheet": "Contents"})


CELLS = ["", "Age", "Year", "Sex", "Men", "Total", "Status 1999", 1998, 1999, 50, 51, "-", "x", 0.5]


@given(st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), min_size=1, max_size=5))
def test_any_sheet_gives_a_table_or_a_clear_error(rows):
    try:
        data, _ = read(sheet(rows))
    except ValueError as error:
        assert "deaths" in str(error)
    else:
        assert set(data["year"].values) <= {1998, 1999}


def test_the_ons_workbook():
    people = pd.read_csv(reference_file("data/mortality/ew_male_1961_2011.csv"))
    people = people[["year", "age", "exposure"]]
    path = reference_file("data/offices/ons_deaths_2019.xlsx")
    data, said = read(path, people, sex="male", select={"sheet": "Table 4"})
    assert dict(data.sizes) == {"year": 49, "age": 101}
    assert data["deaths"].loc[1963, 0] == 10_401 and list(said) == ["sex_not_named"]


def test_statistics_iceland():
    paths = [reference_file(f"data/offices/iceland_{x}.csv") for x in ("deaths", "population")]
    data, said = read(*paths, sex="male")
    cell = data.sel(year=1998, age=0)
    assert (cell["deaths"], cell["exposure"]) == (4, 2158.5) and not said


def test_cdc_wonder_with_a_partial_year():
    path = reference_file("data/offices/cdc_wonder_single_age_2015_2019.txt")
    table = pd.read_csv(path, sep="\t", dtype=str).dropna(subset="Year")
    table = table.replace({"Year": {"2019": "2019 (provisional and partial)"}})
    data, said = read(table, table, sex="female")
    assert data["year"][-1] == 2018 and list(said) == ["partial_year"]
