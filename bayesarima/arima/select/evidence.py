"""The integral of one posterior, and draws from it, by checked importance sampling."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayesarima.arima.design import ScaledDraws
from bayesarima.arima.estimate import bayes
from bayesarima.arima.estimate.laplace import laplace
from bayesarima.kernels import proposals
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.likelihood import Problem
from bayesarima.kernels.shock_posterior import ShockProblem
from bayesarima.sampling.convergence import MAX_R_HAT, chain_diagnostics
from bayesarima.sampling.importance import log_sum_exp, pareto_smooth
from bayesarima.sampling.nuts import NutsSettings

MAX_PARETO_K = 0.7
_FEWEST_DRAWS = 128
_FEWEST_EFFECTIVE = 40
_ROUNDS = 4
# A posterior with shocks costs several times as much. It gets a round fewer and shorter chains, and
# NUTS only for at least this many draws; fewer keep their best importance sample.
_WORTH_NUTS = 600


@dataclass(frozen=True, eq=False)
class Integral:
    """The log integral of a posterior density, and how it was found.

    ``centre`` and ``factor`` describe the proposal. ``draws`` go with ``weights``. ``trusted`` is
    false if even the last resort failed its check.
    """

    value: float
    centre: Floats
    factor: Floats
    method: str = "laplace"
    pareto_k: float = np.nan
    ess: float = np.nan
    draws: ScaledDraws | None = None
    weights: Floats | None = None
    trusted: bool = True


@cache
def _starts(p: int, q: int, seasonal_p: int, seasonal_q: int) -> Floats:
    """Start from white noise, and from each end of the ridge where AR and MA terms cancel."""
    rows = [np.zeros(p + q + seasonal_p + seasonal_q + 1)]
    ridges = [([0, p], side) for side in (1.2, -1.2) if p and q]
    ridges += [([p + q, p + q + seasonal_p], 1.2)] if seasonal_p and seasonal_q else []
    for places, value in ridges:
        rows.append(rows[0].copy())
        rows[-1][places] = value
    return np.array(rows)


def approximate(problem: Problem | ShockProblem, near: Integral | None = None) -> Integral:
    """Make Laplace's approximation, seeking the mode from that of a similar posterior if given."""
    starts = _starts(*problem.orders[:4].tolist()) if near is None else np.array([near.centre])  # type: ignore[union-attr]
    centre, factor, value = laplace(starts, problem)
    return Integral(value, centre, factor)


def _propose(centre: Floats, factor: Floats, count: int, rng: np.random.Generator) -> Floats:
    count += -count % proposals.DEFENSIVE
    stretch = np.sqrt(proposals.FREEDOM / rng.chisquare(proposals.FREEDOM, count))
    return proposals.propose(centre, factor, rng.standard_normal((count, len(centre))), stretch)


def _evaluate(
    problem: Problem | ShockProblem,
    linear: int,
    positions: Floats,
    at: Integral,
    rng: np.random.Generator,
) -> tuple[Floats, ScaledDraws]:
    """Give the log ratio of the posterior to the proposal at positions, and their parameters."""
    density, draws = bayes.complete(problem, linear, positions, rng)
    return density - proposals.proposal_density(at.centre, at.factor, positions), draws


def _matched(at: Integral, positions: Floats, weights: Floats) -> Integral:
    """Move the proposal towards the weighted draws' mean and covariance."""
    centre = weights @ positions
    # In the proposal's own coordinates, where it has the identity as its covariance.
    white = (positions - centre) @ at.factor
    doubt = 10 / (10 + 1 / (weights @ weights))
    spread = (1 - doubt) * (white.T * weights) @ white + 2 * doubt * np.eye(len(centre))
    factor = at.factor @ np.linalg.cholesky(np.linalg.inv(spread))
    return replace(at, centre=centre, factor=np.ascontiguousarray(factor))


def refine(
    problem: Problem | ShockProblem,
    linear: int,
    at: Integral,
    count: int,
    nuts: NutsSettings,
    rng: np.random.Generator,
) -> Integral:
    """Correct an approximation by importance sampling, with draws of ``linear`` coefficients.

    While Pareto's k or the effective sample size is bad, the proposal is refitted and the draws
    are multiplied. If that does not help, NUTS takes over.
    """
    count, shape = max(count, _FEWEST_DRAWS), np.inf
    dear, best = isinstance(problem, ShockProblem), None
    for attempt in range(_ROUNDS - dear):
        positions = _propose(at.centre, at.factor, max(count, _FEWEST_DRAWS * 4**attempt), rng)
        ratios, draws = _evaluate(problem, linear, positions, at, rng)
        smoothed, shape = pareto_smooth(ratios)
        total = log_sum_exp(smoothed)
        if not np.isfinite(total):
            break
        weights = np.exp(smoothed - total)
        ess = float(1 / (weights @ weights))
        value = total - np.log(len(weights))
        found = Integral(value, at.centre, at.factor, "importance", shape, ess, draws, weights)
        if shape <= MAX_PARETO_K and ess >= max(_FEWEST_EFFECTIVE / (1 + dear), count / 8):
            return found
        best = found if best is None or ess > best.ess else best
        at = _matched(at, positions, weights)
    if dear and best is not None and (count < _WORTH_NUTS or best.ess >= count / 8):
        return replace(best, trusted=best.ess >= _FEWEST_EFFECTIVE / 2)
    return replace(
        bridge(problem, linear, best if dear and best else at, nuts, rng), pareto_k=shape
    )


def bridge(
    problem: Problem | ShockProblem,
    linear: int,
    at: Integral,
    nuts: NutsSettings,
    rng: np.random.Generator,
) -> Integral:
    """Draw by NUTS, and integrate by Meng and Wong's bridge sampling, which needs no light tail."""
    share = 3 if isinstance(problem, ShockProblem) else 1
    nuts = replace(
        nuts, draws=max(nuts.draws, 1000) // share, tune=-(-nuts.tune // share), chains=4
    )
    chains = bayes.sample_positions(problem, at.centre, nuts, rng)
    # Half of the draws shape the proposal, and only the other half meet it.
    shaping, meeting = (np.ascontiguousarray(np.concatenate(x)) for x in (chains[:2], chains[2:]))
    at = _matched(at, shaping, np.full(len(shaping), 1 / len(shaping)))
    own, draws = _evaluate(problem, linear, np.concatenate([shaping, meeting]), at, rng)
    own = own[len(shaping) :]
    proposed = _propose(at.centre, at.factor, len(own), rng)[: len(own)]
    other, _ = _evaluate(problem, 0, proposed, at, rng)
    value = float(np.median(own))
    for _ in range(200):
        above = log_sum_exp(other - np.logaddexp(other, value))
        value, last = above - log_sum_exp(-np.logaddexp(own, value)), value
        if abs(value - last) < 1e-6:
            break
    checks = chain_diagnostics({str(i): chains[..., i] for i in range(chains.shape[2])})
    ess, weights = float(checks["ess_bulk"].min()), np.full(len(draws.sigma), 1 / len(draws.sigma))
    trusted = bool(checks["r_hat"].max() <= MAX_R_HAT)
    return Integral(value, at.centre, at.factor, "nuts", np.nan, ess, draws, weights, trusted)
