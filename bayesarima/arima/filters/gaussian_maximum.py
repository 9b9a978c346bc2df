"""The maximum of the Gaussian likelihood, its covariance, and the asymptotic normal."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from bayesarima.arima.filters.optimum import Optimum, ascend
from bayesarima.arima.spec.design import Design
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.asymptotics import covariance_root
from bayesarima.kernels.held import arma_at
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Evaluation, Problem, evaluate

TOLERANCE = 1e-9
_IS_MA = np.array([False, True, False, True])


def position_of(structure: Structure, values: Floats) -> Floats:
    """Give the position of free partials, or in a direct polynomial of free coefficients."""
    is_ma = _IS_MA.repeat(structure.orders[:4])
    if structure.free_size == structure.size:
        return np.where(is_ma, np.arcsin(values), np.arctanh(values))
    direct = structure.direct[structure.free]
    is_ma = is_ma[structure.free]
    partials = np.where(direct, 0.0, values)
    return np.where(direct, values, np.where(is_ma, np.arcsin(partials), np.arctanh(partials)))


def climb(
    structure: Structure, design: Design, values: Floats, tolerance: float = TOLERANCE
) -> Optimum:
    """Find the maximum that is uphill from values as :func:`position_of` takes them."""
    start = position_of(structure, values)
    guess = np.eye(len(values)) / design.nobs
    top = ascend(start, guess, design.problem(structure), design.unknowns, tolerance)
    found = arma_at(top.position, structure.orders, structure.held, True)
    return Optimum(structure, found, top.value + design.log_jacobian, top.curvature, top.converged)


@cache
def _scattered(size: int) -> Floats:
    return np.random.default_rng(size).uniform(-0.85, 0.85, (min(4 * size, 16), size))


def starts(structure: Structure, scattered: int = 16) -> Iterator[Floats]:
    """Give starting partials: white noise, then places where other maxima tend to lie.

    AR and MA factors that nearly cancel make ridges with a maximum towards each end, and an MA
    term can have a second maximum at its unit root.
    """
    yield structure.origin
    blocks = structure.blocks.values()
    for lag in [block.lag for block in blocks if block.kind == "ma"]:
        for value in (0.9, -0.9):
            start = np.zeros(structure.size)
            start[[block.part.start for block in blocks if block.lag == lag]] = value
            yield start[structure.free]
    if (structure.q and structure.p + structure.q > 2) or structure.direct.any():
        # Coefficients that are their own coordinates must start smaller, to be stationary together.
        shares = np.where(structure.direct[structure.free], 1 / max(structure.free_size, 1), 1.0)
        yield from structure.origin + shares * _scattered(structure.free_size)[:scattered]


def find_optimum(design: Design) -> Optimum:
    """Climb from several starts, and keep the highest maximum."""
    structure = design.structure
    best, *others = (climb(structure, design, start) for start in starts(structure))
    for other in others:
        margin = 1e-2 if best.converged and not other.converged else 1e-6
        if other.loglik > best.loglik + margin:
            best = other
    return best


def profile(
    arma: Floats, problem: Problem, unknowns: int, gradient: bool
) -> tuple[Floats, Evaluation]:
    """Maximise out the linear coefficients and sigma, for a row of ``ParameterSets.table``."""
    found = evaluate(arma, 0.0, problem, unknowns, gradient)
    linear = -found.combination[unknowns - len(problem.series) : -1]
    return np.concatenate([arma, linear, [found.sigma]]), found


def estimates_and_covariance(optimum: Optimum, design: Design) -> tuple[ParameterSets, Floats]:
    """Give the parameters, and the inverse of their observed information (NaN if it has none)."""
    structure = optimum.structure
    arma = optimum.arma
    size = optimum.structure.size
    problem = design.problem(structure)
    unknowns = design.unknowns
    values, top = profile(arma, problem, unknowns, True)
    linear = slice(size, -1)
    free = structure.free
    is_ar = ~_IS_MA.repeat(structure.orders[:4])
    step = 1e-5 * max(np.prod(1 - optimum.partials[is_ar] ** 2), 1e-3)
    moves = step * np.eye(size)[free]
    slopes = np.empty((len(values), len(moves)))
    hessian = np.empty((len(moves), len(moves)))
    for i, move in enumerate(moves):
        (high, above), (low, below) = (
            profile(arma + x, problem, unknowns, True) for x in (move, -move)
        )
        width = 2 * step if min(above.value, below.value) > -np.inf else np.nan
        slopes[:, i] = (high - low) / width
        hessian[i] = (above.coefficients_bar - below.coefficients_bar)[free] / width
    information = -(hessian + hessian.T) / 2
    covariance = np.full((len(values), len(values)), np.nan)
    if np.isfinite(information).all() and np.linalg.eigvalsh(information).min(initial=1) > 1e-6:
        # The doubt about the ARMA coefficients carries over to the parameters profiled out, which
        # have their own doubt given those coefficients.
        covariance = slopes @ np.linalg.solve(information, slopes.T)
        own = slice(-1 - design.size, -1)
        root = top.sigma * np.linalg.inv(top.factor[own, own])
        covariance[linear, linear] += root.T @ root
        covariance[-1, -1] += top.sigma**2 / (2 * design.nobs)
    units = np.zeros((size + len(design.centre) + 1, len(values)))
    units[:size, :size] = np.eye(size)
    units[linear, linear] = design.axes
    units[-1, -1] = design.scale
    values = units @ values
    values[linear] += design.centre
    return ParameterSets.from_table(structure, values[None]), units @ covariance @ units.T


def asymptotic_draws(
    estimates: ParameterSets, covariance: Floats, count: int, seed: np.random.SeedSequence
) -> ParameterSets:
    """Draw from the asymptotic normal, cut down to stationary, invertible models.

    Without standard errors, or where next to nothing of the normal is allowed, a draw is the
    estimate itself.
    """
    rng = np.random.default_rng(seed)
    table = np.repeat(estimates.table, count, axis=0)
    root = covariance_root(covariance)
    wanted = np.arange(count if np.isfinite(root).all() else 0)
    for _ in range(200):
        if not len(wanted):
            break
        noise = rng.standard_normal((len(wanted), len(root))) @ root.T
        draws = ParameterSets.from_table(estimates.structure, estimates.table + noise)
        good = draws.allowed()
        table[wanted[good]] = draws.table[good]
        wanted = wanted[~good]
    return ParameterSets.from_table(estimates.structure, table)
