"""Simulated future death rates of several populations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayesarima.core.signposts import Signposted
from bayesarima.core.tables import Printed
from bayesarima.data.checks import Seed, generator
from bayesarima.mortality.data.populations import Populations, naming
from bayesarima.mortality.results.forecast import MortalityForecast
from bayesarima.mortality.results.joint_rates import JointRateDraws
from bayesarima.mortality.results.rates import title
from bayesarima.sampling.containers import to_idata


class JointMortalityForecast(Printed, Signposted, JointRateDraws):
    """Joint paths of the rates of several populations. Made by a joint fit's ``forecast``.

    ``forecast["name"]`` is a :class:`MortalityForecast`, with ``survival`` and ``annuity``. All
    have the same years and aligned draws, so their differences and ratios are draws too.
    """

    _elsewhere = MortalityForecast._elsewhere | {
        name: f"populations['name'].{name}, for one population"
        for name in ("survival", "survival_frame", "annuity", "annuity_frame")
    }

    def __init__(
        self, parts: Mapping[str, MortalityForecast], data: Populations, attrs: dict[str, str]
    ) -> None:
        self._parts = dict(parts)
        self._data = data
        self._attrs = attrs

    @property
    def method(self) -> str:
        """How the model was fitted: ``"bayes"``, ``"mle"`` or ``"bootstrap"``."""
        return self._attrs["method"]

    @cached_property
    def idata(self) -> Any:
        """A copy of the rates and the indices, as the group ``predictions`` of ArviZ data."""
        names = next(iter(self._parts.values()))._index.data_vars
        indices = {k: self._stacked(lambda part, k=k: part._index[k]) for k in names}  # type: ignore[misc]
        return to_idata({"predictions": self.rates().to_dataset().assign(indices)}, self._attrs)

    def observed_rates(self, exposure: Any, *, random_seed: Seed = None) -> xr.DataArray:
        """Simulate the rates that would be observed: counts of deaths over the exposure.

        Parameters
        ----------
        exposure : dict
            For each population, what :meth:`MortalityForecast.observed_rates` takes.
        random_seed : int or numpy.random.Generator, optional
            Makes the counts repeatable.

        Returns
        -------
        xarray.DataArray
            Rates by chain, draw, population, year and age.
        """
        if not isinstance(exposure, Mapping) or not set(self._parts) <= set(exposure):
            raise ValueError(f"exposure must be a dict with an entry for each of {list(self)}.")
        rng = generator(random_seed)
        found = {}
        for name, part in self._parts.items():
            with naming(name):
                found[part] = part.observed_rates(exposure[name], random_seed=rng)
        return self._stacked(found.__getitem__)

    def _title(self, what: str) -> str:
        return title(what, self._data, self._attrs["model"], self.method)

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        span = next(iter(self._parts.values()))._span()
        return [self._title("Forecast of death rates"), ", ".join(self), span], self.to_frame()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "idata"}
