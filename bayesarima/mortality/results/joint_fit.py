"""The fit of a model of several populations."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.data.checks import (
    MAX_HORIZON,
    Seed,
    check_cells,
    check_int,
    check_levels,
    seed_sequence,
)
from bayesarima.kernels.jit import Floats
from bayesarima.messages import recording, warn_again
from bayesarima.mortality.data.populations import Populations, naming
from bayesarima.mortality.data.table import as_table
from bayesarima.mortality.results.diagnostics import MortalityDiagnostics, residual_tests
from bayesarima.mortality.results.fit import MortalityFit
from bayesarima.mortality.results.joint_forecast import JointMortalityForecast
from bayesarima.mortality.results.joint_rates import JointRateDraws
from bayesarima.mortality.results.outliers import warn_of_outliers
from bayesarima.mortality.results.population_fit import COMMON, PopulationFit
from bayesarima.mortality.results.rates import Levels, interval_frame, labelled
from bayesarima.mortality.terms import Factor
from bayesarima.plotting import mortality as plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_EVENTS = "events", "excess_deaths", "excess_deaths_frame", "plot_events", "plot_excess_deaths"


class JointMortalityFit(JointRateDraws, MortalityFit):
    """A fitted :class:`LiLee`. Made by the model's ``fit``.

    Its arrays and tables have the dimension ``population``. ``fit["name"]`` is an ordinary fit of
    one population, on its own years, and the draws of all are aligned. In ``idata``, deviations
    and misfit are zero outside a population's years.
    """

    _kind = "joint_mortality"
    _data: Populations

    if not TYPE_CHECKING:  # a type checker would accept every name

        def __getattr__(self, name: str) -> Any:
            if name in _OF_EVENTS:
                raise AttributeError(
                    f"A joint model has no events, so its fit has no {name}. Fit one population "
                    "alone, as with ba.LeeCarter(events='auto')."
                )
            return super().__getattr__(name)

    @cached_property
    def _parts(self) -> dict[str, PopulationFit]:  # type: ignore[override]
        return {name: self._part(i, name) for i, name in enumerate(self._data.tables)}

    def _part(self, position: int, name: str) -> PopulationFit:
        index, years = self._model._formula(None).trend.index.name, self._data.spans[position]
        own = {"population": position, "year": slice(years.argmax(), years.argmax() + years.sum())}
        groups = {
            key: group.isel(own, drop=True).assign(
                {COMMON: group[index].rename(year="common_year")}
            )
            if index in group
            else group
            for key, group in self._estimated.items()
        }
        reports = self._report.get("populations")
        report = (reports[position] if reports else {}) | {"position": position}
        table = self._data.tables[name]
        return PopulationFit(self._model._part, table, self._method, groups, report)

    def _label(self, values: Floats, name: str) -> xr.DataArray:
        def one(cells: Floats) -> xr.DataArray:
            return labelled(cells, self._data, self._years, name)

        cells = dict(zip(self._parts.values(), np.moveaxis(values, -3, 0), strict=True))
        return self._stacked(lambda part: one(cells[part]))

    @cached_property
    def _fitted(self) -> Floats:
        rates = np.exp(self._model._log_rates(self._point, self._data))
        return np.where(self._data.spans[..., None], rates, np.nan)

    def _scalars(self) -> dict[str, Floats]:
        rows = super()._scalars()
        own = [x.name for x in self._model._parameters(None) if x.dims == ("population", "year")]
        for name, span in zip(self._data.tables, self._data.spans, strict=True):
            for year in np.asarray(self._years)[~span]:
                for index in own:
                    del rows[f"{index}[{name}, {year}]"]
        return rows

    def _skewed(self) -> list[str]:
        return [f"{x}[{name}]" for x in super()._skewed() for name in self._data.tables]

    def _table(self) -> pd.DataFrame:
        table, parameters = self.summary(), self._model._parameters(self._data)
        vectors = [x.name for x in parameters if {"age", "year"} & {*x.dims}]
        return table[~table.index.str.split("[").str[0].isin(vectors)]

    def _heading(self) -> list[str]:
        first, *others = super()._heading()
        spans = (f"{k} ({x.years[0]}-{x.years[-1]})" for k, x in self._tables())
        return [first, ", ".join(spans), *others]

    def _given_cells(self) -> int:
        return sum(table.used.size for table in self._data.tables.values())

    def _tables(self) -> Any:
        return self._data.tables.items()

    def _state(self) -> dict[str, Any]:
        own = [[k, int(x.years[0]), int(x.years[-1]), x.labels] for k, x in self._tables()]
        return super()._state() | {"populations": own}

    @classmethod
    def _restore_data(cls, data: xr.Dataset, state: dict[str, Any]) -> Populations:
        tables = {
            name: as_table(
                data.isel(population=i, drop=True).sel(year=slice(*years)).assign_attrs(labels)
            )
            for i, (name, *years, labels) in enumerate(state["populations"])
        }
        return Populations.joined(tables)

    def _checked(self) -> Self:
        for name, part in self._parts.items():
            with naming(name):
                part._warn_of_dispersion()
                warn_of_outliers(part.outliers(), part._data, events=False)
        return self

    def outliers(self) -> pd.DataFrame:
        """List each population's extreme years and cells, as for one population."""
        return self._frames(lambda part: part.outliers())

    def diagnose(self) -> MortalityDiagnostics:
        """Test each population's residuals, as for one population.

        Returns
        -------
        MortalityDiagnostics
        """
        tests = self._frames(lambda part: residual_tests(part._residuals, part._df, part._data))
        heading = self._title("Diagnostics") + ", before the misfit" * ("misfit" in self._draws)
        return MortalityDiagnostics(
            heading, self.residuals(), self.outliers(), tests, self.plot_diagnostics
        )

    def forecast(
        self,
        horizon: int,
        *,
        jump_off: Literal["fitted", "observed"] = "fitted",
        random_seed: Seed = None,
    ) -> JointMortalityForecast:
        """Simulate the future death rates of all populations, one joint path for each draw.

        Parameters
        ----------
        horizon : int
            The number of periods after the last year in which any population has data.
        jump_off, random_seed
            As in :meth:`DynamicMortalityFit.forecast`. Each population jumps off its own last year.

        Returns
        -------
        JointMortalityForecast
        """
        horizon, seed = check_int("horizon", horizon, 1, MAX_HORIZON), seed_sequence(random_seed)
        cells = self._draws["sigma"].size * horizon * self._data.deaths[:, 0].size
        check_cells("The forecast", cells, "Use a shorter horizon.")
        parts = {}
        with recording() as caught:
            for (name, part), span in zip(self._parts.items(), self._data.spans, strict=True):
                behind = int(span[::-1].argmax())
                whole = part.forecast(behind + horizon, jump_off=jump_off, random_seed=seed)
                parts[name] = whole._after(behind)
        warn_again(caught)
        attrs = {"method": self._method, "model": type(self._model).__name__, "jump_off": jump_off}
        return JointMortalityForecast(parts, self._data, attrs)

    def plot_terms(self, levels: Levels = 95) -> "Figure":
        """Draw the common term and each population's own, with bands that hold ``levels``."""
        formula, frames = self._model._formula(self._data), {}
        for name in (x.name for x in formula.whole.terms.of_kind(Factor) if x.parameter):
            owners: Any = {"": self} if name in formula.shared else self._parts
            frames[name] = {
                k: interval_frame(x._estimated["posterior"][name], levels)
                for k, x in owners.items()
            }
        return plots.term_panels(frames, check_levels(levels), self._title("Terms"))

    def plot_residuals(self, *, by: Literal["age", "year", "cohort"] | None = None) -> "Figure":
        """Draw a panel for each population, as :meth:`DynamicMortalityFit.plot_residuals` does."""
        figure = self._panels("Residuals", lambda part, ax: part.plot_residuals(by=by, ax=ax))
        if by is None:
            plots.share_colours(figure.axes[: len(self._parts)])
        return figure

    def plot_diagnostics(self) -> "Figure":
        """Draw the heat map of each population's residuals."""
        return self.plot_residuals()
