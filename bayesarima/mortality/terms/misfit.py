"""The misfit: what the log rate at each age does beside the model's other terms.

    misfit[t, x] = w[t, x] + v[t, x],    v ~ Normal(0, misfit_passing^2)
    w[t, x] = w[t-1, x] + u[t, x],       u ~ Normal(0, misfit_lasting^2)

Ages are independent. Among several populations w is a slow AR(1) instead, so that they stay
together. Only a Bayesian fit has a misfit.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesarima.core.parameters import POSITIVE, Parameter, log_normal
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.bases import cosine_basis, year_cosines
from bayesarima.mortality.processes import reverting
from bayesarima.mortality.terms.term import Ahead, Future, Stage, Term
from bayesarima.mortality.variables import Variables, constant
from bayesarima.mortality.vectors import Values


def _scale(name: str, median: float, meaning: str, log_below: float | None = 0.002) -> Parameter:
    return Parameter(name, (), log_normal(median, 1), POSITIVE, meaning, log_below=log_below)


@dataclass(frozen=True, eq=False)
class Misfit(Term):
    """The negative binomial replaces the ``passing`` part, and a level by age the ``offset``."""

    passing: bool
    offset: bool
    stage = Stage.MISFIT
    _lasting_is = "a random walk"

    @property
    def step(self) -> float:
        """The length of a period in years."""
        return float(self.data.year_widths[0])

    @property
    def scaled(self) -> tuple[str, ...]:
        """The misfit has a free variable for each cell."""
        return ("misfit_raw",)

    def parameters(self) -> list[Parameter]:
        """List the scales, with their default priors, and the misfit itself."""
        meaning = "sd of the steps of the misfit's random walk at each age"
        scales = [_scale("misfit_lasting", 0.01 * self.step**0.5, meaning)]
        if self.passing:
            scales.append(_scale("misfit_passing", 0.01, "sd of the misfit that lasts one period"))
        if self.offset:
            scales.append(_scale("misfit_offset", 0.03, "sd of the mean misfit at each age", None))
        return [*scales, Parameter("misfit", ("year", "age"))]

    def describe(self) -> list[str]:
        """Say what the misfit follows."""
        noise = " plus noise" if self.passing else ""
        return [f"Bayes only: each age's log rate has a misfit, {self._lasting_is}{noise}"]

    def variances(self, values: Values) -> Any:
        """Give the misfit's variance along each cosine over the years, in the PyMC model."""
        years = len(self.data.year_widths)
        walk = year_cosines(years, levelled=not self.offset)[1]
        variances = values["misfit_lasting"] ** 2 * constant("walk_variances", walk)
        if self.passing:
            variances += values["misfit_passing"] ** 2
        if self.offset:
            of_mean = constant("offset_variances", np.where(walk == 0, float(years), 0))
            variances += values["misfit_offset"] ** 2 * of_mean
        return variances

    def add_prior(self, variables: Variables) -> None:
        """Add the misfit. Its coefficients on cosines over the years are independent."""
        import pytensor.tensor as pt

        years, ages = variables.shape("misfit")
        cosines = year_cosines(years, levelled=not self.offset)[0]

        def read(draws: Values) -> Floats:
            return cosines.T @ draws["misfit"]

        sd = pt.sqrt(self.variances(variables.values))[:, None]
        coefficients = variables.normal("misfit", 0, sd, (cosines.shape[1], ages), read)
        variables.named("misfit", constant("year_basis", cosines) @ coefficients)

    def in_cells(self, values: Values) -> Any:
        """Give the misfit, or zero for values that have none."""
        return values.get("misfit", 0.0)

    def future(self, values: Values, ahead: Ahead) -> Future:
        """Draw the misfit's future, if the values have a misfit."""
        if "misfit" not in values:
            return Future(0.0, {})
        return Future(self.continued(values, ahead.horizon, ahead.rng), {})

    def continued(self, values: Values, horizon: int, rng: np.random.Generator) -> Floats:
        """Draw the lasting part in the last year, and then the whole misfit of the years ahead.

        Along each cosine the misfit is signal (w) plus noise (v), so given the misfit, w's
        coefficient is Normal(share x the misfit's, share x passing^2), where share is the
        signal's part of the variance.
        """
        draws, years, ages = values["misfit"].shape
        lasting = values["misfit_lasting"]
        passing = values["misfit_passing"] if self.passing else np.zeros(draws)
        basis, variances = cosine_basis(years)
        signal = lasting[:, None] ** 2 * variances
        signal[:, 0] = years * values["misfit_offset"] ** 2 if self.offset else 1.0
        share = signal / (signal + passing[:, None] ** 2)
        if not self.offset:  # the level's flat prior takes the whole mean
            share[:, 0] = 1
        expected = (((share * basis[-1]) @ basis.T)[:, None] @ values["misfit"])[:, 0]
        spread = passing * np.sqrt(share @ basis[-1] ** 2)
        last = (expected + spread[:, None] * rng.standard_normal((draws, ages)))[:, None]
        future = rng.standard_normal((draws, horizon, ages)).cumsum(axis=1)
        future *= lasting[:, None, None]
        future += passing[:, None, None] * rng.standard_normal(future.shape) + last
        return np.concatenate([last, future], axis=1)


