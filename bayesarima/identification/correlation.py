"""Sample autocorrelations and partial autocorrelations, and how to read them."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesarima.data.checks import MAX_HORIZON, check_int
from bayesarima.data.series import read_series
from bayesarima.kernels.jit import Floats


def varying(values: Floats, needed: int = 3) -> Floats:
    """Trim missing ends, and refuse a series that is too short or constant."""
    seen = np.flatnonzero(~np.isnan(values))
    if len(seen) < needed:
        raise ValueError(f"y has {len(seen)} observed value(s), but at least {needed} are needed.")
    if is_constant(values):
        raise ValueError("y is constant, so there is nothing to measure. Check the differencing.")
    return values[seen[0] : seen[-1] + 1]


def is_constant(values: Floats, size: float | None = None) -> bool:
    """Tell whether values vary only by the rounding of numbers of the given size."""
    seen = values[~np.isnan(values)]
    if not len(seen):
        return True
    size = size or np.abs(seen).max()
    return bool(np.ptp(seen) <= 1e-12 * size)


def lagged_products(values: Floats, lags: int) -> Floats:
    """Sum ``x[t] * x[t + k]`` along the last axis, for k from 0."""
    # The sums are the inverse transform of |FFT(x)|^2, once zeros keep x from wrapping round.
    size = 2 ** int(values.shape[-1] + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(values, size)) ** 2, size)[..., : lags + 1]


def autocorrelations(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """Give the ACF from lag 1 along the last axis, and the number of complete pairs at each lag.

    Rows share one pattern of gaps. A lag's sum is divided by its pairs plus the lag, which without
    gaps is the length.
    """
    seen = ~np.isnan(values.reshape(-1, values.shape[-1])[0])
    centred = np.where(seen, values - np.nanmean(values, axis=-1, keepdims=True), 0.0)
    pairs = np.rint(lagged_products(seen.astype(float), lags))
    covariances = lagged_products(centred, lags) / (pairs + np.arange(lags + 1))
    correlations = np.clip(covariances[..., 1:] / covariances[..., :1], -1, 1)
    return np.where(pairs[1:] > 0, correlations, np.nan), pairs[1:]


def durbin_levinson(correlations: Floats) -> Floats:
    """Turn autocorrelations from lag 1 into partial autocorrelations.

    With phi the best predictor from k - 1 lags, and v its error variance over the series'::

        a_k   = (r_k - sum_j phi_j r_(k-j)) / v
        phi_j <- phi_j - a_k phi_(k-j),  and phi_k = a_k
        v     <- v (1 - a_k^2)
    """
    partials = np.empty(len(correlations))
    predictor = np.empty(0)
    variance = np.float64(1)
    for k, correlation in enumerate(correlations):
        with np.errstate(all="ignore"):
            partial = (correlation - predictor @ correlations[:k][::-1]) / variance
            predictor = np.append(predictor - partial * predictor[::-1], partial)
            variance *= 1 - partial**2
        partials[k] = partial
    return partials


def _prepare(y: Any, lags: int | None) -> tuple[Floats, int]:
    series = read_series(y, "y")
    values = varying(series.values)
    if lags is None:
        two_seasons = min(2 * series.timeline.period, len(values) // 3)
        usual = max(int(10 * np.log10(len(values))), two_seasons)
        lags = min(usual, len(values) - 1)
    if check_int("lags", lags, 1, MAX_HORIZON) >= len(values):
        raise ValueError(f"lags={lags} is too many for {len(values)} points. Use fewer lags.")
    return values, int(lags)


def _table(value: Floats, se: Floats, kind: str) -> pd.DataFrame:
    columns = {"value": value, "se": se, "t": value / se, "spike": np.abs(value / se) > 2}
    table = pd.DataFrame(columns, index=pd.RangeIndex(1, len(value) + 1, name="lag"))
    table.attrs["kind"] = kind
    return table


def acf(y: Any, lags: int | None = None) -> pd.DataFrame:
    r"""Compute the sample autocorrelation function, with Bartlett's standard errors.

    .. math:: s_k = \sqrt{(1 + 2 \sum_{j<k} r_j^2) / N}

    Parameters
    ----------
    y : array_like
        The series. With gaps, each lag uses its complete pairs; a lag with none is NaN.
    lags : int, optional
        The last lag. By default ``10 log10(N)``, or two seasons if that is more.

    Returns
    -------
    pandas.DataFrame
        Indexed by lag from 1, with ``value``, ``se``, ``t`` and ``spike`` (``|t| > 2``).
    """
    values, lags = _prepare(y, lags)
    value, pairs = autocorrelations(values, lags)
    earlier = np.append(0.0, np.nancumsum(value**2)[:-1])
    return _table(value, np.sqrt((1 + 2 * earlier) / (pairs + np.arange(1, lags + 1))), "ACF")


def pacf(y: Any, lags: int | None = None) -> pd.DataFrame:
    """Compute the sample partial autocorrelation function by the Durbin-Levinson recursion.

    Parameters
    ----------
    y : array_like
        The series. With gaps the sample ACF may be that of no process; it is then moved just far
        enough towards the ACF with the gaps at the mean, so values always lie within [-1, 1].
    lags : int, optional
        The last lag, as in :func:`acf`.

    Returns
    -------
    pandas.DataFrame
        Indexed by lag from 1, with ``value``, ``se`` (``1 / sqrt(N)``), ``t`` and ``spike``.
    """
    values, lags = _prepare(y, lags)
    paired, pairs = autocorrelations(values, lags)
    safe = autocorrelations(np.where(np.isnan(values), np.nanmean(values), values), lags)[0]
    for share in np.linspace(0, 1, 11):
        value = durbin_levinson((1 - share) * np.nan_to_num(paired) + share * safe)
        if np.all(np.abs(value) < 1):
            break
    return _table(np.clip(value, -1, 1), (pairs + np.arange(1, lags + 1)) ** -0.5, "PACF")


@dataclass(frozen=True)
class CorrelogramReading:
    """What an ACF or a PACF looks like. ``str`` gives it in words.

    Attributes
    ----------
    pattern : str
        ``"no spikes"``, ``"cuts off"``, ``"dies down"`` or ``"dies down slowly"``.
    lag : int or None
        The lag after which it cuts off.
    spikes : tuple of int
        Every lag with ``|t| > 2``.
    """

    pattern: Literal["no spikes", "cuts off", "dies down", "dies down slowly"]
    lag: int | None
    spikes: tuple[int, ...]

    def __str__(self) -> str:
        return self.pattern if self.lag is None else f"cuts off after lag {self.lag}"


def read_correlogram(table: pd.DataFrame) -> CorrelogramReading:
    """Say whether an ACF or a PACF cuts off after some lag, or dies down.

    It cuts off if the value after its last spike is nearer to zero than to a steady decay. One lag
    in twenty spikes by chance, so a spike that does not follow others counts only if it stands out
    among all the lags at the 5% level, or if there are many. This is a rule of thumb: look at
    :func:`plot_series` too.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`acf` or :func:`pacf`.

    Returns
    -------
    CorrelogramReading
        An ACF that cuts off after lag q suggests MA(q), a PACF that cuts off after lag p suggests
        AR(p), and an ACF that dies down slowly suggests differencing.
    """
    if not isinstance(table, pd.DataFrame) or not {"value", "t", "spike"} <= set(table.columns):
        raise TypeError("table must be the result of ba.acf or ba.pacf.")
    value = table["value"].fillna(0).to_numpy()
    spike = table["spike"].to_numpy(dtype=bool)
    spikes = tuple(map(int, table.index[spike]))
    if len(value) >= 5 and value[0] > 0.85 and value[:10].min() > 0.2:
        return CorrelogramReading("dies down slowly", None, spikes)
    strong = np.abs(table["t"].to_numpy()) > NormalDist().inv_cdf(1 - 0.025 / len(table))
    last = int(np.flatnonzero(strong).max(initial=-1)) + 1
    while last < len(spike) and spike[last]:
        last += 1
    if last == 0:
        return CorrelogramReading("no spikes", None, spikes)
    if last == len(value) or spike[last:].sum() > 1 + 0.15 * (len(value) - last):
        return CorrelogramReading("dies down", None, spikes)
    size = np.abs(value)
    final = size[last - 1]
    following = size[last]
    largest = size[:last].max()
    decay = size[0] if last == 1 else (final / largest) ** (1 / (last - 1))
    fading = spike[:last].sum() >= 3 and final < largest / 2 and following > final / 4
    if fading or following > max(decay * final / 2, table["se"].iloc[last]):
        return CorrelogramReading("dies down", None, spikes)
    return CorrelogramReading("cuts off", int(table.index[last - 1]), spikes)
