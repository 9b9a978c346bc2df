"""One population's part of a joint fit."""

from dataclasses import replace
from typing import Literal

import numpy as np

from bayesarima.data.checks import MAX_HORIZON, Seed, check_int, seed_sequence
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.formula import Formula
from bayesarima.mortality.joint_formula import JointFormula, is_common
from bayesarima.mortality.results.dynamic_fit import DynamicMortalityFit
from bayesarima.mortality.results.forecast import MortalityForecast
from bayesarima.mortality.terms import Terms

#: The variable that holds the common index over the years of all populations.
COMMON = "common_index"


class PopulationFit(DynamicMortalityFit):
    """What ``fit["name"]`` gives for a joint fit: an ordinary fit, on the population's own years.

    With one seed, forecasts that end in the same year have the same paths of the common index.
    """

    _kind = "population_mortality"

    def _scalars(self) -> dict[str, Floats]:
        return {k: x for k, x in super()._scalars().items() if not k.startswith(COMMON)}

    def _log_prior(self) -> None:
        return None

    def _check_events(self) -> None:
        raise ValueError("A joint model has no events. Fit this population alone, with events=.")

    def _judged(self, formula: Formula) -> Formula:
        return replace(formula, terms=Terms(filter(is_common, formula.terms)))

    def forecast(  # noqa: D102
        self,
        horizon: int,
        *,
        jump_off: Literal["fitted", "observed"] = "fitted",
        random_seed: Seed = None,
    ) -> MortalityForecast:
        horizon = check_int("horizon", horizon, 1, MAX_HORIZON)
        seeds = seed_sequence(random_seed).spawn(2 + self._report["position"])
        values, data = self._forecast_values(horizon, jump_off), self._data
        index, path = JointFormula(self._model._formula(data)).trend.index, values[COMMON]
        years = self._estimated["posterior"]["common_year"].to_numpy()
        last = int(np.searchsorted(years, np.max(np.asarray(data.years))))
        # Other populations may have shown the common index in years that this one has not.
        if (unseen := last + 1 + horizon - len(years)) > 0:
            how = np.ones(len(years), int), self._method, unseen, np.random.default_rng(seeds[0])
            path = index.process.extend(values, path[..., None], *how)[..., 0]
        given = {index.name: path[:, last : last + 1 + horizon]}
        return self._forecast(values, horizon, jump_off, np.random.default_rng(seeds[-1]), given)

    forecast.__doc__ = DynamicMortalityFit.forecast.__doc__
