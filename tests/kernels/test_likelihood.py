from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

from bayesarima.kernels import gaps, polynomials, posterior, prediction
from bayesarima.kernels.held import NONE_HELD
from bayesarima.kernels.likelihood import Problem, evaluate, with_flat_prior
from tests.dense import Dense


@dataclass
class Case:
    orders: np.ndarray
    d: int
    seasonal_d: int
    coefficients: np.ndarray
    y: np.ndarray
    kalman: bool
    sigma: float = 1.3

    def __post_init__(self):
        self.delta = polynomials.differencing_polynomial(self.d, self.seasonal_d, self.orders[4])
        missing = np.isnan(self.y)
        slots = gaps._slots_needed(missing, len(self.delta) - 1)[1] if self.kalman else 0
        self.plan = gaps.plan_gaps(missing, self.delta, slots)
        self.gaps = self.plan.gaps if missing.any() or self.kalman else None
        self.filled = gaps.fill_gaps(self.y)
        self.rows = polynomials.difference(np.vstack([self.plan.basis, self.filled]), self.delta)

    def evaluate(self, coefficients=None, sigma=None, rows=None):
        return evaluate(
            self.coefficients if coefficients is None else coefficients,
            self.sigma if sigma is None else sigma,
            with_flat_prior(self.orders, self.rows if rows is None else rows, self.gaps),
            len(self.rows) - 1,
            True,
        )

    def dense(self, horizon=0):
        blocks = np.split(self.coefficients, np.cumsum(self.orders[:3]))
        return Dense(
            np.append(self.y, [np.nan] * horizon),
            d=self.d,
            seasonal_d=self.seasonal_d,
            period=self.orders[4],
            sigma=self.sigma,
            **dict(zip(("ar", "ma", "seasonal_ar", "seasonal_ma"), blocks, strict=True)),
        )


@st.composite
def cases(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    orders = np.array([*rng.integers(0, 4, 2), *rng.integers(0, 3, 2), rng.choice([2, 3, 4, 7])])
    d, seasonal_d = rng.integers(0, 3), rng.integers(0, 2)
    coefficients = polynomials.from_partials(rng.uniform(-0.7, 0.7, orders[:4].sum()), orders)
    y = rng.normal(size=rng.integers(25, 45))
    y[rng.random(len(y)) < rng.choice([0, 0.08, 0.35])] = np.nan
    return Case(orders, d, seasonal_d, coefficients, y, draw(st.booleans()))


def finite_difference(function, at, step=1e-6):
    moves = step * np.eye(len(at))
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in moves])


@settings(max_examples=300)
@given(cases())
def test_value_and_terms_equal_the_dense_normal(case):
    dense = case.dense()
    assert np.array_equal(np.flatnonzero(case.plan.scored), dense.scored)
    assert case.evaluate().value == pytest.approx(dense.loglik(), rel=1e-11, abs=1e-8)
    errors, variances = prediction.one_step(
        case.coefficients[None], np.zeros((1, 0)), case.orders, case.rows, case.gaps and case.plan
    )
    at = dense.scored - len(case.delta) + 1
    terms = stats.norm.logpdf(errors[0, at], scale=case.sigma * np.sqrt(variances[0, at]))
    np.testing.assert_allclose(terms, dense.terms(), rtol=1e-5, atol=1e-6)


@settings(max_examples=150)
@given(cases())
def test_gradient_equals_finite_differences(case):
    _, _, coefficients_bar, log_sigma_bar, rows_bar, *_ = case.evaluate()
    expected = finite_difference(lambda c: case.evaluate(c).value, case.coefficients)
    np.testing.assert_allclose(coefficients_bar, expected, rtol=1e-5, atol=1e-4)
    expected = finite_difference(
        lambda s: case.evaluate(sigma=np.exp(s[0])).value, np.log([case.sigma])
    )
    assert log_sigma_bar == pytest.approx(expected[0], rel=1e-5, abs=1e-4)
    expected = finite_difference(
        lambda w: case.evaluate(rows=np.vstack([case.rows[:-1], w])).value, case.rows[-1]
    )
    np.testing.assert_allclose(rows_bar[-1], expected, rtol=1e-5, atol=1e-4)


