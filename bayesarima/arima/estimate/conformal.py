"""Estimates from the first parts of a series, whose forecasts' errors calibrate its intervals."""

from typing import NamedTuple

import numpy as np

from bayesarima.arima.filters.gaussian_maximum import find_optimum, profile
from bayesarima.arima.spec.design import Design, ScaledDraws
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.orders import Structure
from bayesarima.arima.spec.parameters import ParameterSets

# The first estimate takes this share of the observations, and at least so many for each parameter.
_FIRST_SHARE = 0.25
_EACH = 3
_GROWTH = 1.15


class Refits(NamedTuple):
    """Each row of ``estimates`` was found from the steps before its ``stop`` alone."""

    stops: list[int]
    estimates: ParameterSets


def _estimate(structure: Structure, data: Observations) -> ParameterSets | None:
    try:
        design = Design(structure, data)
    except ValueError:  # a regressor has not yet varied, or there is no noise so far
        return None
    optimum = find_optimum(design)
    if not np.isfinite(optimum.loglik):
        return None
    row = profile(optimum.arma, design.problem(structure), design.unknowns, False)[0]
    return design.in_units(
        structure, ScaledDraws(optimum.arma[None], row[None, structure.size : -1], row[-1:])
    )


def refit_along(estimates: ParameterSets, data: Observations) -> Refits:
    """Estimate again each time that the series has grown by 15%. ``estimates`` are the last."""
    structure = estimates.structure
    seen = np.flatnonzero(~np.isnan(data.values))
    count = max(structure.degree + _EACH * (estimates.coefficients + 1), _FIRST_SHARE * len(seen))
    stops = []
    rows = []
    while (count := int(np.ceil(count))) < len(seen):
        if found := _estimate(structure, data.head(stop := int(seen[count - 1]) + 1)):
            stops.append(stop)
            rows.append(found.table)
        count *= _GROWTH
    table = np.vstack([*rows, estimates.table])
    return Refits([*stops, int(seen[-1]) + 1], ParameterSets.from_table(structure, table))
