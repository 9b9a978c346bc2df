"""Cut tables of deaths at an origin, and score the forecast of rates and of life expectancy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from bayesarima.core.tables import interval_columns
from bayesarima.data.timeline import Timeline
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.mortality.data.populations import Populations, as_tables
from bayesarima.mortality.data.table import Table, as_table
from bayesarima.mortality.results.forecast import MortalityForecast
from bayesarima.studies.fitter import Fittable, Fitter
from bayesarima.studies.origins import Scored
from bayesarima.studies.scores import draw_scores, naive_error

JumpOff: TypeAlias = Literal["fitted", "observed"]


def years_lived(rates: Floats, widths: Floats) -> Floats:
    """Give the years lived in the closed groups, from the first age, at a constant force in each.

    The share l that enters a group of width n and hazard H = n x rate lives there for

        l n (1 - exp(-H)) / H

    years. An open group is left out, as one year's observed rate in it can be zero.
    """
    closed = np.isfinite(widths)
    hazards = rates[..., closed] * widths[closed]
    entering = np.exp(hazards - hazards.cumsum(axis=-1))
    positive = np.maximum(hazards, 1e-300)
    return (entering * -np.expm1(-positive) / positive) @ widths[closed]


def _whole_periods(table: Table) -> Table:
    if table.years is None:
        raise ValueError("data has no years. A back-test needs deaths by year and age.")
    short = table.year_widths[-1] < table.year_widths.max()  # no forecast is of a shorter period
    return table.cut(years=slice(-1)) if short else table


def _score(
    forecast: MortalityForecast,
    past: Table,
    future: Table,
    levels: Sequence[float],
    seeds: Sequence[np.random.SeedSequence],
) -> Scored:
    """Lay one population's forecast beside its future."""
    noise_seed, score_seed = seeds
    rates = forecast.observed_rates(future.to_dataset()["exposure"], random_seed=noise_seed)
    ages = rates["age"].to_numpy()
    years = rates["year"].to_numpy()

    def rows(ages: Ints, paths: Floats, observed: Floats, before: Floats) -> pd.DataFrame:
        paths = paths.reshape(len(paths), -1)
        keys = {
            "year": years.repeat(len(ages)),
            "age": np.tile(ages, len(years)),
            "horizon": np.arange(1, len(years) + 1).repeat(len(ages)),
            "observed": observed.ravel(),
        }
        scores = draw_scores(paths, observed.ravel(), score_seed)
        scores["scale"] = np.tile(naive_error(before, 1), len(years))
        return pd.DataFrame(keys | interval_columns(paths, levels) | scores)

    kept = np.isin(future.ages, ages)
    draws = rates.to_numpy().reshape(-1, *rates.shape[2:])
    cells = draws, future.rates[:, kept], past.rates[:, kept]

    # Ages that lack exposure in some year ahead end the span, so that all years can be scored.
    seen = future.used[:, kept]
    always_seen = seen[seen.any(axis=1)].all(axis=0)
    span = slice(np.cumprod(always_seen).sum() or None)
    widths = future.age_widths[kept][span]
    lived = [years_lived(x[..., span], widths)[..., None] for x in cells]
    until = int(ages[0] + widths[np.isfinite(widths)].sum())
    return Scored(rows(ages, *cells), rows(ages[:1], *lived).assign(until=until))


@dataclass(frozen=True, eq=False)
class PopulationOrigin:
    """The past and the future of one population."""

    fitter: Fitter[Fittable]
    past: Table
    future: Table
    jump_off: JumpOff

    def score(self, levels: Sequence[float], seed: np.random.SeedSequence) -> Scored:
        """Fit to the past, and lay the forecast of observed rates beside the future."""
        fit_seed, forecast_seed, *seeds = seed.spawn(4)
        fit = self.fitter.fit(self.past.to_dataset(), fit_seed)
        horizon = len(self.future.deaths)
        forecast = fit.forecast(horizon, jump_off=self.jump_off, random_seed=forecast_seed)
        return _score(forecast, self.past, self.future, levels, seeds)


@dataclass(frozen=True, eq=False)
class JointOrigin:
    """The past and the future of several populations, by name."""

    fitter: Fitter[Fittable]
    past: dict[str, Table]
    future: dict[str, Table]
    jump_off: JumpOff

    def score(self, levels: Sequence[float], seed: np.random.SeedSequence) -> Scored:
        """Fit to the past, and lay each population's forecast beside its future."""
        fit_seed, forecast_seed = seed.spawn(2)
        fit = self.fitter.fit({name: x.to_dataset() for name, x in self.past.items()}, fit_seed)
        # A joint forecast starts after the last year with data, which may be before the origin.
        behind = min(int(np.argmax(x.used[::-1].any(axis=1))) for x in self.past.values())
        horizon = behind + len(next(iter(self.future.values())).deaths)
        joint = fit.forecast(horizon, jump_off=self.jump_off, random_seed=forecast_seed)
        scored = []
        for name, past in self.past.items():
            own: MortalityForecast = joint[name]
            scored.append(
                _score(own._after(behind), past, self.future[name], levels, seed.spawn(2))
            )
        stacked = (
            pd.concat(tables, keys=list(self.past), names=["population"]).reset_index("population")
            for tables in zip(*scored, strict=True)
        )
        return Scored(*stacked)


def _timeline(table: Table) -> Timeline:
    return Timeline(pd.Index(table.years, name="year"), None)


@dataclass(frozen=True, eq=False)
class PopulationOrigins:
    """Deaths and exposures of one population, by year and age."""

    fitter: Fitter[Fittable]
    table: Table
    timeline: Timeline
    jump_off: JumpOff
    period: int = 1

    @classmethod
    def read(cls, fitter: Fitter[Fittable], data: Any, jump_off: JumpOff) -> "PopulationOrigins":
        """Check a user's data."""
        table = _whole_periods(as_table(data))
        return cls(fitter, table, _timeline(table), jump_off)

    def cut(self, past: slice, future: slice) -> PopulationOrigin:
        """Give the origin between two spans of years."""
        before, after = (self.table.cut(years=span) for span in (past, future))
        return PopulationOrigin(self.fitter, before, after, self.jump_off)


@dataclass(frozen=True, eq=False)
class JointOrigins:
    """Deaths and exposures of several populations, on the same years."""

    fitter: Fitter[Fittable]
    tables: dict[str, Table]
    timeline: Timeline
    jump_off: JumpOff
    period: int = 1

    @classmethod
    def read(cls, fitter: Fitter[Fittable], data: Any, jump_off: JumpOff) -> "JointOrigins":
        """Check a user's data."""
        grid = Populations.joined({name: _whole_periods(x) for name, x in as_tables(data).items()})
        whole = grid.to_dataset()
        tables = {name: as_table(whole.sel(population=name, drop=True)) for name in grid.tables}
        return cls(fitter, tables, _timeline(next(iter(tables.values()))), jump_off)

    def cut(self, past: slice, future: slice) -> JointOrigin:
        """Give the origin between two spans of years."""
        before = {name: x.cut(years=past) for name, x in self.tables.items()}
        after = {name: x.cut(years=future) for name, x in self.tables.items()}
        return JointOrigin(self.fitter, before, after, self.jump_off)
