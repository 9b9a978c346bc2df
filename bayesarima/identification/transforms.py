"""The Box-Cox transform."""

from typing import Any

import numpy as np
import pandas as pd

from bayesarima.data.checks import check_number
from bayesarima.data.frames import from_foreign
from bayesarima.data.labels import show
from bayesarima.data.series import read_series
from bayesarima.data.transforms import box_cox, check_positive, guerrero_lambda, inverse_box_cox
from bayesarima.identification.differencing import period_of


def _as_floats(y: Any) -> Any:
    """Make floats, keeping any labels."""
    y = from_foreign(y, "y")
    try:
        if hasattr(y, "coords") or hasattr(y, "iloc"):
            return y.astype(float)
        return np.asarray(y, float)
    except (ValueError, TypeError) as error:
        raise ValueError(f"y must hold numbers, with NaN where missing: {error}") from error


def boxcox(y: Any, lam: float) -> Any:
    """Apply the Box-Cox transform: ``(y**lam - 1) / lam``, or ``log(y)`` where ``lam`` is 0.

    Parameters
    ----------
    y : array_like
        Positive values of any shape, or zeros too if ``lam`` is above 0; NaN stays NaN.
    lam : float
        The parameter, such as :func:`guerrero` gives.

    Returns
    -------
    array_like
        With the shape and the labels of ``y``.
    """
    values = _as_floats(y)
    lam = check_number("lam", lam)
    flat = np.ravel(values)
    too_low = flat < 0 if lam > 0 else flat <= 0
    bad = too_low | np.isinf(flat)
    if bad.any():
        first = int(np.argmax(bad))
        where = show(values.index[first]) if isinstance(values, pd.Series) else f"position {first}"
        raise ValueError(
            f"A Box-Cox transform needs positive, finite values, but y is {flat[first]:g} at "
            f"{where}. Add a constant to the series; a lam above 0 admits zeros."
        )
    return box_cox(values, lam)


def inv_boxcox(y: Any, lam: float) -> Any:
    """Undo :func:`boxcox`.

    Parameters
    ----------
    y : array_like
        Transformed values. Past ``-1 / lam``, the end of the transform's range, they give 0 for
        a positive ``lam`` and infinity for a negative one.
    lam : float
        The parameter.

    Returns
    -------
    array_like
        With the shape and the labels of ``y``.
    """
    return inverse_box_cox(_as_floats(y), check_number("lam", lam))


def guerrero(
    y: Any, period: int | None = None, *, lower: float = -1.0, upper: float = 2.0
) -> float:
    """Choose the Box-Cox lambda that best evens out the variance, by Guerrero's method.

    Parameters
    ----------
    y : array_like
        A positive series. Gaps are allowed, and so are zeros, which keep the answer above 0.
        With two periods of data or fewer the answer is 1.
    period : int, optional
        The length of the stretches that are compared; by default the index's period, or 2.
    lower, upper : float, default -1 and 2
        The range to search.

    Returns
    -------
    float
    """
    series = read_series(y, "y")
    if np.isnan(series.values).all():
        raise ValueError("y has no observed values, but at least 1 is needed.")
    lower = check_number("lower", lower, -10, 10)
    upper = check_number("upper", upper, lower, 10)
    check_positive(series, "y", zeros=upper > 0)
    return guerrero_lambda(series.values, period_of(series, period), lower, upper)
