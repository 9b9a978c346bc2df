"""Sample the posterior of one model."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.arima.departures import Departures
from bayesarima.arima.design import Design, ScaledDraws
from bayesarima.arima.estimate.laplace import laplace
from bayesarima.arima.estimate.shock_design import ShockDesign, at_positions
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.core.priors import sharing_key
from bayesarima.kernels.held import HELD, arma_at
from bayesarima.kernels.jit import Floats, Ints, callback
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.optimise import POSTERIOR, objective
from bayesarima.kernels.posterior import (
    coefficient_draws,
    complete_draws,
    native_density,
    native_gaps_density,
    pack,
)
from bayesarima.kernels.second_core import run_beside
from bayesarima.kernels.shock_posterior import ShockProblem, native_shock_density, pack_shocks
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import (
    NATIVE_DENSITY,
    Chains,
    NutsSettings,
    for_nearly_normal,
    sample_native,
)
from bayesarima.sampling.plain import sample_density_plainly
from bayesarima.sampling.sample import Posterior, by_nutpie, sample_posterior, with_route

DEFAULTS = NutsSettings(draws=1000, tune=500, chains=4, target_accept=0.9)


#: From this length on a posterior is so narrow that the chains had better start near its mode.
_LONG = 2000
# With steps of this length, three of them cross a normal posterior.
_POINTS_EACH, _LONGEST_STEP = 30, 1.2
_KERNEL_REASON = "the posterior under these priors is written as a kernel"
_KERNEL_LP = "the log posterior of the sampler's own coordinates, up to a constant"
_MARGINAL_LP = f"{_KERNEL_LP}, with mu and beta integrated out"


@cache
def _compiled(density: Callable[..., int]) -> Any:
    helper = partial(run_beside, f"{__package__}.first_use", "compile_others")
    return callback(density, NATIVE_DENSITY, helper if density is native_density else None)


def _orders(problem: Problem | ShockProblem) -> Ints:
    return problem.orders if isinstance(problem, Problem) else problem.plan.layout[:5]


def _size(problem: Problem | ShockProblem) -> int:
    arma = int(_orders(problem)[:4].sum() - np.count_nonzero(problem.held.roles & HELD))
    return arma + (
        1 if isinstance(problem, Problem) else len(problem.centres) + len(problem.series)
    )


def sigma_at(positions: Floats) -> Floats:
    """Give sigma on the design's scale, at positions of the compiled posterior."""
    return np.exp(np.minimum(positions[..., -1], 50))


def complete(
    problem: Problem | ShockProblem, linear: int, positions: Floats, rng: np.random.Generator
) -> tuple[Floats, ScaledDraws]:
    """Give each position's log density and parameters, drawing ``linear`` coefficients given it."""
    if isinstance(problem, ShockProblem):
        return at_positions(problem, positions, True)
    noise, positions = rng.standard_normal((len(positions), linear)), np.array(positions, order="C")
    density, coefficients = complete_draws(positions, problem, noise)
    return density, _arma_draws(problem, positions)._replace(linear=coefficients)


def _arma_draws(problem: Problem, positions: Floats) -> ScaledDraws:
    arma = coefficient_draws(positions, problem.orders, problem.held)
    return ScaledDraws(arma, np.empty((len(arma), 0)), sigma_at(positions))


