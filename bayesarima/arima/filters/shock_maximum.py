"""Maximum likelihood and the bootstrap with events, heavy tails or changing volatility.

The events' own disturbances are integrated out under their wide prior, much as gaps are.
"""

from collections.abc import Callable

import numpy as np

from bayesarima.arima.filters.gaussian_maximum import find_optimum
from bayesarima.arima.filters.optimum import Optimum, ascend
from bayesarima.arima.filters.shock_design import ShockDesign
from bayesarima.arima.filters.shock_posterior import precision_at
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.options import Options
from bayesarima.data.labels import show
from bayesarima.kernels.held import arma_at
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.optimise import POSTERIOR, LocalMaximum
from bayesarima.kernels.shock_posterior import WALL, ShockProblem
from bayesarima.workers import progress, run_tasks

#: The observations that must follow an event to show how fast it fades.
_FEWEST_AFTER = 4
_BATCH = 50


def _climb(start: Floats, problem: ShockProblem, guess: Floats | None = None) -> LocalMaximum:
    guess = np.eye(len(start)) / problem.series.shape[1] if guess is None else guess
    return ascend(start, guess, problem, POSTERIOR, 1e-7)


def find_top(design: ShockDesign) -> LocalMaximum:
    """Climb from white noise and from the plain model's maximum, and keep the higher."""
    from scipy.special import ndtri

    data = design.data
    structure = design.design.structure
    for span in design.noise_model.spans:
        if span.fades and np.count_nonzero(~np.isnan(data.values[span.last + 1 :])) < _FEWEST_AFTER:
            raise ValueError(
                f"The event at {show(data.series.timeline.index[span.first])} is too near the end "
                "of the data to show how fast it fades, so the likelihood has no maximum. Use "
                "method='bayes', which carries that doubt into the forecast."
            )
    values = find_optimum(design.design).start
    direct = structure.direct[structure.free]
    plain = np.where(direct, values, ndtri((1 + np.clip(values, -0.98, 0.98)) / 2))
    starts = design.position(plain), design.position(structure.origin)
    return max((_climb(x, design.problem(structure)) for x in starts), key=lambda top: top.value)


def as_optimum(top: LocalMaximum, design: ShockDesign) -> Optimum:
    """Describe the ARMA part of a maximum, for the warnings of the plain model."""
    structure = design.design.structure
    found = arma_at(top.position, structure.orders, structure.held, False)
    return Optimum(structure, found, top.value, top.curvature, top.converged)


def _root(top: LocalMaximum, design: ShockDesign) -> Floats:
    """Give a square root of the position's covariance. No sd passes the range that is searched."""
    values, axes = np.linalg.eigh(
        precision_at(top.position, design.problem(design.design.structure))
    )
    return axes / np.sqrt(np.maximum(values, WALL**-2))


def estimates_and_covariance(
    top: LocalMaximum, design: ShockDesign
) -> tuple[ParameterSets, Floats]:
    """Give the parameters, and their covariance by the delta method."""
    structure = design.design.structure
    moves = 1e-5 * _root(top, design).T
    high, low = (design.parameters(structure, top.position + x).table for x in (moves, -moves))
    slopes = (high - low) / 2e-5
    return design.parameters(structure, top.position[None]), slopes.T @ slopes


def asymptotic_draws(
    top: LocalMaximum, design: ShockDesign, count: int, seed: np.random.SeedSequence
) -> ParameterSets:
    """Draw from the asymptotic normal of the position, cut down to the models that are allowed."""
    structure = design.design.structure
    rng = np.random.default_rng(seed)
    root = _root(top, design)
    bounded = structure.free_size + design.noise_model.size
    positions = np.tile(top.position, (count, 1))
    wanted = np.arange(count)
    for _ in range(200):
        tried = top.position + rng.standard_normal((len(wanted), len(root))) @ root.T
        tried[:, :bounded] = tried[:, :bounded].clip(-WALL, WALL)
        good = design.parameters(structure, tried).allowed() | ~structure.direct.any()
        positions[wanted[good]] = tried[good]
        wanted = wanted[~good]
        if not len(wanted):
            break
    return design.parameters(structure, positions)


def _refit(problem: ShockProblem, start: Floats, guess: Floats, changes: Floats) -> Floats:
    """Give the maxima for the series plus each row of changes. A failed one is NaN."""
    out = np.full((len(changes), len(start)), np.nan)
    for row, change in zip(out, changes, strict=True):
        series = problem.series.copy()
        series[-1] += change
        for curvature in (guess, None):
            if (top := _climb(start, problem._replace(series=series), curvature)).converged:
                row[:] = top.position
                break
    return out


def replicate(
    top: LocalMaximum,
    design: ShockDesign,
    changes: Callable[[int, np.random.Generator], Floats],
    options: Options,
) -> ParameterSets:
    """Give the refits that succeeded. ``changes`` draws new series, less the observed one."""
    structure = design.design.structure
    count = options.count
    start = top.position.copy()
    # A start at a limit would be a stationary point, whatever the new data say.
    bounded = np.append(~structure.direct[structure.free], np.ones(design.noise_model.size, bool))
    start[np.flatnonzero(bounded)] = start[np.flatnonzero(bounded)].clip(-2, 2)
    guess = (
        top.curvature
        if np.array_equal(start, top.position)
        else np.eye(len(start)) / len(design.status)
    )
    fixed = (design.problem(structure), start, guess)
    rng = np.random.default_rng(options.seed)
    tasks = [
        (
            *fixed,
            changes(min(_BATCH, count - first), rng)[:, : len(design.status)] / design.design.scale,
        )
        for first in range(0, count, _BATCH)
    ]
    found = []
    with progress("Bootstrap", count, options.progressbar) as advance:
        for batch in run_tasks(_refit, tasks, options.n_jobs):
            found.append(batch[np.isfinite(batch).all(axis=1)])
            advance(len(batch))
    return design.parameters(structure, np.concatenate(found))
