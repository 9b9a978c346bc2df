"""Run the method that ``fit`` asks for, on a model of fixed orders."""

from typing import Any

import numpy as np

from bayesarima.arima.bound import BoundModel
from bayesarima.arima.estimate import bayes, bootstrap, conformal, mle
from bayesarima.arima.estimate.binding import bind, warn_of_many_regressors, warn_of_ties
from bayesarima.arima.estimate.estimation import Deferred, Estimation
from bayesarima.arima.estimate.exact import Exact
from bayesarima.arima.filters.optimum import Optimum
from bayesarima.arima.spec.model_spec import ARIMASpec
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.observations import Observations
from bayesarima.core.options import Options
from bayesarima.sampling.lock import building


def pymc_model_of(bound: BoundModel) -> Any:
    """Make the PyMC model. That imports PyMC."""
    with building():
        from bayesarima.arima.pymc_model import build

        return build(bound)


def _check_conformal(spec: ARIMASpec) -> None:
    given = [
        f"{name}={value!r}" if isinstance(value, str) else name
        for name, value in spec.noise_options().items()
    ]
    if given:
        raise ValueError(
            "method='conformal' makes its intervals from past forecasts, and so has no use for "
            f"{' or '.join(given)}. Leave that out, or use method='bayes'."
        )


def estimate(
    spec: ARIMASpec,
    data: Observations,
    options: Options,
    found: Optimum | None = None,
    noise_model: NoiseModel | None = None,
) -> Estimation:
    """Estimate a model. A search passes the optimum and the events that it has found."""
    method = options.method
    if method == "conformal":
        _check_conformal(spec)
    bound = bind(spec, data, noise_model, classical=method != "bayes")
    warn_of_ties(bound.noise_model, data, spec.structure.period)
    if method != "bayes" or not spec.has_beta_priors(data):
        warn_of_many_regressors(spec.structure, bound.design.data)
    if method == "bayes":
        draws, stats, convergence = bayes.sample(bound, options)
        return Estimation(method, draws, options.nuts.chains, stats, convergence)

    likelihood = mle.maximise(bound, found)
    maximum = mle.Maximum.of(likelihood)
    if method == "bootstrap":
        draws, resampling = bootstrap.resample(likelihood, data, options)
        return Estimation(method, draws, maximum=maximum, resampling=resampling)
    asymptotic = Deferred(options.count, likelihood.asymptotic_normal(options.count, options.seed))
    refits = None
    if method == "conformal" and spec.ordered:
        refits = conformal.refit_along(likelihood.estimates, data)
    return Estimation(method, asymptotic, maximum=maximum, refits=refits)


def without_noise(exact: Exact, data: Observations, options: Options) -> Estimation:
    """Give the estimates for a series that has no noise, in the shape that the method gives."""
    draws = exact.parameters(options.count)
    if options.method == "bayes":
        return Estimation("bayes", draws, options.nuts.chains)
    size = draws.table.shape[1]
    nobs = data.observed - exact.structure.degree
    maximum = mle.Maximum(draws[:1], np.zeros((size, size)), np.inf, nobs)
    resampling = None
    if options.method == "bootstrap":
        resampling = bootstrap.Resampling(options.scheme, options.block_length, 0)
    return Estimation(options.method, draws, maximum=maximum, resampling=resampling)
