import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from bayesarima.mortality import counts
from bayesarima.mortality.data.table import as_table
from bayesarima.mortality.processes import walk as walks
from bayesarima.mortality.terms.misfit import Misfit
from tests.mortality.tables import lee_carter

MANY = 100_000


@given(st.floats(-2, 6), st.floats(-12, 12), st.sampled_from([None, 5.0, 200.0]), st.booleans())
@example(1.0, 1e-6, 200.0, False)
def test_inverted_counts_give_back_their_residuals(power, residual, size, solve_for_mean):
    held = np.array([10**power])
    if solve_for_mean and residual**2 / 2 > 500 * held:  # the root is below the least float
        return
    found, rootless = counts.invert_residuals(
        np.array([residual]), held, size, solve_for_mean=solve_for_mean
    )
    back = counts.deviance_residuals(*((held, found) if solve_for_mean else (found, held)), size)
    if rootless[0]:
        assert found[0] == 0 and residual < back[0]
    else:
        assert back[0] == pytest.approx(residual, abs=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_count_far_below_a_huge_mean():
    mean, count = np.array([1e18]), np.array([3.0])
    residual = counts.deviance_residuals(count, mean, 5.0)
    found, _ = counts.invert_residuals(residual, mean, 5.0, solve_for_mean=False)
    np.testing.assert_allclose(found, count, rtol=1e-6)


def test_cases_with_no_root():
    found, rootless = counts.invert_residuals(
        np.array([1.0, 0, -2]), np.zeros(3), solve_for_mean=True
    )
    assert (found.tolist(), rootless.tolist()) == ([0, 0, 2], [True, False, False])
    found, rootless = counts.invert_residuals(
        np.array([-2.1, -2]), np.full(2, 2.0), solve_for_mean=False
    )
    assert (found.tolist(), rootless.tolist()) == ([0, 0], [True, False])


@pytest.mark.parametrize("size", [None, 7.0])
def test_likelihood_and_deviance(size):
    def logpmf(count, mean):
        if size is None:
            return stats.poisson.logpmf(count, mean)
        return stats.nbinom.logpmf(count, size, size / (size + mean))

    count, mean = np.array([0.0, 3, 500, 0]), np.array([2.0, 3.5, 420, 0])
    np.testing.assert_allclose(counts.log_likelihood(count, mean, size), logpmf(count, mean))
    expected = logpmf(count, count) - logpmf(count, mean)
    np.testing.assert_allclose(counts.half_deviance(count, mean, size), expected)


def assert_conditional(draws, covariance, seen):
    """Compare draws with the normal of the later entries given the first ones, all of mean 0."""
    n = len(seen)
    weights = np.linalg.solve(covariance[:n, :n], covariance[:n, n:]).T
    expected = covariance[n:, n:] - weights @ covariance[:n, n:]
    sd = np.sqrt(np.diag(expected))
    assert np.abs((draws.mean(axis=0) - weights @ seen) / sd).max() < 0.02
    np.testing.assert_allclose(
        np.cov(draws.T) / np.outer(sd, sd), expected / np.outer(sd, sd), atol=0.025
    )


def centred_walk(length, seen):
    """The covariance of a unit walk less its mean over the first ``seen`` steps."""
    centre = np.eye(length) - (np.arange(length) < seen) / seen
    return centre @ np.minimum.outer(np.arange(length), np.arange(length)) @ centre.T


def test_changing_drift_against_dense_conditioning():
    steps = np.array([0.5, -1, 0.3, -2, -1.5, -3])
    index = np.tile(np.append(0, steps.cumsum())[None, :, None], (MANY, 1, 1))
    walk = walks.Walk(np.full((MANY, 1), -0.7), np.full((MANY, 1), 1.5), np.zeros(MANY))
    future = walks.continue_changing_walk(
        index, walk, np.full(MANY, 0.6), 3, np.random.default_rng(1)
    )
    later = np.diff(np.concatenate([index[:, -1:], future], axis=1)[..., 0])
    assert_conditional(later + 0.7, 1.5**2 * (np.eye(9) + 0.36 * centred_walk(9, 6)), steps + 0.7)


@pytest.mark.parametrize("offset", [None, 0.4])
def test_misfit_against_dense_conditioning(offset):
    seen = np.array([1.0, 0.5, -1, 0.5, 2]) - (0.6 if offset is None else 0)
    scales = {"lasting": 0.5, "passing": 0.8, "offset": offset or 0}
    values = {f"misfit_{name}": np.full(MANY, x) for name, x in scales.items()}
    values["misfit"] = np.tile(seen[None, :, None], (MANY, 1, 1))
    misfit = Misfit(as_table(lee_carter()[0]), passing=True, offset=bool(offset))
    future = misfit.continued(values, 3, np.random.default_rng(1))[:, 1:]
    covariance = 0.25 * centred_walk(8, 5) + 0.64 * np.eye(8) + (offset or 1000) ** 2
    assert_conditional(future[..., 0], covariance, seen)


def test_walk_across_gaps():
    rng, times = np.random.default_rng(1), np.array([0, 1, 5, 6, 8])
    walk = walks.Walk(
        np.tile([1.0, -1], (MANY, 1)), np.tile([2.0, 0.5], (MANY, 1)), np.full((MANY, 1), 0.6)
    )
    again = walks.redraw_walk(walk, times, rng)
    np.testing.assert_allclose((again.sigma**2).mean(axis=0), [4, 0.25], rtol=0.02)
    np.testing.assert_allclose(again.drift.std(axis=0), np.array([2, 0.5]) / 8**0.5, rtol=0.02)
    assert np.corrcoef(again.drift.T)[0, 1] == pytest.approx(0.6, abs=0.02)
    whole = walks.complete_walk(np.zeros((MANY, 5, 2)), times, 10, walk, rng)[..., 0]
    np.testing.assert_allclose(whole.var(axis=0), [0, 0, 3, 4, 3, 0, 0, 2, 0, 4], rtol=0.03)
    np.testing.assert_allclose(whole.mean(axis=0), [0] * 9 + [1], atol=0.04)
