"""What keeps chance from failing a statistical test. Its margin is four Monte Carlo errors."""

import os
from contextlib import contextmanager
from unittest import mock

import pytest

#: The chance of an error beyond four sds, as the level for a p-value.
RARE = 6e-5

#: For a test that is not about convergence, and whose ESS or R-hat may cross the warning's limit.
may_not_converge = pytest.mark.filterwarnings("ignore::bayesarima.ConvergenceWarning")


@contextmanager
def chosen_example():
    """Simulate data that ``--shift-seeds`` leaves alone, as it does real data.

    This is for a claim about one example, such as a maximum on a boundary, or a truth inside an
    interval. Simulated data are the same on every processor. Fits are not, so they stay outside.
    """
    with mock.patch.dict(os.environ, BAYESARIMA_SEED_SHIFT="0"):
        yield


def assert_converged(fit, least_ess=800):
    """Check a posterior of 4,000 draws, mainly by its ESS.

    The largest of a hundred R-hats passes 1.01 by chance in a few fits of a hundred. That limit
    goes with an ESS of 400, which is measured far more precisely, so more than that is asked for.
    """
    table = fit.summary()
    assert table["ess_bulk"].min() > least_ess
    assert table["r_hat"].max() < 1.02
    assert fit.idata.sample_stats["diverging"].mean() < 0.005
