"""Tests for unit roots and for leftover autocorrelation."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesarima.data.checks import MAX_HORIZON, check_choice, check_int, check_number
from bayesarima.data.series import read_series
from bayesarima.identification.correlation import autocorrelations, is_constant, varying
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ignoring

# statsmodels' names for the deterministic terms: a constant, and a trend in time.
_TERMS = {"level": "c", "linear": "ct"}


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    name : str
        The test.
    statistic, pvalue : float
        Its statistic and p-value.
    lags : int
        The number of lags used.
    reject : bool
        Whether the null hypothesis is rejected at ``alpha``.
    conclusion : str
        The result in words.
    bound : {"<", ">"} or None
        Set where the p-value lies beyond the test's table: it is then below, or above, ``pvalue``.
    """

    name: str
    statistic: float
    pvalue: float
    lags: int
    reject: bool
    conclusion: str
    bound: Literal["<", ">"] | None = None

    def __repr__(self) -> str:
        lags = "" if self.name == "Jarque-Bera" else f", {self.lags} lags"
        return (
            f"{self.name}: statistic {self.statistic:.4g}, "
            f"p {self.bound or '='} {self.pvalue:.3g}{lags}. {self.conclusion}"
        )


def _standardised(values: Floats, trend: str, test: str) -> Floats:
    check_choice("trend", trend, ("level", "linear"))
    regresses = test == "ADF" or trend == "linear"  # on lags or on time
    if regresses and np.isnan(values).any():
        raise ValueError(
            f"y has gaps, which this {test} test cannot take. Test a complete stretch, or use "
            "ba.kpss with trend='level'."
        )
    values = values[~np.isnan(values)]
    if regresses and is_constant(np.diff(values), np.abs(values).max()):
        raise ValueError("y is an exact straight line, so there is nothing to test.")
    return (values - values.mean()) / values.std()


def kpss_of(values: Floats, lags: int | None, trend: str, alpha: float) -> HypothesisTest:
    """Run :func:`kpss` on checked values."""
    from statsmodels.tsa import stattools

    values = _standardised(values, trend, "KPSS")
    usual = min(int(4 * (len(values) / 100) ** 0.25), len(values) - 1)
    lags = usual if lags is None else check_int("lags", lags, 0, len(values) - 1)
    with ignoring():  # of a p-value beyond the table, which ``bound`` reports
        statistic, pvalue, _, table = stattools.kpss(values, _TERMS[trend], lags)
    bound: Literal["<", ">"] | None = None
    if statistic > table["1%"]:
        bound = "<"
    elif statistic < table["10%"]:
        bound = ">"
    reject = bool(pvalue < alpha or bound == "<")
    about = "" if trend == "level" else " about a line"
    conclusion = (
        f"The series is not stationary{about}; consider differencing it."
        if reject
        else f"There is no evidence against stationarity{about}."
    )
    return HypothesisTest("KPSS", float(statistic), float(pvalue), lags, reject, conclusion, bound)


def check_kpss_alpha(alpha: Any) -> float:
    """Check a significance level against the range of the KPSS table."""
    if not 0.01 <= check_number("alpha", alpha) <= 0.1:
        raise ValueError(f"alpha={alpha} is outside the KPSS table. Use 0.01 to 0.1.")
    return float(alpha)


def kpss(
    y: Any,
    lags: int | None = None,
    *,
    trend: Literal["level", "linear"] = "level",
    alpha: float = 0.05,
) -> HypothesisTest:
    """Run the KPSS test, whose null hypothesis is that the series is stationary.

    Parameters
    ----------
    y : array_like
        The series. The level test skips gaps.
    lags : int, optional
        The lags of the long-run variance; by default ``trunc(4 (n / 100)**0.25)``, as in R's urca.
    trend : {"level", "linear"}, default "level"
        What the series is stationary about under the null hypothesis.
    alpha : float, default 0.05
        The significance level of the conclusion, from 0.01 to 0.1.

    Returns
    -------
    HypothesisTest
        The table runs from p = 0.01 to 0.1; beyond it ``bound`` is set.
    """
    return kpss_of(varying(read_series(y, "y").values), lags, trend, check_kpss_alpha(alpha))


