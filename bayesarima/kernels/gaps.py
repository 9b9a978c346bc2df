"""Plan, from the pattern of missing values alone, how the likelihood integrates them out.

Each gap is filled with any number, and the error of that filling is an unknown with a flat prior.
A few such unknowns are cheapest as extra regressors; many are cheapest inside a Kalman filter,
which keeps the cost linear in the length. Both ways are *stepwise*: they give each one-step error.
Where only the sum of the terms is wanted, ``banded`` is often quicker than either.

The first observations that fix the level, slope and seasonal pattern which differencing removes
are the *start-up* points. The likelihood is conditional on them. Without gaps they are the first
d + D m points; a gap among those promotes the next observation that carries the same information.
"""

from typing import NamedTuple

import numpy as np

from bayesarima.kernels.jit import Bools, Floats, Ints, Whole, kernel


class Gaps(NamedTuple):
    """What the likelihood needs to know of the gaps."""

    slot: Ints
    loading: Floats  # has no columns where the Kalman filter is not used
    rows: int  # the number of regressors
    times: Ints  # of all gaps, before differencing; empty to insist on a stepwise way
    polynomial: Floats
    log_det: float  # what the regressors' units add to that of the gaps' precision matrix


class GapPlan(NamedTuple):
    """The unknowns that are regressors, and those that the Kalman filter carries."""

    basis: Floats  # a row for each regressor: its effect on the filled series
    pivots: Ints  # the first difference that each row changes, by exactly 1 or -1; ascending
    scored: Bools  # the points with a term in the likelihood: observed, and not start-up
    gaps: Gaps


@kernel
def stepwise(gaps: Gaps, steps: Whole) -> Gaps:
    """Keep the first differences, and insist on a stepwise way."""
    slot, loading = gaps.slot[:steps], gaps.loading[:steps]
    return Gaps(slot, loading, gaps.rows, gaps.times[:0], gaps.polynomial, gaps.log_det)


@kernel
def stepwise_cost(r: Whole, slots: Whole, regressors: Whole, rows: Whole) -> float:
    """Give a step's cost, in about nanoseconds, for a state of size r and some other rows."""
    return (slots > 0) * (r + slots + 8) ** 2 + (regressors + rows) * (r + 8 + regressors / 2)


@kernel
def _slots_needed(missing: Bools, degree: int) -> tuple[int, int]:
    """Count the gaps after the first ``degree`` points, and the most in ``degree`` steps."""
    count, inside, most = 0, 0, 1
    for t in range(degree, len(missing)):
        count += missing[t]
        inside += missing[t]
        if t >= 2 * degree:
            inside -= missing[t - degree]
        most = max(most, inside)
    return count, most


@kernel
def choose_slots(missing: Bools, degree: int, state_size: Whole) -> int:
    """Give the Kalman filter's number of slots, or 0 where extra regressors are cheaper."""
    count, slots = _slots_needed(missing, degree)
    none = np.int64(0)
    as_regressors = stepwise_cost(state_size, none, count, none)
    return slots if as_regressors > stepwise_cost(state_size, slots, none, none) else 0


@kernel
def plan_gaps(missing: Bools, polynomial: Floats, slots: int) -> GapPlan:
    """Plan for a series with the given differencing polynomial."""
    n, degree = len(missing), len(polynomial) - 1
    early = np.nonzero(missing[:degree])[0]
    late = 0 if slots else _slots_needed(missing, degree)[0]
    basis, pivots = np.zeros((len(early) + late, n)), np.zeros(len(early) + late, np.int64)
    slot, loading = np.full(n - degree, -1), np.zeros((n - degree, slots))
    scored = np.zeros(n, np.bool_)
    # Sequences that differencing removes, and that are 0 at every observation so far.
    free = np.zeros((len(early), n))
    for i in range(len(early)):
        free[i, early[i]] = 1.0
    left, rows, taken, log_det = len(early), 0, 0, 0.0
    for t in range(degree, n):
        best = 0
        for i in range(left):
            for lag in range(1, degree + 1):
                free[i, t] -= polynomial[lag] * free[i, t - lag]
            if abs(free[i, t]) > abs(free[best, t]):
                best = i
        if missing[t] and slots:
            slot[t - degree] = taken % slots
            for lag in range(1, min(degree + 1, n - t)):
                loading[t - degree + lag, taken % slots] = polynomial[lag]
            taken += 1
        elif missing[t]:
            basis[rows, t], pivots[rows] = 1.0, t - degree
            rows += 1
        elif left and abs(free[best, t]) > 1e-8:
            left, log_det = left - 1, log_det - 2.0 * np.log(abs(free[best, t]))
            for s in range(t + 1):
                basis[rows, s] = free[best, s] / free[best, t]
                free[best, s] = free[left, s]
            for i in range(left):
                for s in range(t + 1):
                    free[i, s] -= free[i, t] * basis[rows, s]
            basis[rows, t], pivots[rows] = 0.0, t - degree
            rows += 1
        else:
            scored[t] = True
    # Gaps that the data leave wholly open would make the precision matrix singular.
    times = early[:0] if left else np.nonzero(missing)[0]
    gaps = Gaps(slot, loading, rows, times, polynomial, log_det)
    return GapPlan(basis[:rows], pivots[:rows], scored, gaps)


@kernel
def fill_gaps(values: Floats) -> Floats:
    """Replace NaN by the last number before it, or the first after. Any filling would do."""
    out, last = values.copy(), 0.0
    for t in range(len(out) - 1, -1, -1):
        if not np.isnan(out[t]):
            last = out[t]
    for t in range(len(out)):
        if np.isnan(out[t]):
            out[t] = last
        last = out[t]
    return out