@given(cases(), st.sampled_from([0, 5]))
def test_posterior_gradient_equals_finite_differences(case, first):
    rng = np.random.default_rng(1)
    rows = np.vstack([case.rows[:-1], rng.normal(size=(2, case.rows.shape[1])), case.rows[-1]])
    root = np.zeros((2, len(rows)))
    root[:, -3:] = rng.normal(size=(2, 3))
    problem = Problem(case.orders, NONE_HELD, rows, case.gaps, root.T @ root, 2.0, first)
    at = rng.uniform(-0.8, 0.8, len(case.coefficients) + 1)
    expected = finite_difference(lambda x: posterior.log_posterior(x, problem, False).value, at)
    found = posterior.log_posterior(at, problem, True).gradient
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-4)


@settings(max_examples=100)
@given(cases())
def test_gaps_and_future_have_the_exact_joint_distribution(case):
    horizon, n, degree = 5, case.rows.shape[1], len(case.delta) - 1
    dense, missing = case.dense(horizon), np.flatnonzero(np.isnan(case.y))
    assume(dense.identified)
    # The draws are linear in the noise, so zero noise gives the mean and unit noises a square root.
    noise = case.sigma * np.vstack([np.zeros(n + horizon), np.eye(n + horizon)])
    filling, future = prediction.simulate(
        np.tile(case.coefficients, (len(noise), 1)),
        np.zeros((len(noise), 0)),
        case.orders,
        case.rows,
        case.gaps and case.plan,
        missing,
        noise[:, :n].copy(),
        noise[:, n:].copy(),
    )
    whole = np.tile(case.filled, (len(noise), 1))
    whole[:, missing] -= filling
    paths = np.hstack([whole[:, n:], future])
    polynomials.integrate(paths, case.delta)
    draws = np.hstack([whole[:, missing], paths[:, degree:]])
    mean, cov = dense.conditional(np.flatnonzero(np.isnan(dense.y)))
    np.testing.assert_allclose(draws[0], mean, rtol=1e-5, atol=1e-5)
    root = draws[1:] - draws[0]
    np.testing.assert_allclose(root.T @ root, cov, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("coefficients", [[0.5, 0.3], [0.0, 0.0], [0.999, -0.999], [0.2, -1.0]])
def test_the_two_filters_agree_on_a_long_series(coefficients):
    y = np.random.default_rng(0).normal(size=3000).cumsum()
    y[[0, 700, 701, 2999]] = np.nan
    first, second = (
        Case(np.array([1, 1, 0, 0, 1]), 1, 0, np.array(coefficients), y, kalman).evaluate()
        for kalman in (False, True)
    )
    assert first.value == pytest.approx(second.value, rel=1e-9)
    np.testing.assert_allclose(
        first.coefficients_bar, second.coefficients_bar, rtol=1e-6, atol=1e-6
    )


@pytest.mark.parametrize("kalman", [False, True])
@pytest.mark.parametrize("ar", [[1.0, 0.0], [0.5, 0.6], [np.nan, 0.0], [np.inf, 0], [2 - 1e-9, -1]])
def test_no_stationary_start_gives_minus_infinity(ar, kalman):
    y = np.array([1.0, np.nan, 0.5, 2.0, 1.0])
    case = Case(np.array([2, 0, 0, 0, 1]), 0, 0, np.array(ar), y, kalman)
    assert case.evaluate().value == -np.inf


def test_many_gaps_use_the_filter_whose_cost_is_linear():
    missing = np.arange(10_000) % 10 == 0
    assert gaps.choose_slots(missing, 13, 14) == 2
    assert gaps.choose_slots(missing[:40], 13, 14) == 0


@given(st.lists(st.floats(-0.95, 0.95), min_size=8, max_size=8))
def test_partials_give_stationary_and_invertible_polynomials(partials):
    orders = np.array([3, 2, 1, 2, 4])
    coefficients = polynomials.from_partials(np.array(partials), orders)
    phi, theta = polynomials.expand(coefficients, orders)
    assert np.abs(np.roots([1, *-phi])).max(initial=0) < 1
    assert np.abs(np.roots([1, *theta])).max(initial=0) < 1
    np.testing.assert_allclose(polynomials.to_partials(coefficients, orders), partials, atol=1e-9)