def adf(
    y: Any,
    lags: int | None = None,
    *,
    trend: Literal["level", "linear"] = "level",
    alpha: float = 0.05,
) -> HypothesisTest:
    """Run the augmented Dickey-Fuller test, whose null hypothesis is a unit root.

    Parameters
    ----------
    y : array_like
        The series, without gaps.
    lags : int, optional
        The number of lagged differences; by default chosen by AIC.
    trend : {"level", "linear"}, default "level"
        What the series is stationary about under the alternative.
    alpha : float, default 0.05
        The significance level of the conclusion.

    Returns
    -------
    HypothesisTest
        With MacKinnon's approximate p-value.
    """
    from statsmodels.tsa import stattools

    alpha = check_number("alpha", alpha, 0, 1)
    values = _standardised(varying(read_series(y, "y").values, 8), trend, "ADF")
    terms = _TERMS[trend]
    if lags is not None:
        lags = check_int("lags", lags, 0, len(values) // 2 - len(terms) - 1)
    with ignoring():
        found = tuple(stattools.adfuller(values, lags, terms, "AIC" if lags is None else None))
    statistic = float(found[0])
    pvalue = float(found[1])
    lags_used = int(found[2])
    if not np.isfinite(statistic):
        raise ValueError("y follows its lags exactly, so there is nothing to test. Use fewer lags.")
    conclusion = (
        "A unit root is rejected: the series looks stationary."
        if pvalue < alpha
        else "A unit root cannot be rejected; consider differencing the series."
    )
    return HypothesisTest("ADF", statistic, pvalue, lags_used, pvalue < alpha, conclusion)


def usual_lags(length: int, period: int, fitted: int) -> int:
    """Give 10 lags, or two seasons, within a fifth of the length and above those fitted."""
    lags = 2 * period if period > 1 else 10
    lags = min(lags, length // 5)
    lags = max(lags, fitted + 3)
    return min(lags, length - 1)


def ljung_box(
    y: Any, lags: int | None = None, fitted: int = 0, *, alpha: float = 0.05
) -> HypothesisTest:
    r"""Run the Ljung-Box test, whose null hypothesis is white noise.

    .. math:: Q = N (N + 2) \sum_{k=1}^{\text{lags}} r_k^2 / (N - k)

    Parameters
    ----------
    y : array_like
        A series or residuals. With gaps, each lag is weighted by its complete pairs.
    lags : int, optional
        The last lag; by default 10, or two seasons, but at most a fifth of the length.
    fitted : int, default 0
        The number of ARMA coefficients that were estimated, taken off the degrees of freedom.
    alpha : float, default 0.05
        The significance level of the conclusion.

    Returns
    -------
    HypothesisTest
    """
    from scipy.special import chdtrc

    series = read_series(y, "y")
    fitted = check_int("fitted", fitted)
    values = varying(series.values)
    alpha = check_number("alpha", alpha, 0, 1)
    n = int(np.count_nonzero(~np.isnan(values)))
    if lags is None:
        lags = usual_lags(n, series.timeline.period, fitted)
    lags = check_int("lags", lags, 1, min(MAX_HORIZON, len(values) - 1))
    correlations, pairs = autocorrelations(values, lags)
    freedom = np.count_nonzero(pairs) - fitted
    if freedom < 1:
        raise ValueError(
            f"lags={lags} leaves no degrees of freedom after fitted={fitted}. Use more lags."
        )
    # With n_k pairs at lag k, Q = (N + 2) / N * sum_k r_k^2 (n_k + k)^2 / n_k. Without gaps,
    # n_k = N - k.
    weights = (pairs + np.arange(1, lags + 1)) ** 2 / np.maximum(pairs, 1)
    statistic = float((n + 2) / n * np.nansum(weights * correlations**2))
    pvalue = float(chdtrc(freedom, statistic))
    conclusion = (
        "There is autocorrelation: this is not white noise."
        if pvalue < alpha
        else "There is no evidence of autocorrelation: this looks like white noise."
    )
    return HypothesisTest("Ljung-Box", statistic, pvalue, lags, pvalue < alpha, conclusion)
