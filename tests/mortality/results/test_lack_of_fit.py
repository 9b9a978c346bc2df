"""Excess deaths of a model that does not fit."""

import numpy as np
import pytest

import bayesarima as ba
from tests.monte_carlo import chosen_example
from tests.mortality.tables import BOOT, MLE, counts

pytestmark = pytest.mark.filterwarnings("ignore:The deaths are overdispersed")


@pytest.mark.parametrize("how", [MLE, BOOT | {"replicates": 500}])
@pytest.mark.parametrize("pooled", [False, True])
def test_a_curve_that_a_line_misses_is_no_excess(pooled, how):
    with chosen_example():
        rng, ages = np.random.default_rng(0), np.arange(30)
    trend = rng.normal(-0.02, 0.002, (30, 1)).cumsum(axis=0)
    plain = counts(-5 + 0.1 * ages + 0.001 * (ages - 15) ** 2 + trend, 5e6, rng)
    data, events = plain.copy(deep=True), [ba.Event(2009)]
    data["deaths"].loc[2009] *= 1.2
    model = ba.DynamicGompertz(events=events)
    if pooled:
        model = ba.AveragedMortality([ba.DynamicGompertz()], events=events)
    shares = model.fit(data, **how).excess_deaths().mean(["chain", "draw"]) / plain["deaths"]
    np.testing.assert_allclose(shares.sel(year=2009), 0.2, atol=0.035)
    np.testing.assert_allclose(shares.sel(year=2008), 0, atol=0.035)
