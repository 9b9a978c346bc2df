"""Robust z-scores, the size at which one is extreme, and the words that report it."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from bayesarima.kernels.jit import Floats

#: Fewer values than this cannot tell an extreme one from their own spread.
FEWEST = 5
_KEPT = 0.8
#: No point of a series with a smaller robust z-score counts as extreme.
LEAST_Z = 5.0
_FALSE_ALARMS = 0.005
# By simulation, the z-scores of n normal values have the tails of a t with 0.6 n + 6 degrees of
# freedom, or 0.6 n where there are too few to trim.
_EFFICIENCY = 0.6
_EXTRA_FREEDOM = 6
_TRIMMABLE = 8
_NAMED = 5


def centre_and_spread(values: Floats) -> tuple[float, float]:
    """Give the median, and the sd judged from the four fifths of the values nearest to it."""
    ordered = np.sort(values)
    centre = (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
    kept = int(np.ceil(_KEPT * len(values)))
    squares = np.partition((values - centre) ** 2, kept - 1)[:kept]
    # The central share p of a standard normal ends at z, and has the variance 1 - 2 z phi(z) / p.
    share = kept / (len(values) + 1)
    normal = NormalDist()
    edge = normal.inv_cdf((1 + share) / 2)
    trimmed_variance = 1 - 2 * edge * normal.pdf(edge) / share
    return centre, float(np.sqrt(squares.mean() / trimmed_variance))


def extreme_z(freedom: int, tested: int) -> float:
    """Give the robust z-score that the largest of ``tested`` normal residuals seldom passes.

    ``freedom`` counts the degrees of freedom of all the residuals behind their spread.
    """
    from scipy.special import stdtrit

    t_freedom = _EFFICIENCY * freedom
    if freedom >= _TRIMMABLE:
        t_freedom += _EXTRA_FREEDOM
    return -float(stdtrit(t_freedom, _FALSE_ALARMS / (2 * tested)))


def listing(labels: Sequence[str], z: Floats) -> str:
    """Name the first, the last and the most extreme points in order, with their z-scores."""
    if not len(z):
        return "none"
    largest = np.argsort(-np.abs(z), kind="stable")[:_NAMED]
    shown = sorted({0, *largest.tolist(), len(z) - 1})
    words = ", ".join(f"{labels[i]} (z = {z[i]:.3g})" for i in shown)
    if len(z) > len(shown):
        words += f" and {len(z) - len(shown)} more"
    return words
