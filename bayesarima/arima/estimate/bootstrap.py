"""The bootstrap, for any filter: once, or after itself to correct the bias."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from bayesarima.arima.estimate.correction import Bias, warn_of_bias
from bayesarima.arima.estimate.resampled import Flipped, resampled_residuals
from bayesarima.arima.filters.protocol import MaximisedLikelihood
from bayesarima.arima.predict.ahead import left_out_residuals
from bayesarima.arima.spec.laws import Source
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import ParameterSets
from bayesarima.core.options import Options
from bayesarima.messages import ConvergenceWarning, warn

Scheme: TypeAlias = Literal["residual", "parametric", "block", "wild"]
SCHEMES = ("residual", "parametric", "block", "wild")


@dataclass(frozen=True)
class Resampling:
    """How a bootstrap was run. With a correction of the bias, it has the row of estimates."""

    scheme: str
    block_length: int | None
    failed: int
    corrected: list[float] | None = None


def _residuals(
    likelihood: MaximisedLikelihood, data: Observations, options: Options
) -> Source | None:
    """Give the source of the innovations that rebuild the series."""
    estimates = likelihood.estimates
    if options.scheme != "wild":
        return resampled_residuals(estimates, data, options.scheme, options.block_length)
    if estimates.noise_model.heavy or estimates.noise_model.changing:
        raise ValueError(
            "scheme='wild' keeps the size of every shock, so it cannot show the doubt about their "
            "law or their volatility. Use scheme='residual', or leave out errors and volatility."
        )
    return Flipped(left_out_residuals(estimates, data)[likelihood.rebuilt_steps])


def resample(
    likelihood: MaximisedLikelihood, data: Observations, options: Options
) -> tuple[ParameterSets, Resampling]:
    """Resample around the estimates and, for a correction, again without their bias."""
    estimates = likelihood.estimates
    residuals = _residuals(likelihood, data, options)

    def refits(truth: ParameterSets, corrected: bool) -> ParameterSets:
        draws = likelihood.refits(truth, residuals, options, corrected)
        if len(draws) < 2:
            raise ValueError(
                f"{options.count - len(draws)} of {options.count} bootstrap refits failed. Use "
                "lower orders or more data."
            )
        if not isinstance(residuals, Flipped):
            return draws
        rng = np.random.default_rng(options.seed.spawn(1)[0])
        return replace(draws, sigma=draws.sigma * residuals.scale_factors(len(draws), rng))

    draws = refits(estimates, False)
    centre = None
    if options.bias_correction:
        bias = Bias.of(estimates, draws)
        truth = bias.removed(estimates)
        draws = bias.removed(refits(truth, True))
        centre = truth.table[0].tolist()
    else:
        warn_of_bias(estimates, draws)
    if failed := options.count - len(draws):
        warn(
            f"{failed} of {options.count} bootstrap refits failed, and are left out of the "
            "intervals.",
            ConvergenceWarning,
            key="failed_refits",
            remedy="If that is many, use lower orders.",
        )
    return draws, Resampling(options.scheme, options.block_length, failed, centre)
