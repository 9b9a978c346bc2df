"""ARIMA densities from dense matrices, sharing no code with the package."""

import numpy as np
from scipy import linalg, stats


def lag_polynomial(plain, seasonal, period, sign):
    spread = np.zeros(len(seasonal) * period + 1)
    spread[0] = 1
    spread[period::period] = sign * np.asarray(seasonal, dtype=float)
    return np.convolve(np.append(1, sign * np.asarray(plain, dtype=float)), spread)


def differencing(d, seasonal_d, period):
    out = np.ones(1)
    for lag in [1] * d + [period] * seasonal_d:
        out = np.convolve(out, lag_polynomial([], [1], lag, -1))
    return out


def autocovariances(n, ar=(), ma=(), seasonal_ar=(), seasonal_ma=(), period=1):
    """Solve the discrete Lyapunov equation of the companion form."""
    phi = -lag_polynomial(ar, seasonal_ar, period, -1)[1:]
    theta = lag_polynomial(ma, seasonal_ma, period, 1)
    size = max(len(phi), len(theta))
    step, load = np.eye(size, k=1), np.zeros(size)
    step[: len(phi), 0], load[: len(theta)] = phi, theta
    column = linalg.solve_discrete_lyapunov(step, np.outer(load, load), method="direct")[:, 0]
    out = np.empty(n)
    for lag in range(n):
        out[lag], column = column[0], step @ column
    return out


class Dense:
    """y = (free sequences) + (integrated ARMA), conditional on the points that fix the first."""

    def __init__(self, y, *, d=0, seasonal_d=0, period=1, sigma=1.0, mu=0.0, **arma):
        self.y = np.asarray(y, dtype=float)
        n, delta = len(y), differencing(d, seasonal_d, period)
        degree = len(delta) - 1
        forward = np.eye(n)
        for t in range(degree, n):
            forward[t, t - degree : t + 1] = delta[::-1]
        backward = np.linalg.inv(forward)
        free, summed = backward[:, :degree], backward[:, degree:]
        self.start = []
        for t in np.flatnonzero(~np.isnan(self.y)):
            if degree and np.linalg.matrix_rank(free[[*self.start, t]]) > len(self.start):
                self.start.append(t)
        self.identified = len(self.start) == degree
        self.scored = np.setdiff1d(np.flatnonzero(~np.isnan(self.y)), self.start)
        carry = free @ np.linalg.pinv(free[self.start]) if degree else free
        loading = summed - carry @ summed[self.start]
        self.mean = carry @ self.y[self.start] + mu * loading.sum(axis=1)
        arma_cov = linalg.toeplitz(autocovariances(n - degree, period=period, **arma))
        # The covariance is root @ root.T; forming it would square its condition number.
        self.root = sigma * loading @ np.linalg.cholesky(arma_cov)
        self.axes, upper = np.linalg.qr(self.root[self.scored].T)
        self.sd = np.abs(np.diag(upper))
        self.white = linalg.solve_triangular(upper.T, (self.y - self.mean)[self.scored], lower=True)

    def terms(self):
        """One-step log densities of the scored points."""
        return stats.norm.logpdf(self.white) - np.log(self.sd)

    def loglik(self):
        return self.terms().sum()

    def conditional(self, times):
        """Mean and covariance of unobserved points given all the observed ones."""
        explained = self.root[times] @ self.axes
        left = self.root[times] - explained @ self.axes.T
        return self.mean[times] + explained @ self.white, left @ left.T
