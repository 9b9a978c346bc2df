"""The random walk with drift, which may itself wander.

    k[t] = k[t-1] + d[t] + e[t],    e ~ Normal(0, sigma^2)
    d[t] = d[t-1] + f[t],           f ~ Normal(0, (drift_change x sigma)^2)

``drift`` is the mean of d over the years seen. The innovations of several indices are correlated.
With three, the last ``correlation`` is that of the second and third given the first.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import CORRELATION, POSITIVE, Parameter, log_normal
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.coordinates import Guide, cosine_basis
from bayesarima.mortality.deaths import constant
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.terms import Term, Values

_CORRELATION = Prior("TruncatedNormal", {"mu": 0.0, "sigma": 0.6, "lower": -1.0, "upper": 1.0})


def _pairs(size: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(size), 2))


def _root(correlations: Any, size: int) -> list[list[Any]]:
    """Give the rows of the correlations' Cholesky factor, from a sequence of partial ones."""
    rows: list[list[Any]] = [[] for _ in range(size)]
    left: list[Any] = [1.0] * size
    for place, (_, i) in enumerate(_pairs(size)):
        rows[i].append(correlations[place] * left[i] ** 0.5)
        left[i] = left[i] * (1 - correlations[place] ** 2)
    return [[*row, rest**0.5] for row, rest in zip(rows, left, strict=True)]


class Walk(NamedTuple):
    """Each draw's drift and innovation sd by component, and its correlations by pair."""

    drift: Floats
    sigma: Floats
    correlation: Floats

    def innovations(self, rng: np.random.Generator, steps: int) -> Floats:
        """Draw innovations by draw, step and component."""
        noise = rng.standard_normal((len(self.sigma), steps, self.sigma.shape[1]))
        rows = _root(self.correlation.reshape(len(noise), -1).T[..., None], noise.shape[-1])
        mixed = [sum(x * noise[..., j] for j, x in enumerate(row)) for row in rows]
        return np.stack(mixed, axis=-1) * self.sigma[:, None]

    def variables(self) -> dict[str, Floats]:
        """Name the parameters. One index has no correlation, and no axis of components."""
        if self.drift.shape[1] == 1:
            return {"drift": self.drift[:, 0], "sigma": self.sigma[:, 0]}
        pairs = self.correlation[:, 0] if self.drift.shape[1] == 2 else self.correlation
        return self._asdict() | {"correlation": pairs}


