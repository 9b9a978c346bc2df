"""Sets of parameters as arrays for the kernels, and as labelled variables for users."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.arima.departures import PLAIN, Departures
from bayesarima.arima.orders import Structure
from bayesarima.core.parameters import POSITIVE, Parameter
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.jit import Bools, Floats, Ints
from bayesarima.kernels.polynomials import from_partials, to_partials

_SHARE = (0.0, 1.0)
#: Every variable of the family. Default priors follow the data, and are made in ``priors.py``.
VARIABLES = {
    parameter.name: parameter
    for parameter in (
        Parameter("ar", ("ar_lag",), meaning="AR coefficients"),
        Parameter("ma", ("ma_lag",), meaning="MA coefficients"),
        Parameter("seasonal_ar", ("seasonal_ar_lag",), meaning="seasonal AR coefficients"),
        Parameter("seasonal_ma", ("seasonal_ma_lag",), meaning="seasonal MA coefficients"),
        Parameter("beta", ("regressor",), meaning="regression coefficients"),
        Parameter("mu", meaning="the mean of the differenced errors"),
        Parameter("sigma", support=POSITIVE, meaning="the standard deviation of the shocks"),
        Parameter("nu", support=(2.0, np.inf), meaning="the degrees of freedom of the shocks"),
        Parameter("volatility_persistence", support=_SHARE, meaning="how long a volatility lasts"),
        Parameter("volatility_reaction", support=_SHARE, meaning="how far a shock moves it"),
        Parameter(
            "fade_rate",
            ("event",),
            support=_SHARE,
            meaning="the share of an effect that a step keeps",
        ),
        Parameter(
            "fade_noise",
            ("event",),
            support=_SHARE,
            meaning="the sd of that step, relative to the effect",
        ),
    )
}


def records(
    structure: Structure, regressors: Sequence[str], departures: Departures = PLAIN
) -> list[Parameter]:
    """List the variables that determine one model. ``constant`` and ``drift`` follow from them."""
    own = [*structure.blocks, *["beta"] * bool(regressors), *["mu"] * structure.constant, "sigma"]
    return [VARIABLES[name] for name in [*own, *departures.places]]


def coordinates(
    structure: Structure, regressors: Sequence[str], departures: Departures = PLAIN
) -> dict[str, Any]:
    """Give the coordinates of the variables that are vectors."""
    lags = {VARIABLES[k].dims[0]: np.array(v.lags) for k, v in structure.blocks.items()}
    lags |= {"event": np.array(departures.fading)} if departures.fading else {}
    return lags | ({"regressor": list(regressors)} if regressors else {})


@dataclass(frozen=True, eq=False)
class Parameters:
    """A row for each set: ARMA coefficients, then ``mu`` and ``beta`` as ``linear``, and sigma.

    ``further`` has the parameters of the ``departures``. In an average over scales, ``scale`` is
    the one that these parameters are on; the fit's data then have none.
    """

    structure: Structure
    arma: Floats
    linear: Floats
    sigma: Floats
    further: Floats = field(default_factory=lambda: np.empty(0))
    departures: Departures = PLAIN
    scale: Pivoted | None = None

    def __post_init__(self) -> None:
        # Any other layout would make Numba compile the kernels again.
        further = np.reshape(self.further, (len(self.sigma), self.departures.size))
        object.__setattr__(self, "further", further)
        for name in ("arma", "linear", "sigma", "further"):
            object.__setattr__(self, name, np.array(getattr(self, name), dtype=float, order="C"))

    def __len__(self) -> int:
        return len(self.sigma)

    def __getitem__(self, rows: Any) -> "Parameters":
        own = self.arma[rows], self.linear[rows], self.sigma[rows], self.further[rows]
        return Parameters(self.structure, *own, self.departures, self.scale)

    @classmethod
    def from_table(
        cls, structure: Structure, table: Floats, departures: Departures = PLAIN
    ) -> "Parameters":
        """Split rows that hold all parameters side by side."""
        first, last = structure.size, structure.size + departures.size
        arma, further, linear = table[:, :first], table[:, first:last], table[:, last:-1]
        return cls(structure, arma, linear, table[:, -1], further, departures)

    @property
    def table(self) -> Floats:
        """All parameters side by side."""
        return np.column_stack([self.arma, self.further, self.linear, self.sigma])

    @property
    def coefficients(self) -> int:
        """The number of ARMA and linear coefficients that are estimated."""
        return self.arma.shape[1] + self.linear.shape[1] - self.structure.held_count

    @property
    def beta(self) -> Floats:
        """The regression coefficients."""
        return self.linear[:, int(self.structure.constant) :]

    @property
    def mu(self) -> Floats:
        """The mean of the differenced errors."""
        return self.linear[:, 0] if self.structure.constant else np.zeros(len(self))

    def largest_partial(self, kind: str) -> Floats:
        """Give the largest size of an ``"ar"`` or ``"ma"`` partial autocorrelation in each set."""
        partials = np.abs(to_partials(self.arma, self.structure.orders))
        chosen = np.repeat([kind == "ar", kind == "ma"] * 2, self.structure.orders[:4])
        return np.nan_to_num(partials[:, chosen], nan=np.inf).max(axis=1, initial=0.0)

    def allowed(self) -> Bools:
        """Tell which sets are stationary and invertible, with a sigma that is not negative."""
        roots = (self.largest_partial("ar") < 1) & (self.largest_partial("ma") <= 1)
        return roots & (self.sigma >= 0)

    def typical(self) -> "Parameters":
        """Give one central set. The mean of stationary coefficients need not be stationary."""
        if len(self) == 1:
            return self
        partials = to_partials(self.arma, self.structure.orders).mean(axis=0)
        arma, linear = from_partials(partials, self.structure.orders), self.linear.mean(axis=0)
        if self.structure.direct.any():  # only a draw is sure to have the held values
            arma = self.arma[np.argmin(((self.arma - self.arma.mean(axis=0)) ** 2).sum(axis=1))]
        sigma, further = self.sigma.mean(keepdims=True), np.median(self.further, axis=0)
        return replace(self, arma=arma[None], linear=linear[None], sigma=sigma, further=further)

    def sampled_variables(self, lead: tuple[int, ...], given: Container[str]) -> dict[str, Any]:
        """Label what the PyMC model samples in place of each block of ARMA coefficients.

        That is its partial autocorrelations, unless it is direct or has a ``given`` prior.
        """
        structure, out = self.structure, {}
        partials = to_partials(self.arma, structure.orders)
        for name, block in structure.blocks.items():
            free, (dim,) = structure.free[block.part], VARIABLES[name].dims
            by_partials = name not in given and not structure.direct[block.part.start]
            whole = free.sum() == len(block.lags)
            if free.any() and (by_partials or not whole):
                values = (partials if by_partials else self.arma)[:, block.part][:, free]
                dims = "chain", "draw", dim if whole else f"free_{dim}"
                out[f"{name}_{'partial' if by_partials else 'free'}"] = (
                    dims,
                    values.reshape(*lead, -1),
                )
        return out

    def variables(self) -> dict[str, Floats]:
        """Give the model's variables by name, those that are derived included."""
        structure = self.structure
        out = {name: self.arma[:, block.shown] for name, block in structure.blocks.items()}
        if self.beta.size:
            out["beta"] = self.beta
        if structure.constant:
            at_one = [1 - out[k].sum(axis=1) for k, v in structure.blocks.items() if v.kind == "ar"]
            out |= {"mu": self.mu, "constant": self.mu * np.prod(at_one, axis=0)}
        if structure.drift_steps:
            out["drift"] = self.mu / structure.drift_steps
        further = {name: self.further[:, at] for name, at in self.departures.places.items()}
        return out | {"sigma": self.sigma} | further

    def values_of(self, wanted: Iterable[Parameter]) -> dict[str, Floats]:
        """Give some of the variables, such as those of the shocks' law."""
        return {parameter.name: self.variables()[parameter.name] for parameter in wanted}

    @classmethod
    def from_dataset(
        cls, structure: Structure, group: xr.Dataset, departures: Departures = PLAIN
    ) -> "Parameters":
        """Read the variables of a group whose first dimensions count the sets."""
        sigma = group["sigma"]

        def joined(names: Iterable[str]) -> Floats:
            arrays = (group[name].transpose(*sigma.dims, ...).to_numpy() for name in names)
            return np.hstack(
                [np.empty((sigma.size, 0)), *(x.reshape(sigma.size, -1) for x in arrays)]
            )

        linear = joined(["mu"] * structure.constant + ["beta"] * ("beta" in group))
        arma = np.zeros((sigma.size, structure.size))
        for name, block in structure.blocks.items():
            arma[:, block.shown] = joined([name])
        own = arma, linear, sigma.to_numpy().ravel(), joined(departures.places)
        return cls(structure, *own, departures)


#: For each model that has draws: their places among all the draws, and the draws.
DrawsByModel = list[tuple[Ints, Parameters]]


def gather(parts: DrawsByModel, function: Callable[[Ints, Parameters], Floats]) -> Floats:
    """Compute a row for each draw, model by model, and put the rows in the draws' order."""
    blocks = [function(places, parameters) for places, parameters in parts]
    if len(blocks) == 1:
        return blocks[0]
    return np.concatenate(blocks)[np.argsort(np.concatenate([places for places, _ in parts]))]


def as_dataset(
    variables: dict[str, Floats], coords: dict[str, Any], **lead: Sequence[Any]
) -> xr.Dataset:
    """Label variables, spreading their first axis over the dimensions ``lead``."""
    shape = tuple(map(len, lead.values()))
    dims = {name: (*lead, *VARIABLES.get(name, Parameter(name)).dims) for name in variables}
    arrays = {name: (dims[name], x.reshape(shape + x.shape[1:])) for name, x in variables.items()}
    return xr.Dataset(arrays, {k: np.asarray(v) for k, v in lead.items()} | coords)
