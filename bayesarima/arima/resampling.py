"""Run the bootstrap that ``fit`` asks for, once or after itself."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesarima.arima.estimate.correction import Bias, warn_of_bias
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.results.ahead import left_out_residuals
from bayesarima.arima.results.fit import ARIMAFit, Maximum, Resampling, resampling_law
from bayesarima.arima.shocks import Flipped, ShockLaw
from bayesarima.core.options import Options
from bayesarima.messages import ConvergenceWarning, warn

#: Gives the refits to series made from some parameters, and is told if those are corrected.
Replicator = Callable[[Parameters, bool], Parameters]


def refit_law(
    estimates: Parameters, data: Observations, options: Options, steps: slice
) -> ShockLaw:
    """Give the law of the shocks that rebuild some steps of the series."""
    if options.scheme != "wild":
        return resampling_law(estimates, data, options.scheme, options.block_length)
    if estimates.departures.heavy or estimates.departures.changing:
        raise ValueError(
            "scheme='wild' keeps the size of every shock, so it cannot show the doubt about their "
            "law or their volatility. Use scheme='residual', or leave out errors and volatility."
        )
    return Flipped(left_out_residuals(estimates, data)[steps])


def _checked(draws: Parameters, options: Options) -> Parameters:
    if len(draws) < 2:
        raise ValueError(
            f"{options.count - len(draws)} of {options.count} bootstrap refits failed. Use lower "
            "orders or more data."
        )
    return draws


def bootstrap_fit(
    model: Any,
    data: Observations,
    maximum: Maximum,
    law: ShockLaw,
    run: Replicator,
    options: Options,
) -> ARIMAFit:
    """Resample around the estimates and, for a correction, again without their bias."""

    def refits(truth: Parameters, corrected: bool) -> Parameters:
        draws = _checked(run(truth, corrected), options)
        if not isinstance(law, Flipped):
            return draws
        rng = np.random.default_rng(options.seed.spawn(1)[0])
        return replace(draws, sigma=draws.sigma * law.scale_factors(len(draws), rng))

    draws, centre = refits(maximum.estimates, False), None
    if options.bias_correction:
        bias = Bias.of(maximum.estimates, draws)
        truth = bias.removed(maximum.estimates)
        draws, centre = bias.removed(refits(truth, True)), truth.table[0].tolist()
    else:
        warn_of_bias(maximum.estimates, draws)
    if failed := options.count - len(draws):
        warn(
            f"{failed} of {options.count} bootstrap refits failed, and are left out of the "
            "intervals. If that is many, use lower orders or method='bayes'.",
            ConvergenceWarning,
            key="failed_refits",
        )
    how = Resampling(options.scheme, options.block_length, failed, centre)
    return ARIMAFit(model, data, "bootstrap", draws, maximum=maximum, resampling=how)
