import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import bayesarima as ba
from bayesarima.mortality.data.offices.words import age_group
from tests.reference import reference_file

pytestmark = pytest.mark.filterwarnings("ignore::bayesarima.DataWarning")
AGES, YEARS = ["0", "1", "2", "3+"], [2014, 2015, 2016]
DEATHS = pd.DataFrame([[11, 12, 13], [4, 5, 6], [1, 2, 3], [1700, 1800, 1900]], AGES, YEARS)
PEOPLE = DEATHS * 100 + 5000
WOMEN = pd.concat({"Women": PEOPLE})
LONG = DEATHS.stack().rename_axis(["age", "year"]).reset_index(name="deaths")


def read(deaths=DEATHS, population=PEOPLE, counted="middle", **options):
    return ba.mortality_from_tables(deaths, population, counted=counted, **options)


def lines(template, labels=AGES):
    """A line for each age: {a} is its label, and {0}, {1}, {2} are the women's deaths."""
    rows = zip(labels, DEATHS.to_numpy(), strict=True)
    return "".join(template.format(*row, a=label) + "\n" for label, row in rows)


def long_lines(template, labels=AGES):
    parts = (
        template.replace("{y}", str(y)).replace("{d}", f"{{{k}}}") for k, y in enumerate(YEARS)
    )
    return "".join(lines(part, labels) for part in parts)


CODES = ["Y_LT1", "Y1", "Y2", "Y_OPEN"]
WORDS = ["Less than 1 year", "1 year", "2 years", "Open-ended age class"]
GERMAN = ["unter 1 Jahr", "1-Jährige", "2 bis unter 3 Jahre", "3 Jahre und mehr"]
FRENCH = ["0 an", "1 an", "2 ans", "3 ans ou plus"]
TEXTS = {
    "eurostat tsv": "freq,unit,sex,age,geo\\TIME_PERIOD\t2013 \t2014 \t2015 \t2016 \n"
    + lines("A,NR,F,{a},ES\t: \t{0} \t{1} p\t{2} ep\nA,NR,M,{a},ES\t: c\t9 \t9 \t9 ", CODES)
    + "A,NR,F,UNK,ES\t: \t0 \t0 \t0 \n",
    "eurostat sdmx": "DATAFLOW,LAST UPDATE,freq,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + long_lines("ESTAT:X(1.0),25/03/24 11:00:00,A,F,{a},ES,{y},{d},p", CODES),
    "pxweb": '"Deaths by age and sex"\n\n"age" "sex" "Deaths 2014" "Deaths 2015" "Deaths 2016"\n'
    + lines('"{a} years" "men" .. 9 9\n"{a} years" "women" {0} {1} {2}')
    + '\n"Latest update:"\n"20210222 09:30"\n',
    "staggered": '" "," ","2014","2015","2016"\n"Men"\n'
    + lines('" ","{a} years",9,9,9')
    + '"Women"\n'
    + lines('" ","{a} years",{0},{1},{2}'),
    "sections": "Table 1\nAge,Mid-2014,Mid-2015,Mid-2016\nMales,,,\n"
    + lines("{a},9,9,9")
    + "Females,,,\nAll ages,9,9,9\n"
    + lines('{a},"{0:,}","{1:,}","{2:,}"')
    + "Source: an office, 2021, 2022\n",
    "sexes under years": "Gestorbene: Deutschland;;;;;;\n;2014;;2015;;2016;\n"
    + ";männlich;weiblich" * 3
    + "\n"
    + lines("{a};-;{0};9;{1};9;{2}", GERMAN)
    + "Insgesamt;9;9;9;9;9;9\n__________\n© Amt, 2024\n",
    "sexes over years": ";Hommes;;;Femmes;;\nÂge;2014;2015;2016;2014;2015;2016\n"
    + lines("{a};9;9;9;{0};{1};{2}", FRENCH),
    "sexes across": "Année;Âge révolu;Nombre d'hommes;Nombre de femmes;Ensemble\n"
    + long_lines("{y};{a};9;{d};99", FRENCH),
    "flat": "Zeit;1_Label;2_Label;3_Label;BEV002__Gestorbene__Anzahl\n"
    + long_lines("{y};Deutschland;weiblich;{a};{d}\n{y};Deutschland;männlich;{a};9", GERMAN),
    "numbered sexes": "code,sex,age,deaths_2014,deaths_2015,deaths_2016\n"
    + lines("E06,1,{a},9,9,9\nE06,2,{a},{0},{1},{2}"),
    "years down": ";;männlich;weiblich;Insgesamt\n" + long_lines("{y};{a};9;{d};99", GERMAN),
    "a block for each year": "Altersjahre;männlich;weiblich\n"
    + "".join(f"{y}\n" + lines(f"{{a}};9;{{{k}}}", GERMAN) for k, y in enumerate(YEARS)),
    "remarks": "Region,Age,2014,2015,2016,Sex,Remarks\n"
    + lines("North,{a},{0},{1},{2},F,revised")
    + "Total,,9,9,9,,\n",
    "ages across": "Year,Sex,Total,0,1,2,3+,Unknown\n"
    + "".join(f"{y},F,9,{','.join(map(str, DEATHS[y]))},1\n,M,9,9,9,9,9,1\n" for y in YEARS),
    "wonder": "Notes\tYear\tSex\tSingle-Year Ages\tSingle-Year Ages Code\tDeaths\tCrude Rate\n"
    + long_lines("\t{y}\tFemale\t{a} years\t{a}\t{d}\tUnreliable").replace("+\t", "\t")
    + "\t2016\tFemale\tNot Stated\tNS\tSuppressed\tSuppressed\nTotal\t2016\tFemale\t\t\t9\t1.5\n"
    + "Total\t\t\t\t\t9\t1.5\n---\nCaveats:\n",
}


