"""The warnings on a forecast's central path."""

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.messages import recording
from tests.mortality.tables import MLE, counts, denmark
from tests.reference import reference_file


def national(country, sex, years=(1985, 2019), ages=(55, 89)):
    data = ba.mortality_data(reference_file(f"data/countries/{country}.csv"), sex=sex)
    return data.sel(year=slice(*years), age=slice(*ages))


def said(model, data, horizon=30):
    with recording():
        fit = model.fit(data, **MLE)
    with recording() as caught:
        fit.forecast(horizon)
    return " ".join(notice.message for notice in caught)


@pytest.mark.parametrize(
    ("kind", "table"),
    [
        (ba.M7, ("france", "female", (1970, 2019), (55, 95))),
        (ba.M7, ("spain", "female")),
        (ba.Plat, ("france", "female", (1970, 2019), (55, 100))),
        (ba.RenshawHaberman, ("usa", "male", (1990, 2019), (20, 89))),
    ],
)
def test_a_rise_from_the_cohort_term_is_named_as_such(kind, table):
    text = said(kind(), national(*table))
    assert "rise in this forecast" in text and "the cohort term raises them" in text
    assert "as they rose" not in text


def test_a_rise_of_the_trend_has_its_size_and_names_an_open_group():
    logs = np.linspace(-4, -2, 10) - 0.02 * np.arange(30)[:, None] * np.r_[np.ones(8), -0.5, -0.5]
    data = counts(logs, 1e9, np.random.default_rng(0))
    text = said(ba.LeeCarter(), data, 10)
    assert "ages 68-69 rise in this forecast, by up to 10.5% within 10 years" in text
    assert "as they rose in the fitted years" in text
    opened = data.assign_coords(age_width=("age", [1] * 9 + [np.inf]))
    assert "ages 68+ rise" in said(ba.LeeCarter(), opened)
    assert "at age 68 rise" in said(ba.LeeCarter(), data.sel(age=slice(68)))


def test_a_trend_that_has_moved_between_the_terms_is_named():
    text = said(ba.RenshawHaberman(), national("sweden", "female", (1970, 2019), (55, 100)))
    assert "leaves the pace of the fitted years" in text and "method='bayes'" in text


def test_one_member_does_not_hide_another():
    data = national("usa", "female", (1970, 2019), (55, 100))
    text = said(ba.AveragedMortality([ba.LeeCarter(), ba.M7()]), data)
    assert text.count("rise in this forecast") == 2
    assert "member LeeCarter" in text and "member M7" in text


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("country", ["france", "poland", "spain", "usa"])
def test_the_default_members_are_quiet_on_national_tables(country, sex):
    assert not said(ba.AveragedMortality(), national(country, sex), 50)


@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("kind", [ba.LeeCarter, ba.DynamicGompertz, ba.APC])
def test_the_shipped_tables_are_quiet(kind, sex):
    assert not said(kind(), denmark(sex).sel(age=slice(60, 89)))
