"""Refit the Gaussian likelihood to series that are rebuilt from new innovations."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesarima.arima.filters.gaussian_maximum import position_of, profile
from bayesarima.arima.filters.optimum import Optimum, ascend
from bayesarima.arima.spec.design import Design
from bayesarima.arima.spec.laws import NORMAL, Source
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.options import Options
from bayesarima.kernels.held import arma_at
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.prediction import colour
from bayesarima.workers import progress, run_tasks

# Fixed, with a seed for each batch, so that the number of workers changes nothing.
_BATCH = 50
_TOLERANCE = 1e-7


class _Errors(NamedTuple):
    """How differenced errors are made, at sigma 1. They end at ``last``, if it is given."""

    arma: Floats
    draw: Callable[..., Floats]
    last: float | None


def _starts(optimum: Optimum, steps: int) -> list[tuple[Floats, Floats]]:
    """Give the positions to climb from, each with a guess at the curvature."""
    structure = optimum.structure
    values = optimum.start
    plain = np.eye(len(values)) / steps
    # A start on the boundary would be a stationary point, whatever the new data say.
    inside = np.where(structure.direct[structure.free], values, np.clip(values, -0.95, 0.95))
    if structure.direct.any() and np.abs(optimum.partials).max() > 0.99:
        inside = structure.origin
    curvature = optimum.curvature if np.array_equal(inside, values) else plain
    return [(position_of(structure, inside), curvature), (structure.origin, plain)]


def _refit(
    problem: Problem,
    unknowns: int,
    starts: list[tuple[Floats, Floats]],
    source: _Errors,
    count: int,
    seed: np.random.SeedSequence,
) -> Floats:
    """Refit a batch of series with unit innovations and no regression. A failed row is NaN."""
    orders = problem.orders
    rows = problem.series.copy()
    arma = source.arma
    problem = problem._replace(series=rows)
    n = rows.shape[1]
    out = np.full((count, len(arma) + len(rows) - unknowns), np.nan)
    response = np.empty(n)
    colour(arma, orders, response, 0, np.eye(1, n)[0])
    for row, noise in zip(out, source.draw(np.random.default_rng(seed), (count, n)), strict=True):
        # The gaps' unknowns absorb whatever is drawn at them, so the gaps stay where they were.
        colour(arma, orders, rows[-1], 0, noise)
        if source.last is not None:  # the response to a first shock is the autocorrelation
            rows[-1] += (source.last - rows[-1, -1]) * response[::-1] / response[0]
        for start, guess in starts:
            top = ascend(start, guess, problem, unknowns, _TOLERANCE)
            if top.converged:
                found = arma_at(top.position, orders, problem.held, True).coefficients
                row[:], _ = profile(found, problem, unknowns, False)
                break
    return out


def _last_error(design: Design, truth: ParameterSets) -> float | None:
    """Give the last differenced error in units of sigma, where replicates should end at it.

    Near a unit root a stationary series starts anywhere. The mean that is refitted to it would be
    far from the data, and the forecast would head there.
    """
    window = design.window
    structure = truth.structure
    complete = not (window.gaps >= window.rows.shape[1] - 1).any()
    if not (complete and design.size and structure.p + structure.P):
        return None
    last = window.rows[design.unknowns :, -1]
    return float((last[-1] - truth.linear[0] @ last[:-1]) / truth.sigma[0])


def replicate(
    design: Design,
    optimum: Optimum,
    residuals: Source | None,
    options: Options,
    truth: ParameterSets,
    corrected: bool,
) -> ParameterSets:
    """Refit to series made from ``truth``, and give the parameters of the refits that succeeded."""
    count = options.count
    draw = partial((residuals or NORMAL).draw, values={})
    source = _Errors(truth.arma[0], draw, _last_error(design, truth) if corrected else None)
    sizes = [min(_BATCH, count - first) for first in range(0, count, _BATCH)]
    starts = _starts(optimum, design.rows.shape[1])
    fixed = design.problem(optimum.structure), design.unknowns, starts, source
    tasks = [(*fixed, *own) for own in zip(sizes, options.seed.spawn(len(sizes)), strict=True)]
    batches = []
    with progress("Bootstrap", count, options.progressbar) as advance:
        for batch in run_tasks(_refit, tasks, options.n_jobs):
            batches.append(batch)
            advance(len(batch))
    table = np.concatenate(batches)
    found = ParameterSets.from_table(optimum.structure, table[np.isfinite(table).all(axis=1)])
    # The estimator is equivariant: scaling the innovations and adding the regression back is exact.
    linear = truth.linear + found.linear @ design.axes.T * (truth.sigma / design.scale)
    return ParameterSets(optimum.structure, found.arma, linear, found.sigma * truth.sigma)