@pytest.mark.parametrize("kind", TEXTS)
def test_layouts_of_text(tmp_path, kind):
    (tmp_path / "deaths.csv").write_text(TEXTS[kind], "cp1252")
    xr.testing.assert_equal(read(tmp_path / "deaths.csv", WOMEN, sex="female"), read())


@pytest.mark.parametrize(
    "frame",
    [
        DEATHS.T,
        DEATHS.rename_axis("Age").reset_index(),
        DEATHS.astype(float).iloc[::-1, ::-1],
        LONG.sample(frac=1, random_state=0),
        LONG.assign(year=pd.to_datetime(LONG["year"].astype(str)), rate=0.1),
        LONG.set_index(["year", "age"])["deaths"],
        pd.concat({"Men": DEATHS * 2, "Women": DEATHS}, axis=1),
        pd.concat({"Men": DEATHS * 2, "Women": DEATHS}),
        pd.DataFrame(
            [["Deaths", "", "", ""], ["Age", *YEARS], *DEATHS.reset_index().to_numpy().tolist()]
        ),
    ],
)
def test_layouts_of_frames(frame):
    data = read(frame, WOMEN, sex="female")
    np.testing.assert_array_equal(data["deaths"], DEATHS.T)
    assert data["age_width"].values.tolist() == [1, 1, 1, np.inf]


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Contents", "Deaths by age, 2014 to 2016"])
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([int(x) if x.isdigit() else x or None for x in line.split("|")])
    book.save(path)
    return path


@pytest.mark.parametrize(
    "sheets",
    [
        {
            f"Sheet {sex}": f"Last updated:|19/04/2024\nSex||{sex[1:]}\n\nTIME|2014||2015||2016\n"
            + f"AGE (Labels)\n{lines(row, WORDS)}\nSpecial value\n:|not available\np|provisional"
            for sex, row in [("1Males", "{a}|9||9||9"), ("2Females", "{a}|{0}||{1}|b|{2}|p")]
        },
        {
            "1": "Table 1: Deaths, persons\nAge|2014|2015|2016\n" + lines("{a}|9|9|9"),
            "2": "Table 2: Deaths, females\nAge|2014|2015|2016 [note 1]\n"
            + lines("{a}|{0}|{1}|{2}"),
        },
        {
            str(year): "Année de naissance|Âge|Hommes|Femmes\n" + lines(f"1990|{{a}}|9|{{{k}}}")
            for k, year in enumerate(YEARS)
        },
    ],
)
def test_layouts_of_workbooks(tmp_path, sheets):
    path = workbook(tmp_path / "deaths.xlsx", sheets)
    xr.testing.assert_equal(read(path, WOMEN, sex="female"), read())
    with pytest.raises(ValueError, match="several sexes"):
        read(path)


def test_labels_of_ages():
    for labels, group in [
        (["70 years", "Y70", "Aged 70", "70 år", "age_70"], (70, 1)),
        (["< 1 year", "Under 1", "Moins d'un an", "On 1st year", "In 1st year"], (0, 1)),
        (["100+ years", "Y_GE100", "100 years or over", "100 -", "100 y más años"], (100, np.inf)),
        (["Y5-9", "From 5 to 9 years", "5 bis unter 10 Jahre", "De 5 à 9 ans"], (5, 5)),
        (["28 days", "70.5", "-3", "2015", "6 months"], None),
    ]:
        assert [age_group(label) for label in labels] == [group] * len(labels)


