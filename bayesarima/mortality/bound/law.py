"""A law of mortality, bound to the table of one period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.core.asymptotics import delta_method
from bayesarima.core.options import Options
from bayesarima.core.parameters import Parameter
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.bound.model import BoundModel
from bayesarima.mortality.classical.estimate import fit_surface
from bayesarima.mortality.classical.surface import LawSurface
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.deaths import likelihood_parameters, observe_deaths
from bayesarima.mortality.laws import landmarks, law_log_rates, law_parameters
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.variables import add_parameter, constant, takes_prior
from bayesarima.mortality.vectors import Values
from bayesarima.sampling.imports import import_pymc


@dataclass(frozen=True, eq=False)
class BoundLaw(BoundModel):
    """Gompertz's, Makeham's or Kannisto's law."""

    table: Table
    law: str
    likelihood: str

    @property
    def data(self) -> Table:
        """The table."""
        return self.table

    @property
    def derived(self) -> tuple[Parameter, ...]:
        """The landmarks of the law."""
        return Parameter("modal_age"), Parameter("doubling_time")

    @property
    def parameters(self) -> list[Parameter]:
        """The variables of the posterior."""
        return [*law_parameters(self.law), *likelihood_parameters(self.likelihood), *self.derived]

    @property
    def free_parameters(self) -> int:
        """The number of the law's parameters."""
        return len(law_parameters(self.law))

    def log_rates(self, values: Values) -> Floats:
        """Give the log rates by the leading axes of ``values``, the one period and age."""
        return law_log_rates(self.law, values, self.data.centres)[..., None, :]

    def pymc_model(self) -> Any:
        """Make the PyMC model."""
        pm = import_pymc()
        priors = self.description.priors
        with pm.Model(coords={"age": self.data.ages}, model=None) as model:
            values = {x.name: add_parameter(x, priors) for x in self.parameters if takes_prior(x)}
            ages = constant("mean_age", self.data.centres, ("age",))
            log_rate = law_log_rates(self.law, values, ages, pm.math)
            observe_deaths(self.data, log_rate, values.get("theta"))
        return model

    def start(self, built: Any) -> dict[str, Any]:
        """Start at the least-squares line, unless a user's prior may exclude it."""
        line = LawSurface("gompertz", self.data)
        start: dict[str, Any] = line.named(line.start)
        if self.law == "makeham":
            start["makeham"] = 1e-4
        return {name: x for name, x in start.items() if name not in self.description.priors}

    def completed(self, posterior: xr.Dataset) -> xr.Dataset:
        """Add the landmarks."""
        derived = landmarks({str(name): x.to_numpy() for name, x in posterior.data_vars.items()})
        return posterior.assign({name: (("chain", "draw"), x) for name, x in derived.items()})

    def estimate(self, options: Options) -> tuple[Estimates, dict[str, Any]]:
        """Fit by maximum likelihood or the bootstrap."""
        surface = LawSurface(self.law, self.data)
        found = fit_surface(surface, *self.data.counts, self.likelihood, options)
        if self.law == "makeham" and found.values[2] == 0:
            warn(
                "Makeham's constant is estimated at its bound of 0, where standard errors do not "
                "hold.",
                ModelWarning,
                key="makeham_at_zero",
                remedy="Use law='gompertz', or method='bayes'.",
            )

        def named(rows: Floats) -> dict[str, Floats]:
            return surface.named(rows) | landmarks(surface.named(rows))

        errors = delta_method(named, found.values, found.covariance)
        own = Estimates(named(np.atleast_2d(found.values)), errors, named(found.draws))
        return own.joined(found.theta), found.report