def _compiled_chains(
    problem: Problem | ShockProblem,
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
    origin: Floats,
    **options: Any,
) -> Chains:
    """Run the chains. ``origin`` is an allowed start of the first coordinates; the rest are 0."""
    size, shocks = _size(problem), isinstance(problem, ShockProblem)
    centre, root = np.append(origin, np.zeros(size - len(origin))), None
    # With shocks the linear coefficients are sampled too, and can be very narrow.
    if shocks or problem.series.shape[1] >= _LONG:
        centre, factor, _ = laplace(centre[None], problem)
        root = np.linalg.inv(factor.T) if np.isfinite(factor).all() else 0.05 * np.eye(size)

    def allowed(position: Floats) -> bool:
        if root is None:
            return arma_at(position, _orders(problem), problem.held, False).allowed
        return bool(np.isfinite(np.append(*objective(position, problem, POSTERIOR))).all())

    def start(chain_rng: np.random.Generator) -> Floats:
        step = (
            chain_rng.uniform(-0.7, 0.7, size)
            if root is None
            else root @ chain_rng.uniform(-2, 2, size)
        )
        for _ in range(60):
            if allowed(centre + step):
                break
            step /= 2
        return centre + step

    if isinstance(problem, ShockProblem):
        density, data = native_shock_density, pack_shocks(problem)
    else:
        density, data = native_gaps_density if problem.gaps else native_density, pack(problem)
    return sample_native(
        _compiled(density), data, size, start, settings, rng, progressbar, **options
    )


def sample_positions(
    problem: Problem | ShockProblem, near: Floats, settings: NutsSettings, rng: np.random.Generator
) -> Floats:
    """Run NUTS on the compiled posterior from near a position. Gives those by chain and draw."""

    def density(position: Floats) -> tuple[float, Floats]:
        return objective(position, problem, POSTERIOR)

    # One awkward candidate with shocks would otherwise cost a hundred times the whole average.
    options = {"maxdepth": 5} if isinstance(problem, ShockProblem) else {}
    run = partial(_compiled_chains, problem, settings, rng, False, near, **options)
    chains = by_nutpie(settings, run)
    if chains is None:
        chains = sample_density_plainly(density, _size(problem), settings, rng)
    return chains.positions


def _is_nearly_normal(design: Design) -> bool:
    """Tell whether the posterior has no ridge, funnel or wall, and many points for its size."""
    structure = design.structure
    enough = design.nobs >= _POINTS_EACH * (structure.free_size + 1)
    funnel = (structure.p or structure.P) and design.size  # a mean beside a possible unit root
    return enough and not (structure.can_cancel or funnel or structure.direct.any())


def sample(
    design: Design,
    data: Observations,
    departures: Departures,
    priors: SeriesPriors,
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
) -> tuple[Parameters, xr.Dataset]:
    """Give the draws, chain after chain, and the sampler's statistics.

    The design is that of the ordinary points of ``data``.
    """
    structure, names = design.structure, design.data.coding.names

    def twin() -> tuple[Parameters, xr.Dataset]:
        if departures:
            whole = ShockDesign.of(design, data, departures, priors)
            positions, stats = _compiled_chains(
                whole.problem(structure), settings, rng, progressbar, structure.origin
            )
            stats = with_route(stats, "kernel", _KERNEL_REASON, _KERNEL_LP)
            return whole.parameters(structure, np.concatenate(positions)), stats
        problem, _ = priors.for_kernels(design)
        options = for_nearly_normal(_LONGEST_STEP) if _is_nearly_normal(design) else {}
        chains, stats = _compiled_chains(
            problem, settings, rng, progressbar, structure.origin, **options
        )
        positions = np.concatenate(chains)
        if design.size:
            draws = complete(problem, design.size, positions, rng)[1]
        else:
            draws = _arma_draws(problem, positions)
        stats = with_route(stats, "kernel", _KERNEL_REASON, _MARGINAL_LP)
        return design.in_units(structure, draws), stats

    if priors.is_built_in(structure) and (found := by_nutpie(settings, twin)):
        return found
    with building():
        from bayesarima.arima.pymc_model import build, least_squares_start

        posterior = Posterior(
            build(design, priors, data, departures),
            start=least_squares_start(design, priors),
            key=sharing_key(priors.overrides, structure, *departures.places, *names),
        )
    groups = sample_posterior(posterior, settings, rng, progressbar)
    return Parameters.from_dataset(structure, groups["posterior"], departures), groups[
        "sample_stats"
    ]
