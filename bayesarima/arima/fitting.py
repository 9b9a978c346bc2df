"""Run the method that ``fit`` asks for."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesarima.arima.departures import PRIORS, Departures, ordinary
from bayesarima.arima.design import Design, NoNoiseError, check_length
from bayesarima.arima.estimate import bayes, bootstrap, conformal, mle, shock_classical
from bayesarima.arima.estimate.shock_design import ShockDesign
from bayesarima.arima.observations import Observations
from bayesarima.arima.orders import Structure
from bayesarima.arima.parameters import Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.arima.resampling import bootstrap_fit, refit_law
from bayesarima.arima.results import filtered, predict
from bayesarima.arima.results.fit import ARIMAFit, Maximum, Resampling
from bayesarima.arima.ties import find_ties
from bayesarima.core.options import Options
from bayesarima.core.priors import warn_of_conflict
from bayesarima.data.scales import Pivoted
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.sampling.convergence import warn_if_unconverged


def fit_by_method(
    model: Any,
    data: Observations,
    options: Options,
    optimum: mle.Optimum | None = None,
    departures: Departures | None = None,
) -> ARIMAFit:
    """Fit a model. A search passes the ``optimum`` and the ``departures`` that it has found."""
    structure = model._structure
    if options.method == "conformal" and model._departures:
        given = (f"{k}={x!r}" if isinstance(x, str) else k for k, x in model._departures.items())
        raise ValueError(
            "method='conformal' makes its intervals from past forecasts, and so has no use for "
            f"{' or '.join(given)}. Leave that out, or use method='bayes'."
        )
    if departures is None:
        departures = model._departures_in(data, plug_in=options.method != "bayes")
    usual = ordinary(data, departures.spells)
    check_length(
        structure, usual, 0 if options.method == "bayes" else structure.free_size + departures.size
    )
    design = Design(structure, usual)
    if options.method != "bayes" or "beta" not in model.priors:
        warn_of_many_regressors(structure, usual)
    warn_of_ties(departures, data, structure.period)
    if options.method == "bayes":
        return _posterior(model, design, data, departures, options)
    if departures:
        return _classical_with_shocks(
            model, ShockDesign.of(design, data, departures, None), options
        )
    optimum = optimum or mle.find_optimum(design)
    estimates, covariance = mle.estimates_and_covariance(optimum, design)
    mle.warn_if_doubtful(optimum, covariance)
    maximum = Maximum(estimates, covariance, optimum.loglik, design.nobs)
    if options.method == "mle":
        return ARIMAFit(model, data, "mle", (options.count, options.seed), maximum=maximum)
    if options.method == "conformal":
        refits = conformal.refit_along(estimates, data) if model._ordered else None
        source = options.count, options.seed
        return ARIMAFit(model, data, "conformal", source, maximum=maximum, refits=refits)
    steps = slice(
        design.window.start + structure.degree, design.window.start + len(design.window.filled)
    )
    law = refit_law(estimates, data, options, steps)
    run = partial(bootstrap.replicate, design, optimum, law, options)
    return bootstrap_fit(model, data, maximum, law, run, options)


def warn_of_ties(departures: Departures, data: Observations, period: int) -> None:
    """Warn where heavy tails would put the scale of the shocks at zero."""
    if departures.heavy and find_ties(data, period):
        warn(
            "Many values of the series are tied, or follow exactly from earlier ones. Student's "
            "errors then take the others for freaks, and the intervals can shrink to nothing.",
            ModelWarning,
            key="ties",
            remedy="Use errors='normal'.",
        )


def warn_of_many_regressors(structure: Structure, data: Observations) -> None:
    """Warn where the regressors leave next to nothing from which to learn the noise."""
    regressors = len(data.exog)
    points = data.observed - structure.degree
    left = points - int(np.isnan(structure.held_linear(data.coding.names)).sum())
    if regressors >= 3 and left < min(regressors, 10):
        warn(
            f"{regressors} regressors leave only {left} degree(s) of freedom in {points} "
            "points, so the fit follows the noise.",
            ModelWarning,
            key="many_regressors",
            remedy="Use fewer regressors, or ARIMA with a narrow priors={'beta': ...}.",
        )


def _classical_with_shocks(model: Any, design: ShockDesign, options: Options) -> ARIMAFit:
    top, data = shock_classical.find_top(design), design.data
    estimates, covariance = shock_classical.estimates_and_covariance(top, design)
    mle.warn_if_doubtful(shock_classical.as_optimum(top, design), covariance)
    maximum = Maximum(
        estimates,
        covariance,
        top.value + design.offset(),
        data.observed - design.design.structure.degree,
    )
    if options.method == "mle":
        draws = shock_classical.asymptotic_draws(top, design, options)
        return ARIMAFit(model, data, "mle", draws, maximum=maximum)
    window = predict.window_of(estimates, data)
    law = refit_law(estimates, data, options, slice(window.start, None))

    def run(truth: Parameters, corrected: bool) -> Parameters:
        def series(count: int, rng: np.random.Generator) -> Floats:
            repeated = truth[np.zeros(count, int)]
            shocks = predict.own_shocks(repeated, law, len(window.filled), rng)
            return filtered.replicates(repeated, window, shocks, True) - window.filled

        own = replace(options, seed=options.seed.spawn(1)[0]) if corrected else options
        return shock_classical.replicate(top, design, series, own)

    return bootstrap_fit(model, data, maximum, law, run, options)


def _warn_of_priors(fit: ARIMAFit, priors: SeriesPriors, design: Design) -> None:
    given = priors.overrides
    partly = any(name.startswith("beta[") for name in given)
    names = [name for name in given if not (name == "beta" and partly)]
    names = [name for name in names if name not in PRIORS or name in fit._draws.departures.places]
    # A far-off level can leave the posterior at the prior, with a unit root to make up for it.
    ranges = [*priors.plausible_level(design).items(), *fit._ranges(names).items()]
    units = "" if design.data.scale is None else ", which are those of the transformed series"
    warn_of_conflict(given, ranges, units)


def _posterior(
    model: Any, design: Design, data: Observations, departures: Departures, options: Options
) -> ARIMAFit:
    priors, rng = SeriesPriors.resolve(design, model.priors), np.random.default_rng(options.seed)
    draws, stats = bayes.sample(
        design, data, departures, priors, options.nuts, rng, options.progressbar
    )
    fit = ARIMAFit(model, data, "bayes", draws, chains=options.nuts.chains, stats=stats)
    _warn_of_priors(fit, priors, design)
    structure = design.structure
    simpler = ""
    if structure.can_cancel:
        simpler = "Use lower orders: AR and MA terms that nearly cancel can cause this."
    # With held coefficients, a step out of the stationary region counts as a divergence.
    warn_if_unconverged(fit._convergence, stats, simpler, walls=bool(structure.direct.any()))
    return fit


def exact_parameters(
    structure: Structure, error: NoNoiseError, count: int, scale: Pivoted | None = None
) -> Parameters:
    """Warn that a series has no noise, and give the parameters that continue it exactly."""
    described = "it"
    if scale is not None:
        described = "its square root" if scale.lam else "its logarithm"
    warn(
        f"The series has no noise: {structure} describes {described} exactly. The forecast "
        "continues it, and its intervals have no width.",
        ModelWarning,
        key="no_noise",
    )
    linear = np.tile(error.linear, (count, 1))
    return Parameters(structure, np.empty((count, 0)), linear, np.zeros(count), scale=scale)


def exact_fit(model: Any, data: Observations, error: NoNoiseError, options: Options) -> ARIMAFit:
    """Make the fit of a series that has no noise, in the shape that the method gives."""
    draws = exact_parameters(model._structure, error, options.count)
    if options.method == "bayes":
        return ARIMAFit(model, data, "bayes", draws, chains=options.nuts.chains)
    size, nobs = draws.table.shape[1], data.observed - model._structure.degree
    maximum = Maximum(draws[:1], np.zeros((size, size)), np.inf, nobs)
    resampled = options.method == "bootstrap"
    resampling = Resampling(options.scheme, options.block_length, 0) if resampled else None
    return ARIMAFit(model, data, options.method, draws, maximum=maximum, resampling=resampling)
