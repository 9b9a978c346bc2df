"""The random walk with drift, which may itself wander.

    k[t] = k[t-1] + d[t] + e[t],    e ~ Normal(0, sigma^2)
    d[t] = d[t-1] + f[t],           f ~ Normal(0, (drift_change x sigma)^2)

``drift`` is the mean of d over the years seen. The innovations of several indices are correlated.
With three or more, each ``correlation`` is that of a pair given the indices before both of them.
"""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import CORRELATION, POSITIVE, Parameter, log_normal
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.bases import cosine_basis
from bayesarima.mortality.processes.paths import add_index, step_cosines, unit_drift
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.variables import Variables, constant
from bayesarima.mortality.vectors import Index, Values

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
        dims = ("index",) if len(names) > 1 else ()
        whose = "their" if dims else f"{names[0]}'s"
        found = [
            Parameter("drift", dims, self.drift, meaning=f"mean step of {' and of '.join(names)}"),
            Parameter("sigma", dims, self.sigma, POSITIVE, f"sd of {whose} innovations"),
        ]
        if dims:
            meaning = "correlation of their innovations"
            pairs = ("pair",) if len(names) > 2 else ()
            found.append(Parameter("correlation", pairs, _CORRELATION, CORRELATION, meaning))
        if self.changing:
            prior = log_normal(min(0.06 * self.step, 0.5), 0.7)
            meaning = "sd of the drift's steps, as a share of sigma"
            found.append(Parameter("drift_change", (), prior, POSITIVE, meaning, log_below=0.05))
        return found

    def coords(self, names: list[str]) -> dict[str, Any]:
        """Label the components."""
        if len(names) < 3:
            return {"index": names} if len(names) == 2 else {}
        pairs = []
        for i, j in _pairs(len(names)):
            given = f" given {' and '.join(names[:i])}" if i else ""
            pairs.append(f"{names[i]} and {names[j]}{given}")
        return {"index": names, "pair": pairs}

    def describe(self, names: list[str]) -> list[str]:
        """Say what the indices follow."""
        subject = f"{' and '.join(names)} {'are a correlated' if len(names) > 1 else 'is a'}"
        lines = [f"{subject} random walk with drift"]
        if self.changing:
            lines.append("Bayes only: the drift is itself a random walk")
        return lines

    def add_indices(self, indices: list[Index], variables: Variables) -> None:
        """Add the walk. The coefficients of its steps on cosines are independent.

        Each index is added given the innovations of those before it, by a row of the Cholesky
        factor of their correlations.
        """
        import pytensor.tensor as pt

        values = variables.values
        drift, sigma = pt.atleast_1d(values["drift"]), pt.atleast_1d(values["sigma"])
        variances = step_cosines(indices[0], variables)[1]
        spread = 1.0
        if self.changing:
            of_drift = values["drift_change"] ** 2 * constant("drift_variances", variances)
            spread = pt.sqrt(1 + of_drift)
        partials = pt.atleast_1d(values["correlation"]) if len(indices) > 1 else []
        innovations: list[Any] = []
        for i, (*shared, own) in enumerate(_root(partials, len(indices))):
            mean = drift[i] * unit_drift(variances)
            for weight, earlier in zip(shared, innovations, strict=True):
                mean += sigma[i] * weight * earlier
            steps = add_index(indices[i], variables, mean, sigma[i] * own * spread)
            innovations.append((steps - mean) / (sigma[i] * own))

    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Fit a walk with a constant drift."""
        rng = np.random.default_rng(options.seed.spawn(1)[0])
        times = np.flatnonzero(cells)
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
    span = times[-1] - times[0]
    df = len(times) - 2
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
