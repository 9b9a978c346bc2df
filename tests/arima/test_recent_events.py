"""Events at the edges of a series, and what follows from a wrongly named one."""

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from tests.arima.test_shocks import QUIET, SHORT, paths, shocked
from tests.monte_carlo import chosen_example, may_not_converge
from tests.reference import reference_frame


@pytest.mark.parametrize("size", [10, 450, -1000])
@may_not_converge
def test_the_forecast_covers_a_wrong_last_value_and_a_step(size):
    with chosen_example():
        y = shocked(at=119, size=size)
    ahead = paths(ba.AR(1, events="auto").fit(y, **SHORT), 1)
    lower, upper = np.quantile(ahead, [0.025, 0.975])
    assert lower < min(50, 50 + size) and upper > max(50, 50 + size)
    assert 0.25 < np.mean(np.abs(ahead - 50) < 3) < 0.65


@may_not_converge
def test_a_named_fading_event_is_not_taken_for_a_wrong_value():
    fit = ba.AR(1, events=[ba.Event("2009-12")]).fit(shocked(at=119, size=450), **SHORT)
    assert np.mean(np.abs(paths(fit, 1) - 50) < 3) < 0.05


def test_the_noise_of_a_fading_event_does_not_feed_on_itself():
    fit = ba.AR(1, events=[ba.Event("2009-12")]).fit(shocked(at=119, size=20), **QUIET)
    # A walk of 100 steps, each with at most the effect's size as its sd.
    assert np.abs(paths(fit, 100) - 50).max() < 4 * 20 * np.sqrt(100)


def test_maximum_likelihood_takes_a_recent_outlier_for_what_it_is():
    with chosen_example():
        y = shocked("passing", at=116, size=10)
    fit = ba.AR(1, events="auto").fit(y, method="mle", **QUIET)
    assert fit.events["kind"].tolist() == ["passing"]


@pytest.mark.parametrize("method", ["bayes", "mle"])
def test_an_event_that_is_ended_too_early_gets_its_remedy(method):
    y = shocked(at=81, size=-60)
    y.iloc[80] -= 15
    with pytest.warns(ba.BayesARIMAWarning) as caught:
        ba.AR(1, events=[ba.Event("2006-09")]).fit(y, method=method, **QUIET)
    assert any("growing after its end, until 2006-10" in str(x.message) for x in caught)
    ba.AR(1, events=[ba.Event("2006-09", "2006-10")]).fit(y, method=method, **QUIET)


def test_apply_keeps_an_event_that_is_still_fading_and_drops_one_that_has_gone():
    y = shocked(at=100, size=-200)[:110]
    fit = ba.AR(1, events=[ba.Event("2008-05")]).fit(y, **QUIET)
    own, other = (np.median(paths(x, 3), axis=0) for x in (fit, fit.apply(y[102:])))
    np.testing.assert_allclose(other, own, atol=1)
    y = shocked(at=40)
    assert ba.AR(1, events=[ba.Event("2003-05")]).fit(y, **QUIET).apply(y[90:]).events.empty


@may_not_converge
def test_an_event_does_not_blind_the_check_of_the_autocorrelations():
    y = ba.ARMAProcess(ar=[0.8]).simulate(200, random_seed=1).to_numpy().copy()
    y[100] += 200
    events = [ba.Event(100, kind="passing")]
    wrong, right = (ba.ARIMA((p, 0, 0), events=events).fit(y, **SHORT) for p in (0, 1))
    assert wrong.diagnose(random_seed=1).predictive_acf["outside"].iloc[:3].all()
    assert not right.diagnose(random_seed=1).predictive_acf["outside"].iloc[:3].any()


def test_the_wald_interval_of_nu_stays_above_two():
    with chosen_example():
        y = np.random.default_rng(0).standard_t(8, 150)
    row = ba.AR(1, errors="student_t").fit(y, method="mle", **QUIET).summary().loc["nu"]
    assert (row["lower"] - 2) * (row["upper"] - 2) == pytest.approx((row["estimate"] - 2) ** 2)
    assert 2 < row["lower"] < 8 < row["upper"]


def test_a_fit_says_that_it_ignored_an_event():
    fit = ba.AR(1, events=[ba.Event("2202-03")]).fit(shocked(size=0), method="mle")
    assert "1 ignored" in str(fit)


def test_rounding_at_a_unit_root_gives_no_candidate_a_false_mode():
    y = reference_frame("fred_md_half")["EXSZUSx"].rename(pd.Timestamp)[:"2021-12"].iloc[-240:]
    fit = ba.RobustARIMA(1).fit(y, random_seed=182, progressbar=False)
    assert fit.events["effect"].tolist() == [pytest.approx(0.1, abs=0.02)]


@pytest.mark.filterwarnings("ignore:Candidates with")
def test_a_mode_without_the_curvature_of_a_maximum_does_not_stop_the_average():
    y = [3515, 3603, 4758, 5212, 5743, 6271, 6589, 6860, 6964, 7182, 7204, 7253, 7538, 7678, 7845]
    y += [8054, 8164, 5687, 5424]  # N0579 of the M3 competition
    fit = ba.RobustARIMA(1).fit(y, random_seed=578, progressbar=False)
    assert 5000 < np.median(paths(fit, 1)) < 7000
