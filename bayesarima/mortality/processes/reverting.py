"""What keeps one population near the others: an index and a misfit that both return to zero.

    k[t] = 0.5^(step / half_life) x k[t-1] + e[t],    e ~ Normal(0, sigma^2)

The index starts from its stationary law. The lasting part of the misfit is the same process at each
age, with a half-life of 25 years.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import POSITIVE, Parameter, log_normal
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.data.populations import Populations
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.processes.process import Estimates, Process, ProcessFit
from bayesarima.mortality.processes.walk import complete_walk, estimate_walk
from bayesarima.mortality.variables import Variables, constant
from bayesarima.mortality.vectors import Index, Values
from bayesarima.sampling.imports import import_pymc

MISFIT_HALF_LIFE = 25.0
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


def misfit_covariance(years: int, step: float) -> Floats:
    """Give the covariance over the years of the lasting misfit, for innovations of sd 1."""
    ar = autocorrelation(MISFIT_HALF_LIFE, step)
    times = np.arange(years)
    return ar ** np.abs(times[:, None] - times) / (1 - ar**2)


def misfit_axes(years: int, step: float) -> tuple[Floats, Floats]:
    """Give the contrasts along which the lasting misfit is independent, and its unit variances.

    They are columns, and the smoothest comes first.
    """
    centring = np.eye(years) - 1 / years
    variances, axes = np.linalg.eigh(centring @ misfit_covariance(years, step) @ centring)
    return (axes * np.sign(axes[0]))[:, :0:-1], variances[:0:-1]


class OwnYears(NamedTuple):
    """An orthonormal basis of each population's own years, padded with zeros to the years of all.

    A path on it is zero outside the population's years.
    """

    #: By population, year and coordinate: the mean, the misfit's axes, and then the padding.
    axes: Floats
    #: The same without the mean.
    contrasts: Floats
    #: By population and coordinate, the variance of a unit lasting misfit. The padding has 1.
    variances: Floats
    #: By population and coordinate, 1 unless it only pads.
    real: Floats
    #: By population and year, 1 in its first year and in its last.
    ends: Floats


def own_years(data: Table) -> OwnYears:
    """Make the bases of several populations."""
    assert isinstance(data, Populations)
    count, years = data.spans.shape
    axes = np.zeros((count, years, years))
    variances = np.ones((count, years))
    real, ends = np.zeros((2, count, years))
    for p, span in enumerate(data.spans):
        n = span.sum()
        contrasts, variances[p, 1:n] = misfit_axes(n, float(data.year_widths[0]))
        axes[p, span, :n] = np.column_stack([np.full(n, n**-0.5), contrasts])
        real[p, :n] = 1
        ends[p, np.flatnonzero(span)[[0, -1]]] = 1
    contrasts = axes.copy()
    contrasts[..., 0] = 0
    return OwnYears(axes, contrasts, variances, real, ends)


def _logp(
    raw: Any, offset: Any, scale: Any, axes: Any, ar: Any, sigma: Any, ends: Any, real: Any
) -> Any:
    """Give the density of stationary AR(1) paths. Coordinates that only pad are standard normal.

    For a path k, it is sqrt(1 - ar^2) exp(-Q / (2 sigma^2)) / (sigma sqrt(2 pi))^years, with

        Q = sum(k[t]^2) + ar^2 sum(k[t]^2 but for the ends) - 2 ar sum(k[t] k[t-1]).
    """
    import pytensor.tensor as pt

    # A path is zero outside its own years, so these sums need no mask.
    path = (axes * (offset + scale * raw)[:, None]).sum(axis=2)
    squares = ((1 + ar[:, None] ** 2 * (1 - ends)) * path**2).sum(axis=1)
    squares -= 2 * ar * (path[:, 1:] * path[:, :-1]).sum(axis=1)
    units = real * pt.log(scale / sigma[:, None]) - (1 - real) * raw**2 / 2 - np.log(2 * np.pi) / 2
    return (pt.log(1 - ar**2) / 2 - squares / (2 * sigma**2)).sum() + units.sum()


def _random(*given: Floats, rng: Any, size: Any) -> Floats:
    offset, scale, axes, ar, sigma, _, real = given
    start = rng.standard_normal(len(ar)) / np.sqrt(1 - ar**2)
    path = sigma[:, None] * carry_on(start, ar, rng.standard_normal(offset.shape))
    raw = (np.einsum("pt,pti->pi", path, axes) - offset) / scale
    return np.where(real, raw, rng.standard_normal(offset.shape))


@dataclass(frozen=True, eq=False)
class Reverting(Process):
    """The index ``name``. ``sigma`` is the prior median of its innovations' sd in one year."""

    name: str
    sigma: float
    step: float

    def parameters(self, names: list[str]) -> list[Parameter]:
        """List the parameters, with their default priors."""
        name = self.name
        sigma = log_normal(self.sigma * self.step**0.5, 1)
        halving = f"years in which {name} halves"
        spread = f"sd of {name}'s innovations"
        return [
            Parameter(f"{name}_half_life", (), log_normal(20, 0.7), POSITIVE, halving, skewed=True),
            Parameter(f"{name}_sigma", (), sigma, POSITIVE, spread, log_below=self.sigma / 2),
        ]

    def describe(self, names: list[str]) -> list[str]:
        """Say what the index follows."""
        return [f"{self.name} is a stationary AR(1) in each population"]

    def law(self, values: Values, own: OwnYears) -> tuple[Any, Any, Any]:
        """Give each population's autocorrelation, its sigma, and about its sd on each coordinate.

        At the frequency f, an AR(1) has the variance sigma^2 / (1 - 2 ar cos(f) + ar^2). The last
        summand below keeps that of the mean finite as ar nears 1.
        """
        import pytensor.tensor as pt

        sigma = values[f"{self.name}_sigma"]
        ar = autocorrelation(values[f"{self.name}_half_life"], constant("own_step", self.step))
        lengths = own.real.sum(axis=1)
        frequencies = np.pi * np.minimum(np.arange(own.real.shape[1]) / lengths[:, None], 1)
        each = ar[:, None]
        spectrum = 1 - 2 * each * constant("own_cosines", np.cos(frequencies)) + each**2
        spectrum += (1 - each**2) / constant("own_lengths", lengths)[:, None]
        return ar, sigma, sigma[:, None] / pt.sqrt(spectrum)

    def add_indices(self, indices: list[Index], variables: Variables) -> None:
        """Add the index of every population, by its coefficients on the population's own years."""
        own = own_years(variables.data)
        ar, sigma, sd = self.law(variables.values, own)
        axes = constant("own_axes", own.axes)
        masks = constant("own_ends", own.ends), constant("own_real", own.real)

        def exact(name: str, offset: Any, scale: Any) -> Any:
            return import_pymc().CustomDist(
                name,
                *(offset, scale, axes, ar, sigma, *masks),
                logp=_logp,
                random=_random,
                support_point=lambda rv, size, offset, *others: 0 * offset,
                signature="(p,t),(p,t),(p,t,t),(p),(p),(p,t),(p,t)->(p,t)",
            )

        def read(draws: Values) -> Floats:
            return np.einsum("...pt,pti->...pi", draws[self.name], own.axes)

        coefficients = variables.normal(self.name, 0, sd, own.real.shape, read, exact)
        variables.named(self.name, (axes * coefficients[:, None]).sum(axis=2))

    def fit(self, point: Floats, draws: Floats, cells: Ints, options: Options) -> ProcessFit:
        """Regress each step on the last, and draw from the asymptotic normal."""
        rng = np.random.default_rng(options.seed.spawn(1)[0])
        times = np.flatnonzero(cells)
        walk = estimate_walk(point[:, times], times)
        point, draws = (
            complete_walk(x[:, times], times, len(cells), walk, None) for x in (point, draws)
        )
        before, after = point[0, :-1, 0], point[0, 1:, 0]
        count = len(times) - 1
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
