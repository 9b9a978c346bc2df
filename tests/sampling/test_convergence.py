"""The warning of a poor run says one thing, with the remedy that suits it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesarima.sampling.convergence import chain_diagnostics, convergence_problem

LOWER = "Use lower orders."


def run(divergent=0, accept=0.9, tune=500):
    diverging = (np.arange(4000) < divergent).reshape(4, 1000)
    attrs = {"target_accept": accept, "tuning_steps": tune}
    return xr.Dataset({"diverging": (("chain", "draw"), diverging)}, attrs=attrs)


def table(bulk=2000, tail=2000, r_hat=1.0):
    rows = {"good": [3000, 3000, 1.0], "poor": [bulk, tail, r_hat]}
    return pd.DataFrame.from_dict(rows, "index", columns=["ess_bulk", "ess_tail", "r_hat"])


@pytest.mark.parametrize(
    ("found", "stats", "cause", "remedy"),
    [
        (table(tail=200), run(), "tail ESS is 200 for poor", "Use draws=4000."),
        (table(bulk=320), run(), "bulk ESS is 320 for poor", "Use draws=2500."),
        (table(r_hat=1.02), run(), "R-hat is 1.020 for poor", "Use draws=2000."),
        (table(r_hat=1.2), run(tune=20), "R-hat", "Raise tune and draws."),
        (table(10, 10, 1.4), run(), "R-hat", LOWER),
        (table(10, 10, 1.4), run(40), "40 of 4000", "Use target_accept=0.98."),
        (table(), run(40, 0.96), "with target_accept=0.96", "Use target_accept=0.992."),
        (table(), run(40, 0.999), "with target_accept=0.999", LOWER),
        (table() * np.nan, run(), "too short", "Raise tune and draws."),
    ],
)
def test_the_gravest_problem_has_its_own_remedy(found, stats, cause, remedy):
    problem = convergence_problem(found, stats, LOWER)
    assert cause in problem.cause
    assert problem.remedy == remedy


def test_a_good_run_and_steps_through_a_wall_are_no_problem():
    assert convergence_problem(table(), run(19)) is None
    assert convergence_problem(table(), run(500), walls=True) is None
    assert convergence_problem(table(tail=100), run(500), walls=True).key == "low_ess"


def test_chains_that_stick_in_one_tail_are_found():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    for chain in draws:  # each chain's lowest draws come in one visit to each half
        for half in np.split(chain, 2):
            lowest = np.argsort(half)[:25]
            half[:] = np.insert(np.delete(half, lowest), 200, half[lowest])
    found = chain_diagnostics({"x": draws})
    assert found.at["x", "ess_bulk"] > 400
    assert "tail ESS" in convergence_problem(found, run()).cause
