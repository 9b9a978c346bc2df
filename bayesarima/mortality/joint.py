"""What a model of several populations needs, given the model of any one of them."""

from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np

from bayesarima.core.options import Options
from bayesarima.core.parameters import Parameter
from bayesarima.core.priors import Prior
from bayesarima.data.checks import check_flag
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.base import MortalityModel
from bayesarima.mortality.classical.populations import fit_populations
from bayesarima.mortality.coordinates import Guide
from bayesarima.mortality.data.populations import Populations, as_tables, naming
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.dynamic import DynamicModel
from bayesarima.mortality.formula import Formula
from bayesarima.mortality.joint_formula import JointFormula
from bayesarima.mortality.joint_pymc_model import build
from bayesarima.mortality.keywords import naming_keywords
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.processes.reverting import RevertingMisfit
from bayesarima.mortality.results.joint_fit import JointMortalityFit
from bayesarima.mortality.suitability import MAX_YEARS
from bayesarima.mortality.terms import Values
from bayesarima.sampling.lock import building
from bayesarima.workers import one_thread


class PopulationModel(DynamicModel):
    """One population's part of a joint model. It describes a fit, and cannot make one."""

    def _formula(self, data: Table | None) -> Formula:
        plain, step = super()._formula(data), 1.0 if data is None else float(data.year_widths[0])
        misfit = RevertingMisfit(step, not self._overdispersed, False)
        return Formula(plain.terms, misfit if self.misfit else None, None, {})

    def _pymc_model(self, data: Table) -> NoReturn:
        raise TypeError(
            "This is one population's part of a joint model, which cannot be fitted alone. Use the "
            "model of the joint fit."
        )

    def _classical(self, data: Table, options: Options) -> NoReturn:
        self._pymc_model(data)

    def _free_variables(self, draws: Values, data: Table) -> dict[str, Any]:
        return {}

    def _free_parameters(self, data: Table) -> int:
        # The deviations can take up the common index, and the tilt of the common loading.
        return JointFormula(self._formula(data)).own().free_parameters(data) + len(data.ages) - 2


class JointModel(MortalityModel[JointMortalityFit]):
    """Base class of the models of several populations. Its ``data`` are :class:`Populations`."""

    _fit_class = JointMortalityFit
    _nuts = DynamicModel._nuts
    _part_class: ClassVar[type[PopulationModel]]

    @naming_keywords(
        events="End the data before the event, or make its years NaN, as in "
        "data.where(~data.year.isin([2020, 2021])). A model of one population takes events."
    )
    def __init__(
        self,
        *,
        misfit: bool = True,
        changing_drift: bool = True,
        likelihood: str = "poisson",
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        flags = {"misfit": misfit, "changing_drift": changing_drift}
        self._freeze(priors, likelihood, **{k: check_flag(k, x) for k, x in flags.items()})

    @property
    def misfit(self) -> bool:
        """Whether a Bayesian fit lets the rates at each age depart from the surface."""
        return self._arguments["misfit"]

    @property
    def changing_drift(self) -> bool:
        """Whether a Bayesian fit lets the drift of the common index change."""
        return self._arguments["changing_drift"]

    @property
    def _part(self) -> PopulationModel:
        return self._part_class(**self._arguments)

    def _formula(self, data: Table | None) -> JointFormula:
        return JointFormula(self._part._formula(data))

    def _rate_parameters(self, data: Table | None) -> list[Parameter]:
        return self._part._rate_parameters(data)

    def _parameters(self, data: Table | None) -> list[Parameter]:
        return list(map(self._formula(data).by_population, super()._parameters(data)))

    def _coords(self, data: Any) -> dict[str, Any]:
        return self._part._coords(data) | ({"population": list(data.tables)} if data else {})

    def _equations(self) -> list[str]:
        shared = " and ".join(x.name for x in self._formula(None).trend.factors)
        return [*self._part._equations(), f"all populations share {shared}"]

    def _read(self, data: Any) -> Populations:
        tables = as_tables(data)
        for name, table in tables.items():
            with naming(name):
                seen = np.flatnonzero(table.used.any(axis=1))
                own = table.cut(years=slice(seen[0], seen[-1] + 1)) if len(seen) else table
                tables[name] = self._part._read(own)
        return self._prepare(Populations.joined(tables))

    def _prepare(self, data: Any) -> Populations:
        if len(data.years) > MAX_YEARS:
            raise ValueError(
                f"The populations span {len(data.years):,} periods, past the limit of {MAX_YEARS}. "
                "Check the years for a slip."
            )
        seen, names = data.used.any(axis=2), np.array(list(data.tables))
        linked = np.arange(len(names)) == 0
        for _ in names:
            linked = seen[:, seen[linked].any(axis=0)].any(axis=1)
        if not linked.all():
            raise ValueError(
                f"The populations {names[linked].tolist()} have no year of data in common with "
                f"{names[~linked].tolist()}, so the common trend cannot be told from the gap "
                "between them. Give years that overlap, or fit them apart with LeeCarter."
            )
        return data

    def _log_rates(self, values: Values, data: Any) -> Floats:
        return self._formula(data).log_rates(values, data)

    def _free_parameters(self, data: Any) -> int:
        own = self._formula(data).own()
        return sum(map(own.free_parameters, data.tables.values())) + len(data.ages) - 2

    def _layout(self, data: Any) -> list[Any]:
        return [len(data.tables)] if self.priors else []  # a user's prior may hold its length

    def _guided(self, data: Any, given: Mapping[str, Prior]) -> tuple[Any, Guide]:
        return build(self._formula(data), data, self._parameters(data), given, self._coords(data))

    def _pymc_model(self, data: Table) -> Any:
        return self._guided(data, self.priors)[0]

    def _free_variables(self, draws: Values, data: Table) -> dict[str, Any]:
        with building(), one_thread():
            model, guide = self._guided(data, {})
            return guide.raw_draws(model, draws)

    def _start(self, built: Any, data: Table) -> dict[str, Any]:
        return self._part._start(built, data)

    def _classical(self, data: Any, options: Options) -> tuple[Estimates, dict[str, Any]]:
        return fit_populations(self._formula(data), data, self.likelihood, options)
