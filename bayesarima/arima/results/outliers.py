"""Find the points of a series that lie far outside what its model predicts."""

import numpy as np
import pandas as pd

from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.results.filtered import in_spells, normal_scores
from bayesarima.arima.results.predict import one_step_means
from bayesarima.core.extremes import FEWEST, LEAST_Z, centre_and_spread, extreme_z, listing
from bayesarima.data.labels import show
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn

# Past this many, outliers are listed with their echoes: each costs passes over the series.
_TRACED = 12
# Outliers dominate a fit if they make this share of the sum of squares, if one has this z-score,
# or if one is among this many last points, or those that differencing carries into the forecast.
_SHARE, _GROSS_Z, _LAST = 0.2, 8.0, 3


def _without(data: Observations, step: int) -> Observations:
    values = data.series.values.copy()
    values[step] = np.nan
    return data.with_values(values)


def surprises(estimate: Parameters, data: Observations) -> Floats:
    """Give the innovations or, for any but the plain model, their normal scores."""
    found = one_step_means(estimate, data)
    if estimate.departures or estimate.scale:
        return normal_scores(estimate, found.standardised)
    return found.innovations


def find_outliers(estimate: Parameters, data: Observations) -> dict[int, float]:
    """Give the robust z-score of each extreme innovation, by step.

    One wrong value also spoils the predictions that are made from it. So where leaving a point
    out mends later innovations, it is left out before the search goes on.
    """
    innovations = surprises(estimate, data)
    seen = innovations[~np.isnan(innovations)]
    fitted = estimate.coefficients
    if len(seen) - fitted < FEWEST or not estimate.sigma[0]:
        return {}
    centre, spread = centre_and_spread(seen)
    if np.mean(np.diff(data.values[~np.isnan(data.values)]) == 0) > 0.5:
        spread = float(seen.std())  # in a series that seldom moves, every move would be extreme
    spread = max(spread, 1e-9 * float(np.abs(seen).max()))
    if np.abs(seen - centre).max() <= LEAST_Z * spread:
        return {}
    limit = max(LEAST_Z, extreme_z(len(seen) - fitted, len(seen)))

    def scores(errors: Floats) -> Floats:
        return np.nan_to_num((errors - centre) / spread)

    found: dict[int, float] = {}
    z, last = scores(innovations), -1
    start_up = np.flatnonzero(np.isnan(innovations) & ~np.isnan(data.values))
    start_up = start_up[~in_spells(estimate, start_up)]
    lags = np.flatnonzero(estimate.structure.polynomial)
    while len(later := last + 1 + np.flatnonzero(np.abs(z[last + 1 :]) > limit)):
        if len(found) == _TRACED:
            return found | dict(zip(later.tolist(), z[later], strict=True))
        last = int(later[0])
        # A start-up point has no innovation of its own, and shows only in those that use it.
        suspects = [last, *np.setdiff1d(np.intersect1d(last - lags, start_up), list(found))]
        trials = {int(t): scores(surprises(estimate, _without(data, t))) for t in suspects}
        culprit = min(trials, key=lambda t: trials[t] @ trials[t])
        mended = trials[culprit] @ trials[culprit] < z @ z - z[last] ** 2
        # At the very end, a fit can bend so far that one extreme point predicts the next.
        if mended or np.count_nonzero(z[last:]) <= _LAST:
            found[culprit] = z[last] * np.sign(estimate.structure.polynomial[last - culprit])
            data, z = _without(data, culprit), trials[culprit]
        else:
            found[last] = z[last]
    return found


def outlier_frame(estimate: Parameters, data: Observations) -> pd.DataFrame:
    """Tabulate :func:`find_outliers` by time."""
    found = find_outliers(estimate, data)
    steps = np.array(sorted(found), int)
    table = np.column_stack([data.series.values[steps], [found[step] for step in steps]])
    return pd.DataFrame(table, data.series.timeline.index[steps], ["observed", "z"])


def name_outliers(outliers: pd.DataFrame) -> str:
    """List the rows of :func:`outlier_frame` in words."""
    return listing([show(time) for time in outliers.index], outliers["z"].to_numpy())


def _warn_of_leverage(estimate: Parameters, data: Observations) -> None:
    """Warn of a regressor's extreme value, which bends its coefficient until no error shows."""
    lags = estimate.structure.polynomial
    for name, column in zip(data.coding.names, data.exog, strict=True):
        values = np.convolve(np.where(np.isnan(data.values), np.nan, column), lags, "valid")
        seen = values[~np.isnan(values)]
        if len(seen) < 2 * FEWEST or len(np.unique(seen.round(12))) < len(seen) / 2:  # a dummy
            continue
        centre, spread = centre_and_spread(seen)
        squares = np.nan_to_num(values - centre) ** 2
        step = int(np.argmax(squares > 0.5 * squares.max()))
        if squares[step] > max((_GROSS_Z * spread) ** 2, squares.sum() / 2 / (lags @ lags)):
            warn(
                f"An extreme regressor dominates this fit: exog[{name!r}] is an outlier at "
                f"{show(data.series.timeline.index[step + len(lags) - 1])}, and all but decides "
                "its coefficient. Correct that value, or set the series to NaN there.",
                ModelWarning,
                key="leverage",
            )


def warn_of_outliers(
    estimate: Parameters, data: Observations, first: int = 0, searched: bool = False
) -> None:
    """Warn if extreme points, from the step ``first`` on, dominate the fit or its forecast.

    ``searched`` says that the model looks for events by itself.
    """
    if not first:
        _warn_of_leverage(estimate, data)
    try:
        found = {t: z for t, z in sorted(find_outliers(estimate, data).items()) if t >= first}
    except ValueError:  # predictions are lost to rounding, which must not cost the fit its summary
        return
    if not found:
        return
    index, seen = data.series.timeline.index, np.flatnonzero(~np.isnan(data.values))
    recent = int(seen[-max(_LAST, estimate.structure.degree)])
    at_end = data.series.timeline.spacing is not None and max(found) >= recent
    z, squares = np.array([*found.values()]), surprises(estimate, data) ** 2
    share = np.nansum(squares[list(found)]) / np.nansum(squares)
    if not (at_end or share >= _SHARE or np.abs(z).max() >= _GROSS_Z):
        return
    named = "events=[ba.Event(start, end)]"
    remedy = f"use ba.RobustARIMA, or give this model events='auto' or {named}"
    if searched:
        remedy = "fit the model again, to the whole series" if first else f"name it, by {named}"
    warn(
        f"Extreme points dominate this fit: {data.series.name} is far from its prediction at "
        f"{listing([show(index[t]) for t in found], z)}, in robust "
        "standard deviations. Such outliers distort the estimates and the intervals"
        f"{', and the forecast starts from them' * at_end}. Correct a wrong value or set it to "
        f"NaN. For a real event {remedy}. If the spread grows with the level, use "
        "transform='log'. fit.outliers() lists the points.",
        ModelWarning,
        key="outliers",
    )
