"""The innovations of a forecast from a series with tied values.

The fit has normal innovations of one size, which get the mean and the variance right. Their shape
is wrong, so the forecast takes it from the fit's own one-step errors.
"""

import numpy as np

from bayesarima.arima.predict import one_step
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import DrawsByModel, ParameterSets, gather
from bayesarima.arima.spec.ties import Ties
from bayesarima.kernels.jit import Floats, Ints


def innovations_like_past(
    ties: Ties, data: Observations, parts: DrawsByModel, horizon: int, rng: np.random.Generator
) -> Floats:
    """Resample the errors where ties are scattered; give a closed season and the rest their sd."""

    def one_model(places: Ints, parameters: ParameterSets) -> Floats:
        errors = one_step.one_step_means(parameters.typical(), data).standardised
        steps = np.flatnonzero(~np.isnan(errors))
        shape = len(parameters), horizon
        if not errors[steps].any():
            return rng.standard_normal(shape)
        errors = errors[steps] / np.sqrt(np.mean(errors[steps] ** 2))
        if ties.kind == "scattered":
            return rng.choice(errors, shape)
        was_closed = ties.in_closed_season(steps)
        is_closed = ties.in_closed_season(len(data) + np.arange(horizon))
        sd = np.ones(horizon)
        for past, future in ((was_closed, is_closed), (~was_closed, ~is_closed)):
            if past.any():
                sd[future] = np.sqrt(np.mean(errors[past] ** 2))
        return sd * rng.standard_normal(shape)

    return gather(parts, one_model)
