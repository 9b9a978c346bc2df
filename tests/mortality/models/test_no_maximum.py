"""Maximum likelihood where some ages rise and others fall, and where there is no maximum."""

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.mortality.classical.estimate import why_no_maximum
from tests.mortality.tables import BOOT, MLE, alternating_newton, counts
from tests.reference import reference_file

pytestmark = pytest.mark.filterwarnings("ignore:.*The deaths are overdispersed")


def crossing(seed=0):
    """The young fall fast and the old rise slowly. The old have the deaths, the young the sum."""
    rng = np.random.default_rng(seed)
    pace = np.append(np.full(6, -0.04), np.full(6, 0.012))
    logs = np.append(np.full(6, -6.5), np.full(6, -2.5)) + np.outer(np.arange(20) - 9.5, pace)
    return counts(logs, 2e5, rng)


@pytest.mark.parametrize("how", [MLE, BOOT])
def test_the_maximum_is_found_beyond_a_loading_that_sums_to_zero(how):
    fit = ba.LeeCarter().fit(crossing(), **how)
    assert fit.deviance == pytest.approx(alternating_newton(crossing(), factors=1), abs=1e-3)
    assert fit.failed_replicates == 0
    np.testing.assert_allclose(fit.idata.posterior["beta"].sum("age"), 1, atol=1e-6)


def test_the_common_trend_of_several_populations_is_found_there_too():
    data = {"a": crossing(), "b": crossing(1)}
    assert ba.LiLee().fit(data, **MLE).dispersion == pytest.approx(1, abs=0.3)


@pytest.mark.filterwarnings("ignore:Extreme deaths")
def test_polish_men_have_a_maximum():
    data = ba.mortality_data(reference_file("data/countries/poland.csv"), sex="male")
    data = data.sel(year=slice(1970, 1999), age=slice(0, 99))
    fit = ba.LeeCarter().fit(data, method="mle")
    assert fit.deviance == pytest.approx(alternating_newton(data, factors=1), abs=0.01)


def test_deaths_are_called_sparse_only_where_they_are():
    plenty, exposure = np.array([0.0, 50, 80]), np.array([0, 1e4, 1e4])
    assert "sparse" not in " ".join(why_no_maximum(plenty, exposure))
    assert "fewer than 5 in 1 cells" in why_no_maximum(plenty, exposure + 1)[0]