@pytest.mark.parametrize(
    ("counted", "years", "exposure"),
    [("start", [2014, 2015], [6150, 6250]), ("end", [2015, 2016], [6150, 6250])],
)
def test_exposure_and_the_one_warning(counted, years, exposure):
    deaths = pd.concat([DEATHS, pd.DataFrame(2, ["Total", "Unknown"], YEARS)]).replace(5, ":")
    counts = r"3 totals, 3 cells of unknown age \(holding 6\), 1 missing cell, 1 year without"
    with pytest.warns(ba.DataWarning, match=counts) as caught:
        data = read(deaths, counted=counted)
    assert len(caught) == 1 and data["year"].values.tolist() == years
    assert data["exposure"].sel(age=0).values.tolist() == exposure
    assert data["deaths"].sel(year=2015, age=1).isnull()


def test_open_ages_that_differ_and_vary():
    deaths = DEATHS.rename({"3+": "3"}).T.assign(**{"4+": 10}).T
    people = PEOPLE.set_axis(WORDS).astype(object)
    people.loc["2 years", 2014] = ":"
    data = read(deaths, people)
    assert data["deaths"].sel(age=3).values.tolist() == [1710, 1810, 1910]
    np.testing.assert_array_equal(data["exposure"][0], [6100, 5400, np.nan, np.nan])
    np.testing.assert_array_equal(data["exposure"][1], PEOPLE[2015])
    # In a cut of the ages, the open class need not follow the last one.
    assert read(deaths, PEOPLE.set_axis(WORDS)[1:])["age"].values.tolist() == [1, 2]
    # The total shows that an age is absent below the open class.
    people.loc["Total"] = PEOPLE.sum()
    with pytest.warns(ba.DataWarning, match="3 open groups of unknown first age"):
        assert read(deaths, people.drop("2 years"))["age"].values.tolist() == [0, 1]


def test_groups_subtotals_and_gaps():
    grouped = pd.DataFrame([DEATHS.iloc[:3].sum(), DEATHS.iloc[3]], ["0-2", "3+"])
    assert read(grouped)["exposure"][0].values.tolist() == [16600, 175000]
    xr.testing.assert_equal(read(pd.concat([DEATHS, grouped.head(1)])), read())
    assert read(DEATHS[[2014, 2016]])["deaths"].sel(year=2015).isnull().all()