@dataclass(frozen=True, eq=False)
class RandomWalk(Process):
    """``drift`` and ``sigma`` are priors, and ``step`` is the length of a period in years."""

    drift: Prior
    sigma: Prior
    changing: bool
    step: float

    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""
        dims, whose = (("index",), "their") if len(names) > 1 else ((), f"{names[0]}'s")
        found = [
            Parameter("drift", dims, self.drift, meaning=f"mean step of {' and of '.join(names)}"),
            Parameter("sigma", dims, self.sigma, POSITIVE, f"sd of {whose} innovations"),
        ]
        if dims:
            meaning, pairs = "correlation of their innovations", ("pair",) * (len(names) > 2)
            found.append(Parameter("correlation", pairs, _CORRELATION, CORRELATION, meaning))
        if self.changing:
            prior = log_normal(min(0.06 * self.step, 0.5), 0.7)
            meaning = "sd of the drift's steps, as a share of sigma"
            found.append(Parameter("drift_change", (), prior, POSITIVE, meaning, knee=0.05))
        return found

    def coords(self, names: list[str]) -> dict[str, Any]:
        """Label the components."""
        pairs = [
            f"{names[i]} and {names[j]}" + f" given {names[0]}" * i for i, j in _pairs(len(names))
        ]
        return ({"index": names} if pairs else {}) | ({"pair": pairs} if len(pairs) > 1 else {})

    def describe(self, names: list[str]) -> list[str]:
        """Say what the indices follow."""
        subject = f"{' and '.join(names)} {'are a correlated' if len(names) > 1 else 'is a'}"
        changing = ["Bayes only: the drift is itself a random walk"] * self.changing
        return [f"{subject} random walk with drift", *changing]

    def prior(self, terms: list[Term], guide: Guide) -> dict[str, Any]:
        """Add the walk. The coefficients of its steps on cosines are independent."""
        import pytensor.tensor as pt

        drift, sigma = (pt.atleast_1d(guide.parameter(name)) for name in ("drift", "sigma"))
        variances, spread = guide.steps(terms[0])[1], 1.0
        trend = constant("index_trend", np.sqrt(len(variances)) * (variances == 0))
        if self.changing:
            change = guide.parameter("drift_change")
            spread = pt.sqrt(1 + change**2 * constant("drift_variances", variances))
        partials = pt.atleast_1d(guide.parameter("correlation")) if len(terms) > 1 else []
        indices: dict[str, Any] = {}
        shocks: list[Any] = []
        for i, (*shared, own) in enumerate(_root(partials, len(terms))):
            mean = drift[i] * trend
            for weight, earlier in zip(shared, shocks, strict=True):
                mean += sigma[i] * weight * earlier
            index, steps = guide.index(terms[i], mean, sigma[i] * own * spread)
            indices[index.name] = index
            shocks.append((steps - mean) / (sigma[i] * own))
        return indices

    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Fit a walk with a constant drift."""
        rng, times = np.random.default_rng(options.seed.spawn(1)[0]), np.flatnonzero(cells)
        point, draws = point[:, times], draws[:, times]
        walk = estimate_walk(point, times)
        errors, walks = _asymptotic(walk, times, len(draws), rng)
        if options.method == "bootstrap":
            # Resampling the cells hardly moves the index, so it misses the drift's sampling error.
            # The innovations' scale is the estimate's: replicates carry the counts' noise twice.
            scales = (np.repeat(x, len(draws), axis=0) for x in (walk.sigma, walk.correlation))
            walks = redraw_walk(Walk(estimate_walk(draws, times).drift, *scales), times, rng)
        return ProcessFit(
            complete_walk(point, times, len(cells), walk, None),
            complete_walk(draws, times, len(cells), walks, rng),
            Estimates(walk.variables(), errors.variables(), walks.variables()),
        )

    def extend(
        self, values: Values, path: Floats, cells: Ints, method: str, horizon: int, rng: Any
    ) -> Floats:
        """Draw the future."""
        drift, sigma = (values[name].reshape(len(path), -1) for name in ("drift", "sigma"))
        walk = Walk(drift, sigma, values.get("correlation", np.zeros(len(path))))
        if "drift_change" in values:
            future = continue_changing_walk(path, walk, values["drift_change"], horizon, rng)
        else:
            # Draws of the index fill the years without data; its estimate only interpolates them.
            known = np.flatnonzero(cells)[-1] + 1 if method == "mle" else len(cells)
            steps = drift[:, None] + walk.innovations(rng, len(cells) - known + horizon)
            future = path[:, [known - 1]] + steps.cumsum(axis=1)[:, -horizon:]
        return np.concatenate([path, future], axis=1)


def _asymptotic(walk: Walk, times: Ints, draws: int, rng: np.random.Generator) -> tuple[Walk, Walk]:
    """Standard errors, and draws from the normals of drift, log sigma and atanh correlation."""
    span, df = times[-1] - times[0], len(times) - 2
    errors = Walk(
        walk.sigma / span**0.5, walk.sigma / (2 * df) ** 0.5, (1 - walk.correlation**2) / df**0.5
    )
    many = Walk(*(np.repeat(part, draws, axis=0) for part in walk))
    bounded = np.clip(many.correlation, -1 + 1e-12, 1 - 1e-12)
    return errors, Walk(
        many.drift + many.innovations(rng, 1)[:, 0] / span**0.5,
        many.sigma * np.exp(rng.standard_normal(many.sigma.shape) / (2 * df) ** 0.5),
        np.tanh(np.arctanh(bounded) + rng.standard_normal(bounded.shape) / df**0.5),
    )


def estimate_walk(index: Floats, times: Ints) -> Walk:
    """Estimate the walk seen at the given steps, with the unbiased covariance."""
    gaps = np.diff(times)[:, None]
    drift = (index[:, -1] - index[:, 0]) / gaps.sum()
    errors = (np.diff(index, axis=1) - gaps * drift[:, None]) / np.sqrt(gaps)
    covariance = errors.mT @ errors / (len(gaps) - 1)
    sigma = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    partials = np.zeros((len(index), len(_pairs(sigma.shape[1]))))
    for place, (i, j) in enumerate(_pairs(sigma.shape[1])):
        if i and j == i + 1:  # the later pairs are given the earlier components
            shared = covariance[:, i - 1]
            covariance = covariance - shared[..., None] * shared[:, None] / np.maximum(
                shared[:, i - 1, None, None], 1e-300
            )
        spread = np.sqrt(np.maximum(covariance[:, i, i] * covariance[:, j, j], 1e-300))
        partials[:, place] = covariance[:, i, j] / spread
    return Walk(drift, sigma, np.clip(partials, -1, 1))


def redraw_walk(walk: Walk, times: Ints, rng: np.random.Generator) -> Walk:
    """Simulate each walk at the given steps and estimate it again: its sampling error."""
    gaps = np.diff(times, prepend=times[0])[:, None]
    steps = gaps * walk.drift[:, None] + np.sqrt(gaps) * walk.innovations(rng, len(times))
    return estimate_walk(steps.cumsum(axis=1), times)


def complete_walk(
    index: Floats, times: Ints, length: int, walk: Walk, rng: np.random.Generator | None
) -> Floats:
    """Draw the walk at steps 0 to ``length``, given its values at ``times``.

    Without ``rng``, return its conditional mean.
    """
    if len(times) == length:
        return index
    steps = np.repeat(walk.drift[:, None], length, axis=1)
    free = (steps if rng is None else steps + walk.innovations(rng, length)).cumsum(axis=1)
    weights = np.array([np.interp(np.arange(length), times, unit) for unit in np.eye(len(times))])
    whole = free + weights.T @ (index - free[:, times])
    whole[:, times] = index
    return whole


def continue_changing_walk(
    index: Floats, walk: Walk, change: Floats, horizon: int, rng: np.random.Generator
) -> Floats:
    """Continue a walk whose drift also walks, with ``change`` times the innovations' sd.

    ``walk.drift`` is the mean drift of the years seen. The last drift is drawn given the index.
    """
    basis, variances = cosine_basis(index.shape[1] - 1)
    signal = change[:, None] ** 2 * variances
    share = signal / (signal + 1)
    expected = ((share * basis[-1])[:, None] @ basis.T @ np.diff(index, axis=1))[:, 0]
    spread = np.sqrt(share @ basis[-1] ** 2)[:, None]
    last = walk.drift + expected + spread * walk.innovations(rng, 1)[:, 0]
    drifts = last[:, None] + change[:, None, None] * walk.innovations(rng, horizon).cumsum(axis=1)
    return index[:, -1:] + (drifts + walk.innovations(rng, horizon)).cumsum(axis=1)