class RevertingMisfit(Misfit):
    """The misfit of several populations. It is zero outside a population's own years."""

    _lasting_is = "a slow AR(1)"

    def parameters(self) -> list[Parameter]:
        """List the scales, with their default priors, and the misfit itself."""
        lasting, *others = super().parameters()
        return [replace(lasting, meaning="sd of the innovations of the lasting misfit"), *others]

    def variances(self, values: Values) -> Any:
        """Give the misfit's variance by population, along each of its own axes over the years."""
        unit = constant("own_variances", reverting.own_years(self.data).variances)
        variances = values["misfit_lasting"][:, None] ** 2 * unit
        if self.passing:
            variances += values["misfit_passing"][:, None] ** 2
        return variances

    def add_prior(self, variables: Variables) -> None:
        """Add the misfit. The level takes its mean at each age."""
        contrasts = reverting.own_years(self.data).contrasts

        def read(draws: Values) -> Floats:
            return contrasts.mT @ draws["misfit"]

        sd = self.variances(variables.values)[..., None] ** 0.5
        coefficients = variables.normal("misfit", 0, sd, variables.shape("misfit"), read)
        variables.named("misfit", constant("own_contrasts", contrasts) @ coefficients)

    def continued(self, values: Values, horizon: int, rng: np.random.Generator) -> Floats:
        """Draw the lasting part in the last year, and then the whole misfit of the years ahead.

        Two things are unseen: the last year's lasting part, and the mean that the level took. They
        are drawn from their normal law given the misfit's coefficients on its axes.
        """
        draws, years, ages = values["misfit"].shape
        lasting = values["misfit_lasting"][:, None, None]
        passing = values["misfit_passing"][:, None, None] if self.passing else 0 * lasting
        axes, variances = reverting.misfit_axes(years, self.step)
        covariance = reverting.misfit_covariance(years, self.step)
        rows = np.array([np.eye(years)[-1], np.full(years, 1 / years)])
        shared = lasting**2 * (rows @ covariance @ axes)
        gain = shared / (lasting**2 * variances + passing**2)
        left = lasting**2 * (rows @ covariance @ rows.T) - gain @ shared.mT
        left += passing**2 * np.diag([0, 1 / years])
        # Without the passing part, the two differ by a known amount and the matrix is singular.
        root = np.linalg.cholesky(left + 1e-9 * left * np.eye(2))
        unseen = gain @ axes.T @ values["misfit"] + root @ rng.standard_normal((draws, 2, ages))
        ar = reverting.autocorrelation(reverting.MISFIT_HALF_LIFE, self.step)
        innovations = lasting * rng.standard_normal((draws, horizon, ages))
        future = reverting.carry_on(unseen[:, 0], ar, innovations)
        future += passing * rng.standard_normal(future.shape)
        return np.concatenate([unseen[:, :1], future], axis=1) - unseen[:, 1:]
