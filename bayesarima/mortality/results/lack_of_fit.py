"""What a surface with no misfit term misses at each age, year after year."""

import numpy as np

from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.event_years import EventYears
from bayesarima.mortality.terms.rough_events import ordinary_table

_NEAREST = 3


def lasting_ratios(data: Table, events: tuple[EventYears, ...], fitted: Floats) -> Floats:
    """Give each cell the deaths over the fitted deaths at its age, in the nearest ordinary years.

    A cell's own year is not among them. The ratios are shrunk to 1 by their chance error, and
    wholly where the residuals of one year say nothing of the next.
    """
    used = ordinary_table(data, events).used
    deaths = np.where(used, data.counts[0], 0.0)
    expected = np.where(used, data.counts[1] * fitted, 0.0)
    times = np.arange(len(used))
    ordinary = np.flatnonzero(used.any(axis=1))
    distance = np.abs(times[:, None] - ordinary)
    order = np.argsort(np.where(distance, distance, len(times)), axis=1, kind="stable")
    near = ordinary[order[:, : min(_NEAREST, len(ordinary) - 1)]]
    size = expected[near].sum(axis=1)
    gap = deaths[near].sum(axis=1) - size
    # A cell's chance error stops mattering below 10%.
    weights = 1 / (1 + 0.01 * expected)
    products = weights * (deaths - expected) * gap / np.maximum(size, 1)
    variance = max(products.sum() / (weights * expected).sum(), 0)
    return 1 + variance * gap / (1 + variance * size)
