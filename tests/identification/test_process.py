"""The closed forms of the textbooks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesarima as ba
from tests.dense import autocovariances

PARTIAL = st.floats(-0.9, 0.9).map(lambda x: round(x, 3))
LAGS = np.arange(1, 7)


@given(PARTIAL)
def test_first_order_autoregression(phi):
    process = ba.ARMAProcess(ar=[phi], constant=18, sigma=2)
    assert (process.mean, process.variance) == pytest.approx((18 / (1 - phi), 4 / (1 - phi**2)))
    np.testing.assert_allclose(process.acf(6), phi**LAGS, atol=1e-12)
    np.testing.assert_allclose(process.pacf(6), phi * (LAGS == 1), atol=1e-12)
    np.testing.assert_allclose(process.psi_weights(6), phi ** np.arange(7), atol=1e-12)


@given(PARTIAL, PARTIAL)
def test_second_order_autoregression(first, second):
    a, b = first * (1 - second), second
    process = ba.ARMAProcess(ar=[a, b])
    rho = [a / (1 - b), b + a**2 / (1 - b)]
    np.testing.assert_allclose(process.acf(3), [*rho, a * rho[1] + b * rho[0]], atol=1e-10)
    assert process.variance == pytest.approx(1 / ((1 - first**2) * (1 - second**2)))


@given(PARTIAL)
def test_first_order_moving_average(theta):
    process = ba.ARMAProcess(ma=theta)
    np.testing.assert_allclose(process.acf(6), theta / (1 + theta**2) * (LAGS == 1), atol=1e-12)
    np.testing.assert_allclose(process.pi_weights(6), -((-theta) ** LAGS), atol=1e-12)


@given(st.floats(-2.5, 2.5), st.floats(-1.5, 1.5))
def test_the_triangle_of_stationarity(a, b):
    a, b = round(a, 2), round(b, 2)
    inside = min(1 - a - b, 1 - b + a, 1 + b) > 1e-9
    assert ba.ARMAProcess(ar=[a, b]).is_stationary == inside
    assert ba.ARMAProcess(ma=[-a, -b]).is_invertible == inside


def test_seasonal_terms_multiply():
    terms = {
        "ar": [0.5],
        "ma": [0.3, -0.2],
        "seasonal_ar": [-0.6],
        "seasonal_ma": [0.4],
        "period": 4,
    }
    process = ba.ARMAProcess(**terms)
    np.testing.assert_allclose(process.autocovariance(20), autocovariances(21, **terms), atol=1e-12)
    np.testing.assert_allclose(np.sort(np.abs(process.ar_roots)), [0.6**-0.25] * 4 + [2])


def test_simulation_starts_in_the_stationary_distribution():
    process = ba.ARMAProcess(ar=[0.95], ma=[0.5], constant=1)
    first = np.array([process.simulate(1, random_seed=seed)[0] for seed in range(4000)])
    assert first.mean() == pytest.approx(process.mean, abs=0.4)
    assert first.var() == pytest.approx(process.variance, rel=0.1)
    assert ba.ARMAProcess(sigma=2).simulate(50_000, df=6, random_seed=1).std() == pytest.approx(
        2, rel=0.03
    )


def test_unit_and_explosive_roots():
    walk = ba.ARMAProcess(ar=[1], constant=0.5)
    summed = ba.ARMAProcess(constant=0.5).simulate(30, d=1, random_seed=1)
    np.testing.assert_allclose(walk.simulate(30, random_seed=1), summed)
    explosive = ba.ARMAProcess(ar=[1.2]).simulate(150, random_seed=1)
    assert explosive[149] / explosive[148] == pytest.approx(1.2)
    with pytest.raises(ValueError, match="not stationary"):
        walk.acf(3)
    with pytest.raises(ValueError, match="overflows"):
        ba.ARMAProcess(ar=[3]).simulate(1000)
