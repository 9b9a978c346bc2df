"""Maximum likelihood and the bootstrap with events, heavy tails or changing volatility.

The events' own shocks are integrated out under their wide prior, much as gaps are.
"""

from collections.abc import Callable

import numpy as np

from bayesarima.arima.estimate import mle
from bayesarima.arima.estimate.laplace import precision_at
from bayesarima.arima.estimate.shock_design import ShockDesign
from bayesarima.arima.parameters import Parameters
from bayesarima.core.options import Options
from bayesarima.data.labels import show
from bayesarima.kernels.held import arma_at
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.optimise import POSTERIOR, Ascent
from bayesarima.kernels.shock_posterior import WALL, ShockProblem
from bayesarima.workers import progress, run_tasks

#: The observations that must follow an event to show how fast it fades.
_FEWEST_AFTER = 4
_BATCH = 50


def _climb(start: Floats, problem: ShockProblem, guess: Floats | None = None) -> Ascent:
    guess = np.eye(len(start)) / problem.series.shape[1] if guess is None else guess
    return mle.ascend(start, guess, problem, POSTERIOR, 1e-7)


def find_top(design: ShockDesign) -> Ascent:
    """Climb from white noise and from the plain model's maximum, and keep the higher."""
    from scipy.special import ndtri

    data, structure = design.data, design.design.structure
    for spell in design.departures.spells:
        if (
            spell.fades
            and np.count_nonzero(~np.isnan(data.values[spell.last + 1 :])) < _FEWEST_AFTER
        ):
            raise ValueError(
                f"The event at {show(data.series.timeline.index[spell.first])} is too near the end "
                "of the data to show how fast it fades, so the likelihood has no maximum. Use "
                "method='bayes', which carries that doubt into the forecast."
            )
    values, direct = mle.find_optimum(design.design).start, structure.direct[structure.free]
    plain = np.where(direct, values, ndtri((1 + np.clip(values, -0.98, 0.98)) / 2))
    starts = design.position(plain), design.position(structure.origin)
    return max((_climb(x, design.problem(structure)) for x in starts), key=lambda top: top.value)


def as_optimum(top: Ascent, design: ShockDesign) -> mle.Optimum:
    """Describe the ARMA part of a maximum, for the warnings of the plain model."""
    structure = design.design.structure
    found = arma_at(top.position, structure.orders, structure.held, False)
    return mle.Optimum(structure, found, top.value, top.curvature, top.converged)


def _root(top: Ascent, design: ShockDesign) -> Floats:
    """Give a square root of the position's covariance. No sd passes the range that is searched."""
    values, axes = np.linalg.eigh(
        precision_at(top.position, design.problem(design.design.structure))
    )
    return axes / np.sqrt(np.maximum(values, WALL**-2))


def estimates_and_covariance(top: Ascent, design: ShockDesign) -> tuple[Parameters, Floats]:
    """Give the parameters, and their covariance by the delta method."""
    structure, moves = design.design.structure, 1e-5 * _root(top, design).T
    high, low = (design.parameters(structure, top.position + x).table for x in (moves, -moves))
    slopes = (high - low) / 2e-5
    return design.parameters(structure, top.position[None]), slopes.T @ slopes


def asymptotic_draws(top: Ascent, design: ShockDesign, options: Options) -> Parameters:
    """Draw from the asymptotic normal of the position, cut down to the models that are allowed."""
    structure, rng = design.design.structure, np.random.default_rng(options.seed)
    root, bounded = _root(top, design), structure.free_size + design.departures.size
    positions, wanted = np.tile(top.position, (options.count, 1)), np.arange(options.count)
    for _ in range(200):
        tried = top.position + rng.standard_normal((len(wanted), len(root))) @ root.T
        tried[:, :bounded] = tried[:, :bounded].clip(-WALL, WALL)
        good = design.parameters(structure, tried).allowed() | ~structure.direct.any()
        positions[wanted[good]], wanted = tried[good], wanted[~good]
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
    top: Ascent,
    design: ShockDesign,
    changes: Callable[[int, np.random.Generator], Floats],
    options: Options,
) -> Parameters:
    """Give the refits that succeeded. ``changes`` draws new series, less the observed one."""
    structure, count, start = design.design.structure, options.count, top.position.copy()
    # A start at a limit would be a stationary point, whatever the new data say.
    bounded = np.append(~structure.direct[structure.free], np.ones(design.departures.size, bool))
    start[np.flatnonzero(bounded)] = start[np.flatnonzero(bounded)].clip(-2, 2)
    guess = (
        top.curvature
        if np.array_equal(start, top.position)
        else np.eye(len(start)) / len(design.status)
    )
    fixed, rng = (design.problem(structure), start, guess), np.random.default_rng(options.seed)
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
