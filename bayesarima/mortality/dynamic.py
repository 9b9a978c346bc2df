"""What the models of age by year share. A new one writes only its ``_log_rate``."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

from bayesarima.arima.model import ARIMA
from bayesarima.core.events import Event, Events, check_events
from bayesarima.core.options import Options
from bayesarima.core.parameters import Parameter
from bayesarima.core.priors import Prior
from bayesarima.data.checks import check_flag, seed_sequence
from bayesarima.kernels.jit import Floats
from bayesarima.messages import recording
from bayesarima.mortality.base import MortalityModel
from bayesarima.mortality.classical.term_surface import pilot
from bayesarima.mortality.classical.two_steps import fit_in_two_steps
from bayesarima.mortality.coordinates import Guide
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.formula import Formula
from bayesarima.mortality.keywords import naming_keywords
from bayesarima.mortality.processes.arima import ArimaProcess, check_index
from bayesarima.mortality.processes.events import FADING, LASTING, EventTerm
from bayesarima.mortality.processes.misfit import Misfit
from bayesarima.mortality.processes.process import Estimates, Process
from bayesarima.mortality.processes.walk import RandomWalk
from bayesarima.mortality.pymc_model import build
from bayesarima.mortality.results.dynamic_fit import DynamicMortalityFit
from bayesarima.mortality.spells import check_apart, spells_of
from bayesarima.mortality.suitability import MIN_YEARS, suit_terms
from bayesarima.mortality.terms import Level, Terms, Values
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import NutsSettings
from bayesarima.workers import one_thread

_WORTH_DEFERRING = 2000


class DynamicModel(MortalityModel[DynamicMortalityFit]):
    """Base class of the models whose log rates are a sum of terms."""

    _fit_class = DynamicMortalityFit
    _nuts = NutsSettings(draws=1000, tune=400, chains=4, target_accept=0.8)
    _scaled: ClassVar[tuple[str, ...]] = ("misfit_raw",)
    #: Further variables by year, as functions of the model's own and of the ``centre`` of the ages.
    _derived_indices: ClassVar[Mapping[str, Callable[[Values], Any]]] = {}

    @abstractmethod
    def _log_rate(self, ages: int, step: float) -> Terms:
        """Write the model, with its default priors for so many ages and periods of such length."""

    @naming_keywords()
    def __init__(
        self,
        *,
        index: ARIMA | None = None,
        misfit: bool = True,
        changing_drift: bool | None = None,
        likelihood: str = "poisson",
        priors: Mapping[str, Any] | None = None,
        events: Literal["auto"] | Sequence[Event] | None = None,
    ) -> None:
        index = None if index is None else check_index(index)
        changing = index is None if changing_drift is None else changing_drift
        if check_flag("changing_drift", changing) and index is not None:
            raise ValueError(
                "changing_drift=True applies to the default random walk. Leave out index, or give "
                "it two differences, as in ARIMA((0, 2, 1))."
            )
        flags = {"misfit": check_flag("misfit", misfit), "changing_drift": bool(changing)}
        self._freeze(priors, likelihood, index=index, **flags, **self._checked_events(events))
        if index is not None and (twice := sorted(set(index.priors) & set(self.priors))):
            raise ValueError(f"priors and index both set the prior of {twice[0]!r}. Keep one.")

    @staticmethod
    def _checked_events(events: Any) -> dict[str, Events]:
        check_apart(checked := check_events(events))
        return {"events": checked} if checked else {}

    @property
    def events(self) -> Events:
        """The events as they were given: ``"auto"``, a tuple of :class:`Event`, or None."""
        return self._arguments.get("events")

    @property
    def index(self) -> ARIMA | None:
        """The given model of the period index, or None for the random walk with drift."""
        return self._arguments.get("index")

    @property
    def misfit(self) -> bool:
        """Whether a Bayesian fit lets the rates at each age depart from the surface."""
        return self._arguments["misfit"]

    @property
    def changing_drift(self) -> bool:
        """Whether a Bayesian fit lets the drift of the random walk change."""
        return self._arguments["changing_drift"]

    def _period_process(self, step: float, *, drift: Prior, sigma: Prior) -> Process:
        """Make the process that the keywords ask for, with these default priors."""
        if self.index and sigma.shape:
            raise ValueError(
                f"{type(self).__name__} has several period indices, which follow one correlated "
                "random walk. Leave out index, or use LeeCarter, APC or RenshawHaberman."
            )
        if self.index:
            return ArimaProcess(self.index, drift, sigma)
        return RandomWalk(drift, sigma, self.changing_drift, step)

    def _formula(self, data: Table | None) -> Formula:
        ages, step = (1, 1.0) if data is None else (len(data.ages), float(data.year_widths[0]))
        terms = self._log_rate(ages, step)
        misfit = Misfit(step, not self._overdispersed, not terms.of_kind(Level))
        events = EventTerm(data) if data is not None and data.spells else None
        return Formula(terms, misfit if self.misfit else None, events, self._derived_indices)

    def _given_priors(self) -> Mapping[str, Prior]:
        return {**(self.index.priors if self.index else {}), **self.priors}

    def _rate_parameters(self, data: Table | None) -> list[Parameter]:
        return self._formula(data).parameters + [FADING, LASTING] * bool(
            self.events and data is None
        )

    def _coords(self, data: Table | None) -> dict[str, Any]:
        return self._formula(data).coords(data)

    def _equations(self) -> list[str]:
        excess = ["events add an excess to the log rate, smooth in age"] * bool(self.events)
        return self._formula(None).equations() + excess

    def _prepare(self, data: Table) -> Table:
        data = suit_terms(data, self._formula(None).terms, type(self).__name__)
        needed = sum(self.index.order) + self.index.constant + 2 if self.index else 0
        if (years := data.used.any(axis=1).sum()) < needed:
            raise ValueError(
                f"data has {years} years, and this index needs at least {needed}. "
                "Give more years, or lower its order."
            )
        data = replace(data, spells=spells_of(self.events, data))
        if data.spells and years - len(EventTerm(data).rows) < MIN_YEARS:
            raise ValueError(
                f"The events leave fewer than {MIN_YEARS} ordinary years, too few to show the "
                "trend. Give more years, or shorter events."
            )
        return data

    def _log_rates(self, values: Values, data: Table) -> Floats:
        return self._formula(data).log_rates(values, data)

    def _free_parameters(self, data: Table) -> int:
        return self._formula(data).free_parameters(data)

    def _guided(self, data: Table, given: Mapping[str, Prior]) -> tuple[Any, Guide]:
        formula, overdispersed = self._formula(data), self._overdispersed
        rough, levelled = pilot(formula, data, overdispersed), bool(formula.terms.of_kind(Level))
        guide = Guide(rough, self._parameters(data), given, levelled)
        return build(formula, data, guide, overdispersed), guide

    def _pymc_model(self, data: Table) -> Any:
        return self._guided(data, self._given_priors())[0]

    def _free_variables(self, draws: Values, data: Table) -> dict[str, Any]:
        # The change of variables is the same whatever the priors, which a file may have lost.
        with building(), one_thread():
            model, guide = self._guided(data, {})
            free = guide.raw_draws(model, draws)
        return free | (ArimaProcess(self.index).partials(draws) if self.index else {})

    def _start(self, built: Any, data: Table) -> dict[str, Any]:
        return {x.name: 0.0 for x in built.value_vars if x.name.endswith("_raw")}

    def _classical(self, data: Table, options: Options) -> tuple[Estimates, dict[str, Any]]:
        return fit_in_two_steps(self._formula(data), data, self.likelihood, options)

    def _fit_classically(self, data: Table, options: Options) -> DynamicMortalityFit:
        if options.method != "mle" or options.count < _WORTH_DEFERRING or data.spells:
            return super()._fit_classically(data, options)
        # The draws cost more than the maximum, and a deviance or an AIC does not need them.
        alone = replace(options, count=0, seed=seed_sequence(options.seed))
        found, report = self._classical(data, alone)
        fit = self._fit_class(self, data, "mle", partial(self._drawn, data, options), report)
        fit._point = {name: x[0] for name, x in found.point.items()}
        return fit

    def _drawn(self, data: Table, options: Options) -> Groups:
        with recording(), one_thread():  # the fit has given the warnings
            again = replace(options, seed=seed_sequence(options.seed))
            return super()._fit_classically(data, again)._estimated
