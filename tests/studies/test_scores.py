import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesarima.studies import scores
from tests.monte_carlo import RARE


@pytest.mark.parametrize("z", [-3.0, 0.0, 0.7])
def test_crps_matches_the_closed_form_of_the_normal(z):
    draws = 5 + 2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    exact = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert scores.crps(draws, np.array([5 + 2 * z]))[0] == pytest.approx(exact, rel=5e-4)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12), st.floats(-100, 100))
def test_crps_matches_the_sum_over_pairs(values, y):
    x = np.array(values)
    pairs = np.abs(x[:, None] - x).sum() / (len(x) * (len(x) - 1))
    score = scores.crps(x[:, None], np.array([y]))[0]
    assert score == pytest.approx(np.abs(x - y).mean() - pairs / 2, abs=1e-9)


@given(st.floats(-9, 9), st.floats(0, 9), st.floats(-30, 30), st.floats(2, 99))
def test_interval_score_is_a_sum_of_pinball_losses(lower, width, y, level):
    alpha, upper = 1 - level / 100, lower + width
    pinball = sum((y - q) * (p - (y < q)) for q, p in ((lower, alpha / 2), (upper, 1 - alpha / 2)))
    score = scores.interval_score(lower, upper, y, level)
    assert score == pytest.approx(2 / alpha * pinball, abs=1e-8)


def test_pit_is_uniform_for_small_counts_and_few_draws():
    rng = np.random.default_rng(1)
    values = scores.pit(rng.poisson(0.7, (5, 20_000)), rng.poisson(0.7, 20_000), rng)
    assert stats.kstest(values, "uniform").pvalue > RARE


def test_naive_error_skips_gaps_and_is_nan_without_changes():
    assert scores.naive_error(np.array([1, 2, 4, np.nan, 9, 3.0]), 2) == 4
    assert np.isnan(scores.naive_error(np.ones(5), 1))
    assert np.isnan(scores.naive_error(np.arange(3.0), 4))


@given(st.lists(st.integers(0, 30), min_size=1, max_size=20), st.integers(1, 12))
def test_effective_size_matches_the_matrix_of_overlaps(origins, horizon):
    steps = np.array(origins)
    overlap = np.maximum(1 - np.abs(steps[:, None] - steps) / horizon, 0)
    assert scores.effective_size(steps, horizon) == pytest.approx(1 / overlap.mean())


@pytest.mark.parametrize("hits", [0, 7, 20])
def test_wilson_matches_scipy(hits):
    error, *bounds = scores.wilson(hits / 20, 20)
    assert bounds == pytest.approx(list(stats.binomtest(hits, 20).proportion_ci(method="wilson")))
    assert error > 0


def test_the_interval_of_a_coverage_holds_for_overlapping_forecasts():
    walks = np.random.default_rng(2).normal(size=(2000, 72)).cumsum(axis=1)
    errors = (walks[:, 12:] - walks[:, :-12]) / 12**0.5
    covered = (np.abs(errors) < stats.norm.ppf(0.9)).mean(axis=1)

    def held(size):
        _, lower, upper = scores.wilson(covered, size)
        return np.mean((lower <= 0.8) & (upper >= 0.8))

    assert held(60) < 0.7
    assert held(scores.effective_size(np.arange(60), 12)) > 0.95
