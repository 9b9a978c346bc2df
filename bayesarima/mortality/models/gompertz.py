"""Gompertz's, Makeham's and Kannisto's laws of adult mortality, for one period."""

from collections.abc import Mapping
from typing import Any

from bayesarima.core.parameters import Parameter
from bayesarima.data.checks import check_choice
from bayesarima.mortality.base import MortalityModel, describe
from bayesarima.mortality.bound.law import BoundLaw
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.deaths import likelihood_parameters
from bayesarima.mortality.event_years import EventYears
from bayesarima.mortality.keywords import naming_keywords
from bayesarima.mortality.laws import EQUATIONS, law_parameters
from bayesarima.mortality.results.gompertz_fit import GompertzFit
from bayesarima.mortality.suitability import read_table, suit_law_of_age
from bayesarima.sampling.nuts import NutsSettings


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

    def _parameters(self) -> tuple[list[Parameter], dict[str, Any]]:
        return law_parameters(self.law) + likelihood_parameters(self.likelihood), {}

    def _equations(self) -> list[str]:
        return [EQUATIONS[self.law]]

    def _suit(self, data: Table) -> Table:
        if data.years is not None and len(data.years) > 1:
            raise ValueError(
                f"Gompertz fits one period, and data has several years, {data.years[0]} to "
                f"{data.years[-1]}. Select one, as in data.sel(year={data.years[-1]}), or use "
                "DynamicGompertz."
            )
        data = suit_law_of_age(data)
        needed = len(law_parameters(self.law)) + 1
        if data.used.sum() < needed:
            raise ValueError(
                f"data has {data.used.sum()} ages with deaths and exposure, and the {self.law} law "
                f"needs at least {needed}. Select more ages."
            )
        return data

    def _bind(self, data: Any) -> BoundLaw:
        return self._bound_to(read_table(data, self._suit), ())

    def _bound_to(self, data: Table, events: tuple[EventYears, ...]) -> BoundLaw:
        return BoundLaw(describe(self), data, self.law, self.likelihood)
