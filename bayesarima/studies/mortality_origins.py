"""Cut tables of deaths at an origin, and score the forecast of rates and of life expectancy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.core.tables import interval_columns
from bayesarima.data.checks import check_choice
from bayesarima.data.timeline import Timeline
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.populations import Populations, as_tables
from bayesarima.mortality.data.table import Table, as_table
from bayesarima.studies.fitter import Fitter
from bayesarima.studies.scores import draw_scores, naive_error

#: The tables by name. That of a model of one population has the name ``None``.
Tables = dict[str | None, Table]


def years_lived(rates: Floats, widths: Floats) -> Floats:
    """Give the years lived in the closed groups, from the first age, at a constant force in each.

    An open group is left out, as one year's observed rate in it can be zero.
    """
    closed = np.isfinite(widths)
    hazards = rates[..., closed] * widths[closed]
    alive, some = np.exp(hazards - hazards.cumsum(axis=-1)), np.maximum(hazards, 1e-300)
    return (alive * -np.expm1(-some) / some) @ widths[closed]


def _whole_periods(table: Table) -> Table:
    if table.years is None:
        raise ValueError("data has no years. A back-test needs deaths by year and age.")
    short = table.year_widths[-1] < table.year_widths.max()  # no forecast is of a shorter period
    return table.cut(years=slice(-1)) if short else table


def _rows(
    forecast: Any, past: Table, future: Table, levels: Sequence[float], seeds: Sequence[Any]
) -> pd.DataFrame:
    """Lay one population's forecast beside its future. Life expectancy has the rows with no age."""
    rates = forecast.observed_rates(future.to_dataset()["exposure"], random_seed=seeds[0])
    ages, years, rng = rates["age"].to_numpy(), rates["year"].to_numpy(), seeds[1]
    kept, steps = np.isin(future.ages, ages), np.arange(len(years)) + 1
    draws, widths = rates.to_numpy().reshape(-1, *rates.shape[2:]), future.age_widths[kept]
    # Ages that lack exposure in some year ahead end the span, so that all years can be scored.
    seen = future.used[:, kept]
    whole = slice(np.cumprod(seen[seen.any(axis=1)].all(axis=0)).sum() or None)
    cells = draws, future.rates[:, kept], past.rates[:, kept]
    lived = [years_lived(x[..., whole], widths[whole])[..., None] for x in cells]
    tables = []
    for labels, (paths, observed, before) in ((ages, cells), (np.array([-1]), lived)):
        paths, observed = paths.reshape(len(paths), -1), observed.ravel()
        keys = {"year": years.repeat(len(labels)), "age": np.tile(labels, len(years))}
        keys |= {"horizon": steps.repeat(len(labels)), "observed": observed}
        scores = draw_scores(paths, observed, rng)
        scores["scale"] = np.tile(naive_error(before, 1), len(years))
        tables.append(pd.DataFrame(keys | interval_columns(paths, levels) | scores))
    until = ages[0] + widths[whole][np.isfinite(widths[whole])].sum()
    tables[1] = tables[1].assign(age=ages[0], until=int(until))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True, eq=False)
class MortalityOrigins:
    """Deaths and exposures by year and age, of one population or of several on the same years."""

    tables: Tables
    timeline: Timeline
    jump_off: str

    @classmethod
    def read(cls, data: Any, jump_off: Any, joint: bool) -> "MortalityOrigins":
        """Check a user's data."""
        tables: Tables
        if joint:
            grid = Populations.joined({k: _whole_periods(x) for k, x in as_tables(data).items()})
            whole = grid.to_dataset()
            tables = {k: as_table(whole.sel(population=k, drop=True)) for k in grid.tables}
        else:
            tables = {None: _whole_periods(as_table(data))}
        timeline = Timeline(pd.Index(next(iter(tables.values())).years, name="year"), None)
        return cls(tables, timeline, check_choice("jump_off", jump_off, ("fitted", "observed")))

    def cut(self, past: slice, future: slice) -> tuple[Any, ...]:
        """Give the first arguments of :meth:`score`."""
        parts = ({k: x.cut(years=at) for k, x in self.tables.items()} for at in (past, future))
        return *parts, self.jump_off

    @staticmethod
    def score(
        past: Tables,
        future: Tables,
        jump_off: str,
        fitter: Fitter,
        levels: Sequence[float],
        seed: np.random.SeedSequence,
    ) -> pd.DataFrame:
        """Fit to the past, and lay the forecast of observed rates beside the future."""
        seeds, given = seed.spawn(2 + 2 * len(past)), {k: x.to_dataset() for k, x in past.items()}
        fit, horizon = (
            fitter.fit(given.get(None, given), seeds[0]),
            len(next(iter(future.values())).deaths),
        )
        if None in past:
            forecast = fit.forecast(horizon, jump_off=jump_off, random_seed=seeds[1])
            return _rows(forecast, past[None], future[None], levels, seeds[2:])
        # A joint forecast starts after the last year with data, which may be before the origin.
        behind = min(int(np.argmax(x.used[::-1].any(axis=1))) for x in past.values())
        joint = fit.forecast(behind + horizon, jump_off=jump_off, random_seed=seeds[1])
        tables = {
            k: _rows(joint[k]._after(behind), past[k], future[k], levels, seeds[2 + 2 * i :])
            for i, k in enumerate(past)
        }
        return pd.concat(tables, names=["population"]).reset_index("population")
