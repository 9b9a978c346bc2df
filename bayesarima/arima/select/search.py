"""Hyndman and Khandakar's choice of differencing and of orders."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from bayesarima.arima.filters import gaussian_maximum
from bayesarima.arima.filters.optimum import Optimum
from bayesarima.arima.spec.design import Design, usable
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import MAX_LAG, Structure
from bayesarima.core.fit import information_criteria
from bayesarima.identification.correlation import is_constant
from bayesarima.identification.differencing import (
    differenced,
    needed_differences,
    needed_seasonal_differences,
)

# A model with a root nearer to the unit circle than this forecasts badly, and is passed over.
_SMALLEST_ROOT = 1.01
_MOST_MODELS = 94
_TOLERANCE = 1e-6
# Further random starts than these change next to none of the choices on M3.
_SCATTERED = 2
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


def choose_differencing(data: Observations, period: int, options: Mapping[str, int]) -> Structure:
    """Choose D by seasonal strength and then d by KPSS tests, on the regression's residuals."""
    values = data.values
    size = np.nanmax(np.abs(values))
    if len(data.exog):
        values = values - Design(Structure(constant=True), data).centre[1:] @ data.exog

    def form(d: int, seasonal_d: int) -> Structure:
        return Structure(d=d, D=seasonal_d, period=period)

    d = options["d"]
    seasonal_d = options["seasonal_d"]
    if seasonal_d is None:
        seasonal_d = needed_seasonal_differences(values, period, options["max_seasonal_d"])
        while seasonal_d and not usable(form(d or 0, seasonal_d), data):
            seasonal_d -= 1
    if d is None:
        values = differenced(values, 0, seasonal_d, period)
        d = (
            0
            if is_constant(values, size)
            else needed_differences(values, options["max_d"], size=size)
        )
        while d and not usable(form(d, seasonal_d), data):
            d -= 1
    return form(d, seasonal_d)


@dataclass(frozen=True)
class _Trial:
    optimum: Optimum
    criteria: dict[str, float]
    status: str


def _status(optimum: Optimum) -> str:
    if not optimum.converged:
        return "not converged"
    for block in optimum.structure.blocks.values():
        # Past monthly data the rule would refuse every strong season, so it stops growing.
        if np.abs(block.inverse_roots(optimum.arma, 1)).max() > _SMALLEST_ROOT ** -min(
            block.lag, 12
        ):
            return "near a unit root"
    return "ok"


class Search:
    """A search over orders with one differencing, so that all its criteria can be compared."""

    def __init__(
        self, base: Structure, data: Observations, options: Mapping[str, int], criterion: str
    ) -> None:
        self.base = base
        self.criterion = criterion
        self.max_order = options["max_order"]
        self.designs = {False: Design(base, data)}
        if base.d + base.D < 2 and (design := usable(replace(base, constant=True), data)):
            self.designs[True] = design
        # After a transform, a mean of zero stands for data near 1, which depends on their units.
        self.needs_mean = data.scale is not None and not base.degree
        self.length = data.observed
        seasons = min(self.length // 3, MAX_LAG - 101) // base.period if base.period > 1 else 0
        self.most = {}
        for plain in "pq":
            seasonal = self.most[plain.upper()] = min(options[f"max_seasonal_{plain}"], seasons)
            reach = base.period - 1 if seasonal else self.length
            self.most[plain] = min(options[f"max_{plain}"], self.length // 3, reach)
        if self.designs[False].nobs <= len(data.exog) + 3 and criterion == "aicc":
            self.criterion = "aic"
        self.trials: dict[Structure, _Trial] = {}

    def _allowed(self, structure: Structure) -> bool:
        design = self.designs.get(structure.constant)
        return (
            design is not None
            and (structure.constant or not self.needs_mean)
            and all(0 <= getattr(structure, name) <= most for name, most in self.most.items())
            and structure.size + design.size < design.nobs
        )

    def score(self, structure: Structure) -> float:
        """Fit a model, once, and give its criterion; infinite if it is passed over."""
        if structure not in self.trials:
            design = self.designs[structure.constant]
            found = [
                gaussian_maximum.climb(structure, design, x, _TOLERANCE)
                for x in gaussian_maximum.starts(structure, _SCATTERED)
            ]
            found.sort(key=lambda optimum: -optimum.loglik)
            best = next((optimum for optimum in found if _status(optimum) == "ok"), found[0])
            count = structure.size + design.size + 1
            criteria = information_criteria(best.loglik, count, design.nobs)
            self.trials[structure] = _Trial(best, criteria, _status(best))
        trial = self.trials[structure]
        return trial.criteria[self.criterion] if trial.status == "ok" else np.inf

    def _neighbours(self, at: Structure) -> Iterator[Structure]:
        yield from (replace(at, P=at.P + i, Q=at.Q + j) for i, j in _MOVES)
        yield from (replace(at, p=at.p + i, q=at.q + j) for i, j in _MOVES)
        yield replace(at, constant=not at.constant)

    def stepwise(self) -> None:
        """Start from the best of five simple models, and move while a neighbour is better."""
        first = (2, 2, 1, 1) if self.length >= 10 else (1, 1, 0, 0)
        starts = [
            replace(
                self.base,
                constant=True in self.designs,
                **{name: min(x, self.most[name]) for name, x in zip("pqPQ", orders, strict=True)},  # type: ignore[arg-type]
            )
            for orders in (first, (0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1))
        ]
        at: Structure | None = min(filter(self._allowed, [*starts, self.base]), key=self.score)
        while at is not None and len(self.trials) < _MOST_MODELS:
            score = self.score(at)
            near = filter(self._allowed, self._neighbours(at))
            at = next((other for other in near if self.score(other) < score), None)

    def grid(self) -> list[Structure]:
        """List every model up to the largest total order."""
        ranges = (range(min(self.most[name], self.max_order) + 1) for name in "pqPQ")
        every = (
            replace(self.base, p=p, q=q, P=big_p, Q=big_q, constant=bool(constant))
            for p, q, big_p, big_q, constant in product(*ranges, self.designs)
        )
        return [s for s in every if s.size <= self.max_order and self._allowed(s)]

    def best(self) -> Optimum:
        """Give the best model's maximum, to full precision."""
        structure = min(self.trials, key=self.score)
        start = self.trials[structure].optimum.start
        return gaussian_maximum.climb(structure, self.designs[structure.constant], start)

    def table(self) -> pd.DataFrame:
        """List the models that were tried, best first."""
        rows = []
        for structure in sorted(self.trials, key=self.score):
            trial = self.trials[structure]
            numbers = {"loglik": trial.optimum.loglik, **trial.criteria}
            rows.append(structure.columns() | numbers | {"status": trial.status})
        return pd.DataFrame(rows)
