"""What a user is told of a keyword, a name or a table that does not suit a model."""

import inspect

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.messages import recording
from tests.mortality.tables import BOOT, MLE, counts, lee_carter


@pytest.mark.parametrize(
    ("kind", "keyword", "advice"),
    [
        (ba.LiLee, "index", "It takes misfit, changing_drift"),
        (ba.M7, "link", "always the log"),
        (ba.AveragedMortality, "likelihood", "to the members"),
        (ba.DynamicGompertz, "index", "It takes misfit, changing_drift"),
        (ba.Gompertz, "events", "It takes law, likelihood, priors"),
    ],
)
def test_an_unknown_keyword_is_refused_in_the_models_name(kind, keyword, advice):
    with pytest.raises(TypeError, match=f"^{kind.__name__} takes no '{keyword}'.*{advice}"):
        kind(**{keyword: "auto"})
    assert not {"keywords", keyword} & set(inspect.signature(kind).parameters)


def spans(**years):
    return {k: lee_carter()[0].sel(year=slice(*span)) for k, span in years.items()}


def test_populations_must_be_linked_by_common_years():
    apart = spans(a=(1980, 1990), b=(1998, 2009))
    with pytest.raises(ValueError, match=r"\['a'\] have no year of data in common with \['b'\]"):
        ba.LiLee().fit(apart, **MLE)
    with recording():
        fit = ba.LiLee().fit(apart | spans(c=(1986, 2003)), **MLE)
    assert "left out" not in repr(fit)
    assert fit.summary().filter(like="half_life", axis=0)["upper"].max() <= 50 + 1e-9


def test_joint_results_point_to_what_one_population_has():
    data = {"a": lee_carter()[0], "b": lee_carter(passing=0.05)[0]}
    with recording():
        fit = ba.LiLee().fit(data, **MLE)
    assert fit.events.empty
    with pytest.raises(ValueError, match="has no events.*events='auto'"):
        fit.excess_deaths()
    with pytest.raises(AttributeError, match=r"populations\['name'\].annuity_frame"):
        _ = fit.forecast(2).annuity_frame
    assert len({ax.collections[0].get_clim() for ax in fit.plot_residuals().axes[:2]}) == 1


def test_groups_that_define_no_cohort_have_no_residuals_by_cohort():
    fit = ba.LeeCarter().fit(ba.group_ages(lee_carter()[0], [78, 81, 84, 87]), **MLE)
    with pytest.raises(ValueError, match="define no cohort"):
        fit.plot_residuals(by="cohort")


def test_a_smooth_cohort_effect_gets_no_advice_meant_for_a_series():
    cohorts = np.arange(20)[:, None] - np.arange(12)
    logs = np.linspace(-4, -3, 12) - 0.02 * np.arange(20)[:, None] + 0.2 * np.sin(cohorts / 5)
    with recording() as caught:
        ba.APC().fit(counts(logs, 1e7, np.random.default_rng(0)), **BOOT)
    assert not [x for x in caught if "bias_correction" in x.message or "orders" in x.message]


def test_a_joint_model_is_ranked_on_the_population_of_a_single_one():
    data = {"a": lee_carter()[0], "b": lee_carter(seed=1)[0]}
    how = {"horizon": 3, "origins": 2, **MLE}
    with recording():
        joint, single = (
            ba.backtest(ba.LiLee(), data, **how),
            ba.backtest(ba.LeeCarter(), data["b"], **how),
        )
        other = ba.backtest(ba.LeeCarter(), lee_carter(seed=2)[0], **how)
    table = ba.compare_backtests({"joint": joint, "single": single})
    rows = joint.forecasts.reset_index().query("population == 'b'")
    assert table["n"].tolist() == [len(rows)] * 2
    inside = rows["observed"].between(rows["lower_95"], rows["upper_95"])
    assert table.at["joint", "coverage"] == pytest.approx(inside.mean())
    with pytest.raises(ValueError, match="do not forecast the same values"):
        ba.compare_backtests({"joint": joint, "other": other})
