"""The marginal likelihood of one model, and draws from it, by checked importance sampling."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bayesarima.arima.estimate.bayes import sample_positions
from bayesarima.arima.filters.protocol import LogPosterior
from bayesarima.arima.spec.design import ScaledDraws
from bayesarima.kernels import proposals
from bayesarima.kernels.jit import Floats
from bayesarima.sampling.convergence import MAX_R_HAT, chain_diagnostics
from bayesarima.sampling.importance import log_sum_exp, pareto_smooth
from bayesarima.sampling.nuts import NutsSettings

MAX_PARETO_K = 0.7
_FEWEST_DRAWS = 128


@dataclass(frozen=True, eq=False)
class Evidence:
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
    ridges = []
    if p and q:
        ridges += [([0, p], 1.2), ([0, p], -1.2)]
    if seasonal_p and seasonal_q:
        ridges.append(([p + q, p + q + seasonal_p], 1.2))
    rows = np.zeros((1 + len(ridges), p + q + seasonal_p + seasonal_q + 1))
    for row, (places, value) in zip(rows[1:], ridges, strict=True):
        row[places] = value
    return rows


def approximate(posterior: LogPosterior, start: Floats | None = None) -> Evidence:
    """Make Laplace's approximation. Only a Gaussian posterior can do without a ``start``."""
    orders = posterior.structure
    starts = _starts(orders.p, orders.q, orders.P, orders.Q) if start is None else np.array([start])
    mode, factor, value = posterior.laplace(starts)
    return Evidence(value, mode, factor)


def _propose(at: Evidence, count: int, rng: np.random.Generator) -> Floats:
    count += -count % proposals.DEFENSIVE
    stretch = np.sqrt(proposals.FREEDOM / rng.chisquare(proposals.FREEDOM, count))
    normal = rng.standard_normal((count, len(at.centre)))
    return proposals.propose(at.centre, at.factor, normal, stretch)


def _proposal_density(at: Evidence, positions: Floats) -> Floats:
    return proposals.proposal_density(at.centre, at.factor, positions)


def _matched(at: Evidence, positions: Floats, weights: Floats) -> Evidence:
    """Move the proposal towards the weighted draws' mean and covariance."""
    centre = weights @ positions
    # In the proposal's own coordinates, where it has the identity as its covariance, the new one is
    # (1 - s) * the draws' covariance + 2 s I, with the shrinkage s = 10 / (10 + ESS).
    white = (positions - centre) @ at.factor
    shrinkage = 10 / (10 + 1 / (weights @ weights))
    spread = (1 - shrinkage) * (white.T * weights) @ white + 2 * shrinkage * np.eye(len(centre))
    factor = at.factor @ np.linalg.cholesky(np.linalg.inv(spread))
    return replace(at, centre=centre, factor=np.ascontiguousarray(factor))


def refine(
    posterior: LogPosterior, at: Evidence, count: int, nuts: NutsSettings, rng: np.random.Generator
) -> Evidence:
    """Correct an approximation by importance sampling, from which ``count`` draws are wanted.

    While Pareto's k or the effective sample size is bad, the proposal is refitted and the draws
    are multiplied. If that does not help, NUTS takes over.
    """
    effort = posterior.effort
    count = max(count, _FEWEST_DRAWS)
    pareto_k = np.inf
    best = None
    for attempt in range(effort.rounds):
        positions = _propose(at, max(count, _FEWEST_DRAWS * 4**attempt), rng)
        densities, draws = posterior.complete(positions, rng)
        smoothed, pareto_k = pareto_smooth(densities - _proposal_density(at, positions))
        total = log_sum_exp(smoothed)
        if not np.isfinite(total):
            break
        weights = np.exp(smoothed - total)
        ess = float(1 / (weights @ weights))
        value = total - np.log(len(weights))
        found = Evidence(value, at.centre, at.factor, "importance", pareto_k, ess, draws, weights)
        if pareto_k <= MAX_PARETO_K and ess >= max(effort.fewest_effective, count / 8):
            return found
        if best is None or ess > best.ess:
            best = found
        at = _matched(at, positions, weights)
    if best is not None and effort.worth_nuts:
        if count < effort.worth_nuts or best.ess >= count / 8:
            return replace(best, trusted=best.ess >= effort.fewest_effective)
        at = best
    return replace(bridge(posterior, at, nuts, rng), pareto_k=pareto_k)


def bridge(
    posterior: LogPosterior, at: Evidence, nuts: NutsSettings, rng: np.random.Generator
) -> Evidence:
    """Draw by NUTS, and integrate by Meng and Wong's bridge sampling, which needs no light tail.

    With r the ratio of the posterior to the proposal, the integral Z is the fixed point of

        Z = E_proposal[r / (r + Z)] / E_posterior[1 / (r + Z)].
    """
    shortening = posterior.effort.shortening
    tune = -(-nuts.tune // shortening)
    nuts = replace(nuts, draws=max(nuts.draws, 1000) // shortening, tune=tune, chains=4)
    chains = sample_positions(posterior, at.centre, nuts, rng)
    # Half of the draws shape the proposal, and only the other half meet it.
    shaping, meeting = (np.ascontiguousarray(np.concatenate(x)) for x in (chains[:2], chains[2:]))
    at = _matched(at, shaping, np.full(len(shaping), 1 / len(shaping)))
    densities, draws = posterior.complete(np.concatenate([shaping, meeting]), rng)
    own = densities[len(shaping) :] - _proposal_density(at, meeting)
    proposed = _propose(at, len(own), rng)[: len(own)]
    other = posterior.densities(proposed) - _proposal_density(at, proposed)
    value = float(np.median(own))
    for _ in range(200):
        last = value
        above = log_sum_exp(other - np.logaddexp(other, last))
        value = above - log_sum_exp(-np.logaddexp(own, last))
        if abs(value - last) < 1e-6:
            break
    checks = chain_diagnostics({str(i): chains[..., i] for i in range(chains.shape[2])})
    ess = float(checks["ess_bulk"].min())
    weights = np.full(len(draws.sigma), 1 / len(draws.sigma))
    trusted = bool(checks["r_hat"].max() <= MAX_R_HAT)
    return Evidence(value, at.centre, at.factor, "nuts", np.nan, ess, draws, weights, trusted)
