"""What a method gives for one model of fixed orders, and its saved form."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.arima.estimate.bootstrap import Resampling
from bayesarima.arima.estimate.conformal import Refits
from bayesarima.arima.estimate.mle import Maximum
from bayesarima.arima.spec.noise import PLAIN, NoiseModel
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.storage import Stored


class Deferred(NamedTuple):
    """Draws that are made only when they are first needed."""

    size: int
    draw: Callable[[], ParameterSets]


@dataclass(frozen=True, eq=False)
class Estimation:
    """The draws of any method, and what that method gives beside them."""

    method: str
    draws: ParameterSets | Deferred
    chains: int = 1
    stats: xr.Dataset | None = None
    convergence: pd.DataFrame | None = None
    maximum: Maximum | None = None
    resampling: Resampling | None = None
    refits: Refits | None = None
    #: The models that an automatic choice tried.
    search: pd.DataFrame | None = None

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.draws.size if isinstance(self.draws, Deferred) else len(self.draws)

    @property
    def noise_model(self) -> NoiseModel:
        """The law, the volatility and the events, as they were estimated."""
        if self.maximum is not None:
            return self.maximum.estimates.noise_model
        return self.drawn().noise_model

    def drawn(self) -> ParameterSets:
        """Give the draws, and make them if they were put off."""
        return self.draws.draw() if isinstance(self.draws, Deferred) else self.draws

    def to_json(self) -> dict[str, Any]:
        """Give its keys of the saved state."""
        state: dict[str, Any] = {"maximum": None, "resampling": None, "search": None}
        if maximum := self.maximum:
            covariance = maximum.covariance.tolist()
            state["maximum"] = {
                "covariance": covariance,
                "loglik": maximum.loglik,
                "nobs": maximum.nobs,
            }
        if self.resampling is not None:
            state["resampling"] = vars(self.resampling)
        if self.search is not None:
            state["search"] = self.search.to_dict("list")
        if self.noise_model != PLAIN:
            state["departures"] = self.noise_model.to_json()
        if self.refits is not None:
            state["refits"] = [self.refits.stops, self.refits.estimates.table.tolist()]
        return state

    @classmethod
    def from_saved(cls, stored: Stored, structure: Structure) -> "Estimation":
        """Read what was saved."""
        state = stored.state
        groups = stored.groups
        noise_model = NoiseModel.from_json(state.get("departures"))
        maximum = resampling = refits = search = None
        if saved := state["maximum"]:
            both = ParameterSets.from_dataset(structure, groups["maximum_likelihood"], noise_model)
            covariance = np.array(saved["covariance"])
            maximum = Maximum(both[:1], covariance, saved["loglik"], saved["nobs"])
        if state["resampling"]:
            resampling = Resampling(**state["resampling"])
        if state.get("refits"):
            stops, table = state["refits"]
            refits = Refits(stops, ParameterSets.from_table(structure, np.array(table)))
        if state["search"] is not None:
            search = pd.DataFrame(state["search"])
        return cls(
            stored.method,
            ParameterSets.from_dataset(structure, groups["posterior"], noise_model),
            groups["posterior"].sizes["chain"],
            groups.get("sample_stats"),
            maximum=maximum,
            resampling=resampling,
            refits=refits,
            search=search,
        )
