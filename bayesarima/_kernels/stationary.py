"""The stationary start of an ARMA process with unit shocks, and its reverse pass.

The state has r = max(p, q + 1) elements, of which the first is the series. A step shifts the state
up by one, adds ``phi`` times the first element, and adds (1, ``theta``) times a shock. All that
the filters need of its covariance is the first column, which costs O(r**2).
"""

import numpy as np

from bayesarima._kernels.jit import Floats, kernel

# The filters subtract variances, so a larger one would leave too few digits.
MAX_VARIANCE = 1e13

Moments = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


@kernel
def state_covariance(phi: Floats, theta: Floats) -> tuple[bool, Floats, Moments]:
    """Give whether the process is stationary, the column padded with a 0, and the working."""
    p, q = len(phi), len(theta)
    # For short series allocations cost more than the arithmetic, so all share one.
    space = np.zeros(p * p + 2 * p + 4 * q + 5 + max(p, q + 1) + 1)
    table, space = space[: p * p].reshape((p, p)), space[p * p :]  # row k predicts from k + 1 lags
    pure, space = space[: p + q + 1], space[p + q + 1 :]  # autocovariances without the MA part
    products, space = space[: q + 1], space[q + 1 :]  # autocovariances of the MA part alone
    gamma, space = space[: p + 1], space[p + 1 :]
    psi, ma, column = space[: q + 1], space[q + 1 : 2 * q + 2], space[2 * q + 2 :]
    ma[0] = 1.0
    working = (table, pure, products, gamma, psi, ma)
    for j in range(q):
        ma[j + 1] = theta[j]
    for j in range(p):
        table[p - 1, j] = phi[j]
    pure[0] = 1.0
    for k in range(p - 1, -1, -1):
        kappa = table[k, k]
        if not abs(kappa) < 1.0:
            return False, column, working
        scale = 1.0 / (1.0 - kappa * kappa)
        pure[0] *= scale
        for j in range(k):
            table[k - 1, j] = (table[k, j] + kappa * table[k, k - 1 - j]) * scale
    for lag in range(1, p + q + 1):
        k = min(lag, p)
        for j in range(k):
            pure[lag] += table[k - 1, j] * pure[lag - 1 - j]
    for j in range(q + 1):
        if ma[j] != 0.0:
            for lag in range(q + 1 - j):
                products[lag] += ma[j] * ma[j + lag]
        psi[j] = ma[j]
        for i in range(min(j, p)):
            psi[j] += phi[i] * psi[j - 1 - i]
    for lag in range(p + 1):
        for j in range(-q, q + 1):
            gamma[lag] += products[abs(j)] * pure[abs(lag + j)]
    for k in range(p):
        for j in range(k + 1):
            column[j] += phi[k] * gamma[k + 1 - j]
    for k in range(q + 1):
        if ma[k] != 0.0:
            for j in range(k + 1):
                column[j] += ma[k] * psi[k - j]
    return pure[0] < MAX_VARIANCE and 0.999 < column[0] < MAX_VARIANCE, column, working


@kernel
def state_covariance_reverse(
    phi: Floats, working: Moments, column_bar: Floats, phi_bar: Floats, ma_bar: Floats
) -> None:
    """Add to ``phi_bar`` and to ``ma_bar``, which starts at lag 0."""
    table, pure, products, gamma, psi, ma = working
    p, q = len(phi), len(ma) - 1
    table_bar, pure_bar = np.zeros((p, p)), np.zeros(p + q + 1)
    products_bar, gamma_bar, psi_bar = np.zeros(q + 1), np.zeros(p + 1), np.zeros(q + 1)
    for k in range(q + 1):
        for j in range(k + 1):
            ma_bar[k] += column_bar[j] * psi[k - j]
            psi_bar[k - j] += column_bar[j] * ma[k]
    for k in range(p):
        for j in range(k + 1):
            phi_bar[k] += column_bar[j] * gamma[k + 1 - j]
            gamma_bar[k + 1 - j] += column_bar[j] * phi[k]
    for lag in range(p + 1):
        for j in range(-q, q + 1):
            products_bar[abs(j)] += gamma_bar[lag] * pure[abs(lag + j)]
            pure_bar[abs(lag + j)] += gamma_bar[lag] * products[abs(j)]
    for j in range(q, -1, -1):
        ma_bar[j] += psi_bar[j]
        for i in range(min(j, p)):
            phi_bar[i] += psi_bar[j] * psi[j - 1 - i]
            psi_bar[j - 1 - i] += psi_bar[j] * phi[i]
        if ma[j] != 0.0:
            for i in range(q + 1):
                ma_bar[i] += products_bar[abs(i - j)] * ma[j]
            ma_bar[j] += products_bar[0] * ma[j]
    if p == 0:
        return
    for lag in range(p + q, 0, -1):
        k = min(lag, p)
        for j in range(k):
            table_bar[k - 1, j] += pure_bar[lag] * pure[lag - 1 - j]
            pure_bar[lag - 1 - j] += pure_bar[lag] * table[k - 1, j]
    for k in range(p):
        kappa = table[k, k]
        scale = 1.0 / (1.0 - kappa * kappa)
        kappa_bar = 2.0 * kappa * scale * pure[0] * pure_bar[0]
        for j in range(k):
            bar = table_bar[k - 1, j] * scale
            table_bar[k, j] += bar
            table_bar[k, k - 1 - j] += bar * kappa
            kappa_bar += bar * (table[k, k - 1 - j] + 2.0 * kappa * table[k - 1, j])
        table_bar[k, k] += kappa_bar
    for j in range(p):
        phi_bar[j] += table_bar[p - 1, j]
