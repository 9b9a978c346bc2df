"""The scales and the noise models that an average covers, beside its orders."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from bayesarima.arima.spec.model_spec import AutomaticSpec
from bayesarima.arima.spec.noise import ERRORS, VOLATILITIES, NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.ties import Ties, find_ties
from bayesarima.data.scales import Pivoted

#: The Box-Cox lambdas of ``transform="average"``, and their prior odds, which were tuned on M3.
SCALE_ODDS = {1.0: 1.0, 0.5: 1.0, 0.0: 0.15}


def every_scale(data: Observations, spec: AutomaticSpec) -> list[tuple[Observations, float]]:
    """Put the data on each scale that the options and the data allow, with its prior odds."""
    values = data.series.values[~np.isnan(data.series.values)]
    if spec.transform != "average" or not len(values) or values.min() <= 0:
        return [(data, 1.0)]
    pivot = float(np.exp(np.log(values).mean()))
    return [
        (data.on(None if lam == 1 else Pivoted(lam, pivot)), odds)
        for lam, odds in SCALE_ODDS.items()
    ]


def _open_season_scale(data: Observations, ties: Ties) -> Observations:
    """Choose the scale on which the open season's changes from one period to the next are normal.

    The power is that of the value plus the least of the usual values, so that it can take zeros.
    """
    values = data.series.values
    period = len(ties.closed)
    pairs = np.flatnonzero(ties.untied[period:] & ties.untied[:-period])
    if np.nanmin(values) < 0 or values[ties.untied].min() <= 0 or len(pairs) < 2:
        return data
    pivot = float(np.exp(np.log(values[ties.untied]).mean()))
    shift = float(np.quantile(values[ties.untied], 0.1))

    def log_likelihood(own: Observations) -> float:
        changes = own.values[pairs + period] - own.values[pairs]
        slopes = own.log_slopes[pairs + period] + own.log_slopes[pairs]
        return float(slopes.mean() / 2 - np.log(max(changes.std(), 1e-9 * pivot)))

    scales = [data.on(None if lam == 1 else Pivoted(lam, pivot, shift)) for lam in SCALE_ODDS]
    return max(scales, key=log_likelihood)


def tied_scale(data: Observations, period: int, spec: AutomaticSpec) -> Observations | None:
    """Give a tied series its one scale: the evidence for a scale would be that of the ties."""
    for own, _ in every_scale(data, spec):
        if ties := find_ties(own, period):
            if ties.kind == "closed season" and spec.transform == "average":
                return _open_season_scale(data, ties)
            return own
    return None


def scales_of(
    data: Observations, period: int, spec: AutomaticSpec
) -> list[tuple[Observations, float]]:
    """Put the data on each scale of the average, with its prior odds."""
    tied = tied_scale(data, period, spec)
    return every_scale(data, spec) if tied is None else [(tied, 1.0)]


def noise_models_of(data: Observations, period: int, spec: AutomaticSpec) -> list[NoiseModel]:
    """List the laws and volatilities of the average. Those of a tied series are the plain ones."""
    tied = tied_scale(data, period, spec) is not None

    def covered(given: str, every: Sequence[str]) -> Sequence[str]:
        if given != "average":
            return [given]
        return every[:1] if tied else every

    pairs = product(covered(spec.errors, ERRORS), covered(spec.volatility, VOLATILITIES))
    return [NoiseModel(errors, volatility) for errors, volatility in pairs]
