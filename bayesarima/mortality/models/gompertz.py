"""Gompertz's, Makeham's and Kannisto's laws of adult mortality, for one period."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.core.asymptotics import delta_method
from bayesarima.core.options import Options
from bayesarima.core.parameters import POSITIVE, Parameter, normal
from bayesarima.core.priors import Prior
from bayesarima.data.checks import check_choice
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.mortality.base import MortalityModel
from bayesarima.mortality.classical.estimate import fit_surface
from bayesarima.mortality.classical.surface import LawSurface
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.deaths import add_parameter, constant, observe_deaths
from bayesarima.mortality.keywords import naming_keywords
from bayesarima.mortality.laws import EQUATIONS, law_log_rates
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.results.gompertz_fit import GompertzFit
from bayesarima.mortality.suitability import suit_law_of_age
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.nuts import NutsSettings

_LINE = [
    Parameter("intercept", (), normal(-10, 10), meaning="the line at age 0"),
    Parameter("slope", (), normal(0.1, 0.2), meaning="its rise for each year of age"),
]
_MAKEHAM = Parameter(
    "makeham", (), Prior("HalfNormal", {"sigma": 0.02}), POSITIVE, "the rate common to all ages"
)


def _landmarks(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The modal age at death, where the hazard's slope equals its square, and the doubling time."""
    slope = np.where(values["slope"] > 0, values["slope"], np.nan)
    constant = values.get("makeham", 0.0)
    with np.errstate(invalid="ignore"):
        at_mode = (slope - 2 * constant + np.sqrt(slope * (slope - 4 * constant))) / 2
        modal_age = (np.log(at_mode) - values["intercept"]) / slope
    return {"modal_age": modal_age, "doubling_time": np.log(2) / slope}


class Gompertz(MortalityModel[GompertzFit]):
    r"""A law of adult mortality for one period: Gompertz's, Makeham's or Kannisto's.

    .. math::
        m_x = g_x, \quad m_x = \text{makeham} + g_x \quad \text{or} \quad
        m_x = \frac{g_x}{1 + g_x}, \qquad g_x = \exp(\text{intercept} + \text{slope} \cdot x)

    Deaths have mean exposure x rate. A group of ages counts as the mean of its single ages. The
    fit also reports ``modal_age``, the modal age at death, and ``doubling_time``, log(2) / slope.

    Parameters
    ----------
    law : {"gompertz", "makeham", "kannisto"}, default "gompertz"
        Which of the three equations holds.
    likelihood : {"poisson", "negative_binomial"}, default "poisson"
        The negative binomial allows for overdispersion, with variance mean + mean^2 / theta.
    priors : dict, optional
        PyMC distributions, made with ``.dist``, for any of ``intercept``, ``slope``, ``makeham``
        and ``theta``.

    References
    ----------
    Gompertz (1825). On the nature of the function expressive of the law of human mortality.
    *Philosophical Transactions of the Royal Society of London* 115, 513-583.

    Makeham (1860). On the law of mortality and the construction of annuity tables. *The Assurance
    Magazine and Journal of the Institute of Actuaries* 8(6), 301-310.

    Thatcher, Kannisto and Vaupel (1998). *The Force of Mortality at Ages 80 to 120*. Odense
    University Press.

    Examples
    --------
    >>> import bayesarima as ba
    >>> data = ba.mortality_data(ba.datasets.load("denmark"), sex="male")
    >>> adults = data.sel(year=2012, age=slice(40, 95))
    >>> fit = ba.Gompertz().fit(adults, method="bootstrap", random_seed=1)
    >>> round(float(fit.summary().loc["slope", "estimate"]), 2)
    0.1
    """

    _fit_class = GompertzFit
    _derived = Parameter("modal_age"), Parameter("doubling_time")
    _nuts = NutsSettings(draws=1000, tune=400, chains=4, target_accept=0.9)

    @naming_keywords()
    def __init__(
        self,
        *,
        law: str = "gompertz",
        likelihood: str = "poisson",
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._freeze(priors, likelihood, law=check_choice("law", law, EQUATIONS))

    @property
    def law(self) -> str:
        """The law: ``"gompertz"``, ``"makeham"`` or ``"kannisto"``."""
        return self._arguments["law"]

    def _rate_parameters(self, data: Table | None) -> list[Parameter]:
        return _LINE + [_MAKEHAM] * (self.law == "makeham")

    def _equations(self) -> list[str]:
        return [EQUATIONS[self.law]]

    def _free_parameters(self, data: Table) -> int:
        return len(self._rate_parameters(data))

    def _prepare(self, data: Table) -> Table:
        if data.years is not None and len(data.years) > 1:
            raise ValueError(
                f"Gompertz fits one period, and data has several years, {data.years[0]} to "
                f"{data.years[-1]}. Select one, as in data.sel(year={data.years[-1]}), or use "
                "DynamicGompertz."
            )
        data, needed = suit_law_of_age(data), self._free_parameters(data) + 1
        if data.used.sum() < needed:
            raise ValueError(
                f"data has {data.used.sum()} ages with deaths and exposure, and the {self.law} law "
                f"needs at least {needed}. Select more ages."
            )
        return data

    def _log_rates(self, values: Mapping[str, Floats], data: Table) -> Floats:
        return law_log_rates(self.law, values, data.centres)[..., None, :]

    def _pymc_model(self, data: Table) -> Any:
        pm, parameters = import_pymc(), [x for x in self._parameters(data) if x.prior]
        with pm.Model(coords={"age": data.ages}, model=None) as model:
            values = {x.name: add_parameter(x, self.priors) for x in parameters}
            ages = constant("mean_age", data.centres, ("age",))
            observe_deaths(
                data, law_log_rates(self.law, values, ages, pm.math), values.get("theta")
            )
        return model

    def _start(self, built: Any, data: Table) -> dict[str, Any]:
        line = LawSurface("gompertz", data)
        start = line.named(line.start) | ({"makeham": 1e-4} if self.law == "makeham" else {})
        return {name: value for name, value in start.items() if name not in self.priors}

    def _complete(self, posterior: xr.Dataset) -> xr.Dataset:
        derived = _landmarks({str(name): x.to_numpy() for name, x in posterior.data_vars.items()})
        return posterior.assign({name: (("chain", "draw"), x) for name, x in derived.items()})

    def _classical(self, data: Table, options: Options) -> tuple[Estimates, dict[str, Any]]:
        surface = LawSurface(self.law, data)
        found = fit_surface(surface, *data.counts, self.likelihood, options)
        if self.law == "makeham" and found.values[2] == 0:
            warn(
                "Makeham's constant is estimated at its bound of 0, where standard errors do not "
                "hold. Use law='gompertz', or method='bayes'.",
                ModelWarning,
                key="makeham_at_zero",
            )

        def named(rows: Floats) -> dict[str, Floats]:
            return surface.named(rows) | _landmarks(surface.named(rows))

        own = Estimates(
            named(found.values[None]),
            delta_method(named, found.values, found.covariance),
            named(found.draws),
        )
        return own.joined(found.theta), found.report