def test_sexes_and_regions_must_be_chosen():
    sexes = pd.concat([LONG.assign(sex="F"), LONG.assign(sex="M")])
    regions = pd.concat([LONG.assign(geo="01 North"), LONG.assign(geo="02 South", deaths=1)])
    assert (read(sexes, sex="total")["deaths"] == 2 * read()["deaths"]).all()
    data = read(regions, select={"region": "south"})
    assert (data["deaths"] == 1).all() and data.attrs == {"country": "South"}
    people = LONG.assign(value=1e6).drop(columns="deaths")
    for deaths, options, message in [
        (sexes, {}, "several sexes"),
        (regions, {}, "several regions.*select={'geo': '01 North'}"),
        (regions.rename(columns={"geo": "cause"}), {}, "select={'cause'"),
        (regions, {"select": {"geo": "West"}}, "Choose one of"),
        (LONG, {"select": {"geo": "West"}}, "neither table"),
        (LONG.assign(sex="M"), {"sex": "female"}, "is not in deaths"),
        (LONG.assign(sex="M"), {"population": people.assign(sex="F")}, "one sex"),
        (LONG.assign(geo="ES"), {"population": people.assign(geo="FR")}, "one region"),
        (LONG.assign(geo="ES30"), {"population": people.assign(geo="ES")}, "one region"),
        (LONG.assign(geo="Northern Ireland"), {"select": {"geo": "Ireland"}}, "Choose one of"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(deaths, **options)


def test_three_decimals_in_a_comma_separated_file_are_decimals(tmp_path):
    (tmp_path / "small.csv").write_text("x,d,e\n70,9,812.345\n71,8,790.120\n72,9,701.004\n")
    data = ba.mortality_data(
        tmp_path / "small.csv", columns={"age": "x", "deaths": "d", "exposure": "e"}
    )
    assert data["exposure"].values.ravel().tolist() == [812.345, 790.12, 701.004]


def test_what_headings_say(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("Deaths by age reached during the year\n" + DEATHS.to_csv())
    with pytest.warns(ba.DataWarning, match="moved to the age below"):
        data = read(path).sel(year=2014)
    assert data["deaths"].values.tolist() == [11 + 2, 2 + 0.5, 0.5 + 1700]
    assert data["exposure"].values.tolist() == [6100, 5400, 5100 + 175000]
    path.write_text("Population on 1 January\n" + PEOPLE.to_csv())
    with pytest.warns(ba.DataWarning, match="points to counted='start'"):
        read(population=path, counted="end")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PEOPLE.to_csv(), "swapped or the same"),
        ((DEATHS / PEOPLE).to_csv(), "looks like rates"),
        (DEATHS.to_csv().replace("1800", "1,800"), "line 5 has more fields"),
        (DEATHS.to_csv().replace("4,5,", "4,"), "line 3 has fewer fields"),
        (DEATHS.to_csv().replace(",5,", ",five,"), "'five' in line 3"),
        (DEATHS.to_csv().replace(",5,", ",-5,"), "line 3: -5 is negative"),
        (
            DEATHS.to_csv().replace("1800", "1.800").replace("1700", "7").replace("1900", "9"),
            "mark",
        ),
        (DEATHS.to_csv().replace("\n2,", "\ntwo,"), "line 4: age is 'two'"),
        (DEATHS.to_csv().replace("\n2,", "\n1,"), "line 4 is a duplicate"),
        (DEATHS.to_csv().replace("201", "199"), "give no year its exposure"),
        ("", "needs a table"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "deaths.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "deaths.csv")


def test_limits_of_size(tmp_path):
    with (tmp_path / "long.csv").open("wb") as file:
        file.truncate(50_000_001)
    (tmp_path / "ragged.csv").write_text("," * 5000 + "\n" * 5000)
    (tmp_path / "cut.xlsx").write_bytes(b"PK\x03\x04 and no more")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, 1, 1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(101_000_000))
    book = openpyxl.Workbook()
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "sparse.xlsx")
    for name, message in {
        "long.csv": "50 MB",
        "ragged.csv": "limit is 5,000,000",
        "cut.xlsx": "damaged",
        "packed.xlsx": "unpacks to 101 MB",
        "sparse.xlsx": "limit is 5,000,000",
    }.items():
        with pytest.raises(ValueError, match=message):
            read(tmp_path / name)


def test_columns_with_other_names():
    frame = LONG.set_axis(["Alter", "Jahr", "Tote"], axis=1).assign(Leute=PEOPLE.stack().to_numpy())
    names = {"age": "Alter", "year": "Jahr", "deaths": "Tote", "exposure": "Leute"}
    xr.testing.assert_equal(ba.mortality_data(frame.assign(deaths=0), columns=names), read())
    for columns, message in [(names | {"age": "Age"}, "its columns are"), ({"old": "x"}, "key")]:
        with pytest.raises(ValueError, match=message):
            ba.mortality_data(frame, columns=columns)


def office_files(*names):
    return [reference_file(f"data/offices/{name}") for name in names]


def test_statistics_sweden():
    files = office_files("scb_sweden_deaths_wide.csv", "scb_sweden_population_wide.csv")
    data = read(*files, counted="end", sex="female")
    cell = data.sel(year=2015, age=70)
    assert (cell["deaths"], cell["exposure"]) == (647, (58_208 + 59_271) / 2)
    assert data["exposure"].shape == (53, 101) and data["exposure"].notnull().all()


def test_eurostat():
    files = office_files("eurostat_demo_magec_spain.xlsx", "eurostat_demo_pjan_spain.xlsx")
    with pytest.warns(ba.DataWarning, match="63 totals, 63 cells of unknown age.*1,515 missing"):
        data = read(*files, counted="start")
    cell = data.sel(year=2015, age=70)
    assert (cell["deaths"], cell["exposure"]) == (5949, (433_116 + 451_961) / 2)
    assert data["exposure"].sel(year=2022, age=100) == (14_288 + 14_660) / 2
    assert data["exposure"].sel(year=1980, age=slice(85, None)).isnull().all()
    assert data.attrs == {"sex": "total", "country": "Spain"}


def test_cdc_wonder():
    (path,) = office_files("cdc_wonder_single_age_2015_2019.txt")
    names = {"age": "Single-Year Ages Code", "exposure": "Population"}
    with pytest.warns(ba.DataWarning, match="56 lines of notes, 80 cells with missing"):
        data = ba.mortality_data(path, sex="female", columns=names)
    assert (data["deaths"][0, 0], data["exposure"][0, 0]) == (10_447, 1_942_904)
    xr.testing.assert_equal(read(path, path, sex="female"), data.sel(age=slice(84)))
