"""Maximum likelihood: the optimum, its covariance, and draws from the asymptotic normal."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from bayesarima.arima.design import Design
from bayesarima.arima.orders import Structure
from bayesarima.arima.parameters import Parameters
from bayesarima.core.asymptotics import covariance_root, delta_method
from bayesarima.kernels.held import DIRECT, Arma, arma_at
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Evaluation, Problem, evaluate
from bayesarima.kernels.optimise import Ascent, maximise
from bayesarima.kernels.polynomials import to_partials
from bayesarima.kernels.shock_posterior import WALL, ShockProblem
from bayesarima.messages import ConvergenceWarning, ModelWarning, warn

TOLERANCE = 1e-9
#: A partial autocorrelation past this is on the boundary.
BOUNDARY = 0.999
_IS_MA = np.array([False, True, False, True])


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local maximum, with the optimiser's guess at the inverse Hessian there."""

    structure: Structure
    found: Arma
    loglik: float
    curvature: Floats
    converged: bool

    @property
    def arma(self) -> Floats:
        """The ARMA coefficients."""
        return self.found.coefficients

    @property
    def partials(self) -> Floats:
        """Their partial autocorrelations."""
        if not (direct := self.structure.direct).any():
            return self.found.values
        return np.where(direct, to_partials(self.arma, self.structure.orders), self.found.values)

    @property
    def start(self) -> Floats:
        """The values from which :func:`climb` would set out here."""
        return self.found.values[self.structure.free]


def position_of(structure: Structure, values: Floats) -> Floats:
    """Give the position of free partials, or in a direct polynomial of free coefficients."""
    is_ma = _IS_MA.repeat(structure.orders[:4])
    if structure.free_size == structure.size:
        return np.where(is_ma, np.arcsin(values), np.arctanh(values))
    direct, is_ma = structure.direct[structure.free], is_ma[structure.free]
    partials = np.where(direct, 0.0, values)
    return np.where(direct, values, np.where(is_ma, np.arcsin(partials), np.arctanh(partials)))


def ascend(
    start: Floats, guess: Floats, problem: Problem | ShockProblem, integrated: int, tolerance: float
) -> Ascent:
    """Maximise. A climb that runs into the edge of a direct polynomial's region follows it."""
    top, held = maximise(start, guess, problem, integrated, tolerance), problem.held
    if top.converged or not (held.roles & DIRECT).any() or top.value == -np.inf:
        return top
    inner, settled = Ascent(start, 0.0, guess, False), False
    for barrier in 10.0 ** -np.arange(7):
        barred = problem._replace(held=held._replace(barrier=barrier))
        inner = maximise(inner.position, inner.curvature, barred, integrated, tolerance)
        settled |= inner.converged and barrier <= 1e-3
    return inner._replace(converged=settled) if inner.value > top.value - 1e-3 else top


def climb(
    structure: Structure, design: Design, values: Floats, tolerance: float = TOLERANCE
) -> Optimum:
    """Find the maximum that is uphill from values as :func:`position_of` takes them."""
    start, guess = position_of(structure, values), np.eye(len(values)) / design.nobs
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
        if other.loglik > best.loglik + (1e-6 if other.converged >= best.converged else 1e-2):
            best = other
    return best


def profile(
    arma: Floats, problem: Problem, unknowns: int, gradient: bool
) -> tuple[Floats, Evaluation]:
    """Maximise out the linear coefficients and sigma, for a row of ``Parameters.table``."""
    found = evaluate(arma, 0.0, problem, unknowns, gradient)
    linear = -found.combination[unknowns - len(problem.series) : -1]
    return np.concatenate([arma, linear, [found.sigma]]), found


def estimates_and_covariance(optimum: Optimum, design: Design) -> tuple[Parameters, Floats]:
    """Give the parameters, and the inverse of their observed information (NaN if it has none)."""
    structure, arma, size = optimum.structure, optimum.arma, optimum.structure.size
    problem, unknowns = design.problem(structure), design.unknowns
    values, top = profile(arma, problem, unknowns, True)
    linear, free = slice(size, -1), structure.free
    is_ar = ~_IS_MA.repeat(structure.orders[:4])
    step = 1e-5 * max(np.prod(1 - optimum.partials[is_ar] ** 2), 1e-3)
    moves = step * np.eye(size)[free]
    slopes, hessian = np.empty((len(values), len(moves))), np.empty((len(moves), len(moves)))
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
    units[:size, :size], units[linear, linear] = np.eye(size), design.axes
    units[-1, -1] = design.scale
    values = units @ values
    values[linear] += design.centre
    return Parameters.from_table(structure, values[None]), units @ covariance @ units.T


def warn_if_doubtful(optimum: Optimum, covariance: Floats) -> None:
    """Say when the optimiser failed, ended on a boundary, or left no standard errors."""
    structure = optimum.structure
    if not np.isfinite(optimum.loglik):
        raise ValueError(f"The likelihood of {structure} is not finite for these data.")
    if not optimum.converged:
        warn(
            f"The optimiser did not converge for {structure}, so the estimates may not be the "
            "maximum.",
            ConvergenceWarning,
            key="optimiser",
            remedy="Try lower orders, or method='bayes'.",
        )
    blocks, sizes = structure.blocks, np.abs(optimum.partials) * (structure.free | structure.direct)
    edges = [name for name, block in blocks.items() if sizes[block.part].max() > BOUNDARY]
    if edges:
        remedy = "one more difference" if blocks[edges[0]].kind == "ar" else "one difference fewer"
        warn(
            f"The maximum lies on a boundary: {' and '.join(edges)} of {structure} has a unit "
            "root, where standard errors do not hold.",
            ModelWarning,
            key="unit_root",
            remedy=f"Try {remedy}, or method='bayes'.",
        )
    if np.isnan(covariance).any():
        warn(
            f"The likelihood of {structure} is flat in some direction, so there are no standard "
            "errors.",
            ModelWarning,
            key="flat_likelihood",
            remedy="Try lower orders, or method='bayes'.",
        )


def standard_errors(estimates: Parameters, covariance: Floats) -> dict[str, Floats]:
    """Give the standard error of each variable, the derived ones by the delta method.

    A parameter of the shocks that ends at its limit has none.
    """
    sets = partial(Parameters.from_table, estimates.structure, departures=estimates.departures)
    found = delta_method(lambda table: sets(table).variables(), estimates.table, covariance)
    law, further = estimates.departures, estimates.further
    low, high = (law.at(np.full(law.size, side * (WALL - 0.05))) for side in (-1, 1))
    inside = (low < further) & (further < high)
    return found | {k: np.where(inside[:, at], found[k], np.nan) for k, at in law.places.items()}


def asymptotic_draws(
    estimates: Parameters, covariance: Floats, count: int, rng: np.random.Generator
) -> Parameters:
    """Draw from the asymptotic normal, cut down to stationary, invertible models.

    Without standard errors, or where next to nothing of the normal is allowed, a draw is the
    estimate itself.
    """
    table, root = np.repeat(estimates.table, count, axis=0), covariance_root(covariance)
    wanted = np.arange(count if np.isfinite(root).all() else 0)
    for _ in range(200):
        if not len(wanted):
            break
        noise = rng.standard_normal((len(wanted), len(root))) @ root.T
        draws = Parameters.from_table(estimates.structure, estimates.table + noise)
        good = draws.allowed()
        table[wanted[good]], wanted = draws.table[good], wanted[~good]
    return Parameters.from_table(estimates.structure, table)
