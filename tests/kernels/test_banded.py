"""The gaps' banded precision matrix, against a dense density and the stepwise ways."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bayesarima.kernels import banded, polynomials, prediction, schur, stationary
from tests.kernels.test_likelihood import Case, finite_difference


def band_of(case):
    phi, theta = polynomials.expand(case.coefficients, case.orders)
    column = stationary.state_covariance(phi, theta)[1].column
    working = schur.gains(phi, column, case.rows.shape[1])
    return banded.factorise(working, case.gaps, len(column) - 1, 1, 1e-6)


def stepwise(case):
    other = Case(case.orders, case.d, case.seasonal_d, case.coefficients, case.y, case.kalman)
    other.gaps = other.gaps._replace(times=other.gaps.times[:0])
    other.plan = other.plan._replace(gaps=other.gaps)
    return other


@st.composite
def gappy(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    orders = np.array([*rng.integers(0, 3, 2), *rng.integers(0, 2, 2), rng.choice([7, 12])])
    coefficients = polynomials.from_partials(rng.uniform(-0.7, 0.7, orders[:4].sum()), orders)
    y = rng.normal(size=rng.integers(120, 200))
    y[rng.random(len(y)) < 0.08] = np.nan
    y[rng.choice([0, 1, 5, -3, -1], 2)] = np.nan
    case = Case(
        orders, rng.integers(0, 3), rng.integers(0, 2), coefficients, y, draw(st.booleans())
    )
    assume(len(band_of(case).factor))
    return case


@settings(max_examples=60)
@given(gappy())
def test_value_and_gradient(case):
    found = case.evaluate()
    assert found.value == pytest.approx(case.dense().loglik(), rel=1e-8)
    expected = finite_difference(lambda c: case.evaluate(c).value, case.coefficients, 1e-5)
    np.testing.assert_allclose(found.coefficients_bar, expected, rtol=1e-4, atol=1e-3)
    other = stepwise(case).evaluate()
    assert found.log_sigma_bar == pytest.approx(other.log_sigma_bar, rel=1e-7)
    np.testing.assert_allclose(found.series_bar[-1], other.series_bar[-1], atol=1e-4)


@pytest.mark.parametrize(
    "coefficients", [[0.5, 0.3, -0.7], [0, 0, 0], [0.99, -0.6, -0.8], [0, 0.9, 0]]
)
def test_a_long_series_gives_what_the_kalman_filter_does(coefficients):
    rng = np.random.default_rng(0)
    y = rng.normal(size=6000)
    y[(rng.random(len(y)) < 0.02) | np.isin(np.arange(len(y)), [3, 4, 3000, 3001, 5990])] = np.nan
    case = Case(np.array([1, 1, 0, 1, 24]), 0, 1, np.array(coefficients, float), y, True)
    assert 1 < band_of(case).factor.shape[1] < 60
    found, other = case.evaluate(), stepwise(case).evaluate()
    assert found.value == pytest.approx(other.value, abs=1e-7)
    np.testing.assert_allclose(found.coefficients_bar, other.coefficients_bar, rtol=1e-6, atol=1e-4)
    fixed = case.coefficients[None], np.zeros((1, 0)), case.orders, case.rows
    noise = np.flatnonzero(np.isnan(y)), rng.normal(size=(1, len(y) - 24)), np.ones((1, 3))
    draws = [np.hstack(prediction.simulate(*fixed, x.plan, *noise)) for x in (case, stepwise(case))]
    np.testing.assert_allclose(*draws, atol=1e-9)


def test_a_long_run_of_gaps_under_two_differences_is_left_to_the_filter():
    y = np.random.default_rng(0).normal(size=3000)
    y[1000:1150] = np.nan
    case = Case(np.array([0, 0, 1, 0, 48]), 2, 0, np.array([0.3]), y, True)
    assert not len(band_of(case).factor)
    assert len(band_of(Case(case.orders, 1, 0, case.coefficients, y, True)).factor) == 150
