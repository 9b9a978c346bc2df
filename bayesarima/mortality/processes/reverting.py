"""What keeps one population near the others: an index and a misfit that both return to zero.

    k[t] = 0.5^(step / half_life) x k[t-1] + e[t],    e ~ Normal(0, sigma^2)

The index starts from its stationary law. The lasting part of the misfit is the same process at each
age, with a half-life of 25 years.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import POSITIVE, Parameter, log_normal
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.coordinates import Guide
from bayesarima.mortality.processes.misfit import Misfit
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.processes.walk import complete_walk, estimate_walk
from bayesarima.mortality.terms import Period, Term, Values

_MISFIT_HALF_LIFE = 25.0
# In years. A classical estimate is often at or past a unit root, and would never return.
_LONGEST_HALF_LIFE = 50.0
_LEAST_AR = 0.01


def autocorrelation(half_life: Any, step: Any) -> Any:
    """Give the share of a deviation that is left one period later."""
    return 0.5 ** (step / half_life)


def carry_on(last: Floats, ar: Any, shocks: Floats) -> Floats:
    """Run the recursion from ``last``. ``shocks`` has the steps on its second axis."""
    path = np.empty(shocks.shape)
    for t in range(shocks.shape[1]):
        path[:, t] = last = ar * last + shocks[:, t]
    return path


class Deviation(Period):
    """One population's own index. Only a classical fit needs it to sum to 0."""

    @property
    def constraint(self) -> str:
        """None: its process identifies it."""
        return ""


@dataclass(frozen=True, eq=False)
class Reverting(Process):
    """The index ``name``. ``sigma`` is the prior median of its innovations' sd in one year."""

    name: str
    sigma: float
    step: float

    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""
        name, sigma = self.name, log_normal(self.sigma * self.step**0.5, 1)
        halving, spread = f"years in which {name} halves", f"sd of {name}'s innovations"
        return [
            Parameter(f"{name}_half_life", (), log_normal(20, 0.7), POSITIVE, halving, skewed=True),
            Parameter(f"{name}_sigma", (), sigma, POSITIVE, spread, knee=self.sigma / 2),
        ]

    def describe(self, names: list[str]) -> list[str]:
        """Say what the index follows."""
        return [f"{self.name} is a stationary AR(1) in each population"]

    def prior(self, terms: list[Term], guide: Guide) -> dict[str, Any]:
        """Add the parameters. The joint model adds the index, for all populations at once."""
        return {x.name: guide.parameter(x.name) for x in self.parameters([])}

    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Regress each step on the last, and draw from the asymptotic normal."""
        rng, times = np.random.default_rng(options.seed.spawn(1)[0]), np.flatnonzero(cells)
        walk = estimate_walk(point[:, times], times)
        point, draws = (
            complete_walk(x[:, times], times, len(cells), walk, None) for x in (point, draws)
        )
        before, after, count = point[0, :-1, 0], point[0, 1:, 0], len(times) - 1
        bounds = _LEAST_AR, autocorrelation(_LONGEST_HALF_LIFE, self.step)
        ar = np.clip(before @ after / (before @ before + 1e-300), *bounds)
        sigma = np.sqrt(((after - ar * before) ** 2).sum() / (count - 2))
        noise = rng.standard_normal((2, len(draws)))
        ars = np.clip(np.append(ar, ar + noise[0] * np.sqrt((1 - ar**2) / count)), *bounds)
        both = {
            f"{self.name}_half_life": self.step * np.log(0.5) / np.log(ars),
            f"{self.name}_sigma": sigma * np.exp(np.append(0, noise[1]) / np.sqrt(2 * count)),
        }
        errors = {name: x[1:].std(keepdims=True) for name, x in both.items()}
        best, others = ({k: x[at] for k, x in both.items()} for at in (slice(1), slice(1, None)))
        return ProcessFit(point, draws, Estimates(best, errors, others))

    def extend(
        self, values: Values, path: Floats, cells: Ints, method: str, horizon: int, rng: Any
    ) -> Floats:
        """Draw the future."""
        ar = autocorrelation(values[f"{self.name}_half_life"], self.step)[:, None]
        shocks = rng.standard_normal((len(path), horizon, 1))
        shocks *= values[f"{self.name}_sigma"][:, None, None]
        return np.concatenate([path, carry_on(path[:, -1], ar, shocks)], axis=1)


@dataclass(frozen=True, eq=False)
class RevertingMisfit(Misfit):
    """A misfit whose lasting part fades. The level takes its mean at each age."""

    def parameters(self) -> list[Parameter]:
        """List the scales, with their default priors, and the misfit itself."""
        lasting, *others = super().parameters()
        return [replace(lasting, meaning="sd of the innovations of the lasting misfit"), *others]

    def describe(self) -> list[str]:
        """Say what the misfit follows."""
        noise = " plus noise" * self.passing
        return [f"Bayes only: each age's log rate has a misfit, a slow AR(1){noise}"]

    def _covariance(self, years: int) -> Floats:
        ar, times = autocorrelation(_MISFIT_HALF_LIFE, self.step), np.arange(years)
        return ar ** np.abs(times[:, None] - times) / (1 - ar**2)

    def axes(self, years: int) -> tuple[Floats, Floats]:
        """Give the contrasts along which the lasting part is independent, and its unit variances.

        They are columns, and the smoothest comes first.
        """
        centring = np.eye(years) - 1 / years
        variances, axes = np.linalg.eigh(centring @ self._covariance(years) @ centring)
        return (axes * np.sign(axes[0]))[:, :0:-1], variances[:0:-1]

    def future(self, values: Values, horizon: int, rng: np.random.Generator) -> Floats:
        """Draw the lasting part in the last year, and then the whole misfit of the years ahead."""
        draws, years, ages = values["misfit"].shape
        lasting = values["misfit_lasting"][:, None, None]
        passing = values["misfit_passing"][:, None, None] if self.passing else 0 * lasting
        (axes, variances), covariance = self.axes(years), self._covariance(years)
        # Two things are unseen: the last year's lasting part, and the mean that the level took.
        rows = np.array([np.eye(years)[-1], np.full(years, 1 / years)])
        shared = lasting**2 * (rows @ covariance @ axes)
        gain = shared / (lasting**2 * variances + passing**2)
        left = lasting**2 * (rows @ covariance @ rows.T) - gain @ shared.mT
        left += passing**2 * np.diag([0, 1 / years])
        # Without the passing part, the two differ by a known amount and the matrix is singular.
        root = np.linalg.cholesky(left + 1e-9 * left * np.eye(2))
        unseen = gain @ axes.T @ values["misfit"] + root @ rng.standard_normal((draws, 2, ages))
        ar = autocorrelation(_MISFIT_HALF_LIFE, self.step)
        future = carry_on(unseen[:, 0], ar, lasting * rng.standard_normal((draws, horizon, ages)))
        future += passing * rng.standard_normal(future.shape)
        return np.concatenate([unseen[:, :1], future], axis=1) - unseen[:, 1:]
