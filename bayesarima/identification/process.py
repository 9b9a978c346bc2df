"""The theory of an ARMA process whose coefficients are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.checks import (
    MAX_HORIZON,
    MAX_LENGTH,
    Seed,
    check_int,
    check_number,
    generator,
)
from bayesarima.identification.correlation import durbin_levinson
from bayesarima.interrupts import Interruptible
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.kernels.polynomials import differencing_polynomial, expand, inverse_roots
from bayesarima.kernels.prediction import colour
from bayesarima.kernels.stationary import state_covariance

# Rounding moves a double unit root by about the square root of the machine's precision.
_UNIT = 1 - 1e-7


def _impulse(length: int) -> Floats:
    values = np.zeros(length)
    values[0] = 1.0
    return values


def _filter(numerator: Any, denominator: Any, values: Floats) -> Floats:
    """Apply ``numerator(B) / denominator(B)``, starting from zeros."""
    from scipy.signal import lfilter

    return lfilter(numerator, denominator, values)


def _by_lag(values: Floats, name: str, first: int) -> pd.Series:
    return pd.Series(values, index=pd.RangeIndex(first, first + len(values), name="lag"), name=name)


@dataclass(frozen=True)
class ARMAProcess(Interruptible):
    r"""An ARMA process with known coefficients.

    .. math:: \phi(B) \Phi(B^m) y_t = c + \theta(B) \Theta(B^m) e_t

    Parameters
    ----------
    ar, ma, seasonal_ar, seasonal_ma : sequence of float, optional
        Coefficients from lag 1. AR polynomials have minus signs and MA polynomials plus signs.
    period : int, default 1
        The seasonal period m.
    constant : float, default 0
        The constant c, which is not the mean.
    sigma : float, default 1
        The shocks' standard deviation.

    Examples
    --------
    >>> import bayesarima as ba
    >>> ba.ARMAProcess(ar=[0.5], constant=1.0).mean
    2.0
    """

    ar: Any = ()
    ma: Any = ()
    seasonal_ar: Any = ()
    seasonal_ma: Any = ()
    period: int = 1
    constant: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "period": check_int("period", self.period, 1, MAX_HORIZON),
            "constant": check_number("constant", self.constant),
            "sigma": check_number("sigma", self.sigma, 0),
        }
        m = checked["period"]
        for name, lag in {"ar": 1, "ma": 1, "seasonal_ar": m, "seasonal_ma": m}.items():
            given = () if getattr(self, name) is None else getattr(self, name)
            checked[name] = tuple(check_number(name, x) for x in np.atleast_1d(given).tolist())
            check_int(f"the longest lag of {name}", len(checked[name]) * lag, 0, 2000)
        if (checked["seasonal_ar"] or checked["seasonal_ma"]) and self.period < 2:
            raise ValueError("Seasonal coefficients need a period of at least 2. Give period.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _arrays(self) -> tuple[Floats, Ints]:
        blocks = self.ar, self.ma, self.seasonal_ar, self.seasonal_ma
        coefficients = np.array([value for block in blocks for value in block], dtype=float)
        orders = np.array([*map(len, blocks), self.period])
        return coefficients, orders

    def _polynomials(self) -> tuple[Floats, Floats]:
        phi, theta = expand(*self._arrays())
        return np.append(1.0, -phi), np.append(1.0, theta)

    def _roots(self, plain: Any, seasonal: Any, sign: float) -> np.ndarray:
        inverse = np.append(inverse_roots(plain, sign), inverse_roots(seasonal, sign, self.period))
        return 1 / inverse[inverse != 0]

    @property
    def ar_roots(self) -> np.ndarray:
        """The roots of the whole AR polynomial."""
        return self._roots(self.ar, self.seasonal_ar, -1)

    @property
    def ma_roots(self) -> np.ndarray:
        """The roots of the whole MA polynomial."""
        return self._roots(self.ma, self.seasonal_ma, 1)

    @property
    def is_stationary(self) -> bool:
        """Whether all AR roots lie outside the unit circle."""
        return bool(np.all(np.abs(self.ar_roots) * _UNIT > 1))

    @property
    def is_invertible(self) -> bool:
        """Whether all MA roots lie outside the unit circle."""
        return bool(np.all(np.abs(self.ma_roots) * _UNIT > 1))

    def _need_stationary(self, what: str) -> None:
        if not self.is_stationary:
            raise ValueError(f"This process is not stationary, so it has no {what}.")

    @property
    def mean(self) -> float:
        """The stationary mean, ``c / (phi(1) Phi(1))``."""
        self._need_stationary("mean")
        ar, _ = self._polynomials()
        return float(self.constant / ar.sum())

    @property
    def variance(self) -> float:
        """The stationary variance."""
        return float(self.autocovariance(0).iloc[0])

    def autocovariance(self, lags: int) -> pd.Series:
        """Give the autocovariances at the lags 0 to ``lags``."""
        self._need_stationary("autocovariances")
        phi, theta = expand(*self._arrays())
        usable, start = state_covariance(phi, theta)
        if not usable:
            raise ValueError("This process is too near a unit root to compute its autocovariances.")
        # The state's covariance with today's value is moved on, a lag a step, by the AR part.
        zeros = np.zeros(check_int("lags", lags, 0, MAX_LENGTH))
        padded = np.append(start.column, zeros)[: lags + 1]
        values = self.sigma**2 * _filter([1.0], np.append(1.0, -phi), padded)
        return _by_lag(values, "autocovariance", 0)

    def acf(self, lags: int) -> pd.Series:
        """Give the autocorrelations at the lags 1 to ``lags``."""
        covariances = self.autocovariance(check_int("lags", lags, 1)).to_numpy()
        return _by_lag(covariances[1:] / covariances[0], "acf", 1)

    def pacf(self, lags: int) -> pd.Series:
        """Give the partial autocorrelations at the lags 1 to ``lags``."""
        correlations = self.acf(check_int("lags", lags, 1, MAX_HORIZON)).to_numpy()
        return _by_lag(durbin_levinson(correlations), "pacf", 1)

    def psi_weights(self, lags: int) -> pd.Series:
        """Give the MA form's weights at the lags 0 to ``lags``: the response to one shock."""
        impulse = _impulse(check_int("lags", lags, 0, MAX_LENGTH) + 1)
        ar, ma = self._polynomials()
        # psi(B) = ma(B) / ar(B)
        return _by_lag(_filter(ma, ar, impulse), "psi", 0)

    def pi_weights(self, lags: int) -> pd.Series:
        """Give the weights of ``y_t = sum(pi_j y_(t-j)) + e_t`` at the lags 1 to ``lags``."""
        if not self.is_invertible:
            raise ValueError("This process is not invertible, so it has no AR form.")
        impulse = _impulse(check_int("lags", lags, 1, MAX_LENGTH) + 1)
        ar, ma = self._polynomials()
        # 1 - sum_j pi_j B^j = ar(B) / ma(B)
        return _by_lag(-_filter(ar, ma, impulse)[1:], "pi", 1)

    def simulate(
        self,
        n: int,
        *,
        d: int = 0,
        seasonal_d: int = 0,
        df: float | None = None,
        random_seed: Seed = None,
    ) -> pd.Series:
        """Simulate the process, or a series whose differences follow it.

        A stationary process starts in its stationary distribution. One with unit or explosive
        roots starts from zeros, and so do the sums that undo differencing.

        Parameters
        ----------
        n : int
            The length.
        d, seasonal_d : int, default 0
            The numbers of plain and seasonal differences that give the process back.
        df : float, optional
            Use Student's t shocks with these degrees of freedom (above 2), scaled to ``sigma``.
        random_seed : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        pandas.Series
        """
        n = check_int("n", n, 1, MAX_LENGTH)
        rng = generator(random_seed)
        if df is None:
            shocks = self.sigma * rng.standard_normal(n)
        else:
            # The variance of Student's t is df / (df - 2).
            shocks = self.sigma * rng.standard_t(check_number("df", df, 2), n) * np.sqrt(1 - 2 / df)
        return self._driven_by(shocks, d, seasonal_d)

    def _driven_by(self, shocks: Floats, d: Any, seasonal_d: Any) -> pd.Series:
        d = check_int("d", d, 0, 10)
        seasonal_d = check_int("seasonal_d", seasonal_d, 0, 10)
        if seasonal_d and self.period < 2:
            raise ValueError("A seasonal difference needs a period of at least 2. Give period.")
        n = len(shocks)
        values = np.full(n, np.nan)
        if self.is_stationary:
            colour(*self._arrays(), values, 0, shocks)
            values += self.mean
        if np.isnan(values).any():
            # y = (c + ma(B) e) / ar(B)
            ar, ma = self._polynomials()
            values = _filter([1.0], ar, self.constant + _filter(ma, [1.0], shocks))
        values = _filter([1.0], differencing_polynomial(d, seasonal_d, self.period), values)
        if not np.isfinite(values).all():
            raise ValueError(
                f"This explosive process overflows within n={n} steps. Use a smaller n."
            )
        return pd.Series(values, name="y")
