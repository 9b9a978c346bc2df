"""Check the options of ``fit``, and run the method that they ask for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesarima._data import checks
from bayesarima._inference.convergence import warn_if_unconverged
from bayesarima._inference.nuts import NutsSettings
from bayesarima._warnings import ConvergenceWarning, ModelWarning, warn
from bayesarima.arima import _bayes, _bootstrap, _mle, _predict
from bayesarima.arima._design import Design, NoNoiseError, check_length
from bayesarima.arima._fit import ARIMAFit, Maximum, Resampling
from bayesarima.arima._observations import Observations
from bayesarima.arima._parameters import Parameters
from bayesarima.arima._priors import Priors


@dataclass(frozen=True)
class Options:
    """The checked options of ``fit``. ``count`` is the number of draws or replicates in all."""

    method: str
    seed: np.random.SeedSequence
    progressbar: bool
    n_jobs: int
    count: int
    nuts: NutsSettings
    scheme: str
    block_length: int | None


def check_options(
    method: Any,
    random_seed: checks.Seed,
    progressbar: Any,
    n_jobs: Any,
    *,
    draws: Any = None,
    replicates: Any = None,
    scheme: Any = None,
    block_length: Any = None,
    **sampler: Any,
) -> Options:
    """Check the options, refusing those that the method would ignore."""
    checks.check_choice("method", method, checks.METHODS)
    jobs = 1 if n_jobs is None else checks.check_jobs(n_jobs)
    nuts = _bayes.DEFAULTS
    if method != "bootstrap":
        checks.check_unused(method, replicates=replicates, scheme=scheme, block_length=block_length)
    if method == "bayes":
        cores = n_jobs if jobs > 0 else None
        nuts = nuts.updated(draws=draws, cores=cores, **sampler)
        count = nuts.draws * nuts.chains
    elif method == "mle":
        checks.check_unused(method, **sampler)
        count = checks.check_int("draws", 4000 if draws is None else draws, 1, checks.MAX_DRAWS)
    else:
        checks.check_unused(method, draws=draws, **sampler)
        count = _bootstrap.REPLICATES if replicates is None else replicates
        count = checks.check_int("replicates", count, 2, checks.MAX_DRAWS)
    scheme = checks.check_choice(
        "scheme", "residual" if scheme is None else scheme, _bootstrap.SCHEMES
    )
    if block_length is not None:
        block_length = checks.check_int("block_length", block_length, 1)
        if scheme != "block":
            raise ValueError(f"block_length={block_length} needs scheme='block'.")
    seed, progressbar = (
        checks.seed_sequence(random_seed),
        checks.check_flag("progressbar", progressbar),
    )
    return Options(method, seed, progressbar, jobs, count, nuts, scheme, block_length)


def estimate(
    model: Any, data: Observations, options: Options, optimum: _mle.Optimum | None = None
) -> ARIMAFit:
    """Fit a model. A search passes the ``optimum`` that it has already found."""
    structure = model._structure
    check_length(structure, data, 0 if options.method == "bayes" else structure.size)
    design = Design(structure, data)
    if options.method == "bayes":
        return _posterior(model, design, options)
    optimum = optimum or _mle.find_optimum(design)
    estimates, covariance = _mle.estimate(optimum, design)
    _mle.warn_if_doubtful(optimum, covariance)
    maximum = Maximum(estimates, covariance, optimum.loglik, design.nobs)
    if options.method == "mle":
        return ARIMAFit(model, data, "mle", (options.count, options.seed), maximum=maximum)
    return _resample(model, design, optimum, maximum, options)


def _posterior(model: Any, design: Design, options: Options) -> ARIMAFit:
    priors, rng = Priors.resolve(design, model.priors), np.random.default_rng(options.seed)
    draws, stats = _bayes.sample(design, priors, options.nuts, rng, options.progressbar)
    fit = ARIMAFit(model, design.data, "bayes", draws, chains=options.nuts.chains, stats=stats)
    structure = design.structure
    cancels = (structure.p and structure.q) or (structure.P and structure.Q)
    advice = "AR and MA terms that nearly cancel can cause this; lower orders may fit as well."
    warn_if_unconverged(fit._convergence, stats, options.nuts, advice if cancels else "")
    return fit


def _resample(
    model: Any, design: Design, optimum: _mle.Optimum, maximum: Maximum, options: Options
) -> ARIMAFit:
    residuals = _predict.one_step_means(maximum.estimates, design.data)[1]
    shocks = _bootstrap.Shocks.from_residuals(residuals, options.scheme, options.block_length)
    draws = _bootstrap.replicate(
        design,
        optimum,
        maximum.estimates,
        shocks,
        options.count,
        options.seed,
        options.n_jobs,
        options.progressbar,
    )
    failed = options.count - len(draws)
    if len(draws) < 2:
        raise ValueError(
            f"{failed} of {options.count} bootstrap refits failed. Use lower orders or more data."
        )
    if failed:
        warn(
            f"{failed} of {options.count} bootstrap refits failed, and are left out of the "
            "intervals. If that is many, use lower orders or method='bayes'.",
            ConvergenceWarning,
        )
    resampling = Resampling(options.scheme, options.block_length, failed)
    return ARIMAFit(model, design.data, "bootstrap", draws, maximum=maximum, resampling=resampling)


def exact_parameters(structure: Any, error: NoNoiseError, count: int) -> Parameters:
    """Warn that a series has no noise, and give the parameters that continue it exactly."""
    warn(
        f"The series has no noise: {structure} describes it exactly. The forecast continues it, "
        "and its intervals have no width.",
        ModelWarning,
    )
    return Parameters(
        structure, np.empty((count, 0)), np.tile(error.linear, (count, 1)), np.zeros(count)
    )


def exact_fit(model: Any, data: Observations, error: NoNoiseError, options: Options) -> ARIMAFit:
    """Make the fit of a series that has no noise, in the shape that the method gives."""
    draws = exact_parameters(model._structure, error, options.count)
    if options.method == "bayes":
        return ARIMAFit(model, data, "bayes", draws, chains=options.nuts.chains)
    size, nobs = (
        len(error.linear) + 1,
        int(np.sum(~np.isnan(data.values))) - model._structure.degree,
    )
    maximum = Maximum(draws[:1], np.zeros((size, size)), np.inf, nobs)
    resampling = Resampling(options.scheme, options.block_length, 0)
    fit = ARIMAFit(model, data, options.method, draws, maximum=maximum)
    fit._resampling = resampling if options.method == "bootstrap" else None
    return fit
