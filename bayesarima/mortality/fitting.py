"""Fit a bound model by any of the three methods."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

from bayesarima.core.options import Options
from bayesarima.core.priors import sharing_key, warn_of_conflict
from bayesarima.data.checks import check_cells, generator, seed_sequence
from bayesarima.messages import recording
from bayesarima.mortality.bound.model import BoundModel
from bayesarima.mortality.classical.estimate import as_groups
from bayesarima.mortality.results.fit import MortalityFit
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.convergence import warn_if_unconverged
from bayesarima.sampling.sample import Posterior, sample_posterior
from bayesarima.workers import one_thread

_Fit = TypeVar("_Fit", bound=MortalityFit)
_WORTH_DEFERRING = 2000


def _by_bayes(bound: BoundModel, kind: type[_Fit], options: Options) -> _Fit:
    built = bound.build()
    priors = bound.description.priors
    names = [x.name for x in bound.parameters if x.name in built]
    posterior = Posterior(
        built,
        names,
        start=bound.start(built),
        large=bound.large,
        scaled=bound.scaled,
        key=sharing_key(priors, bound.description.model, *bound.layout),
    )
    groups = sample_posterior(posterior, options.nuts, generator(options.seed), options.progressbar)
    groups["posterior"] = bound.completed(groups["posterior"])
    fit = kind(bound, "bayes", groups, {})
    warn_of_conflict(priors, fit._ranges(name for name in priors if name in names).items())
    warn_if_unconverged(fit._convergence, groups["sample_stats"])
    return fit


def _deferred_draws(bound: BoundModel, options: Options) -> Groups:
    with recording(), one_thread():  # the fit has given the warnings
        found, _ = bound.estimate(replace(options, seed=seed_sequence(options.seed)))
        return as_groups(found, bound.parameters, bound.coords)


def _classically(bound: BoundModel, kind: type[_Fit], options: Options) -> _Fit:
    if options.method == "mle" and options.count >= _WORTH_DEFERRING and bound.has_quick_maximum:
        # The draws cost more than the maximum, and a deviance or an AIC does not need them.
        found, report = bound.estimate(replace(options, count=0, seed=seed_sequence(options.seed)))
        fit = kind(bound, "mle", partial(_deferred_draws, bound, options), report)
        fit._point = {name: x[0] for name, x in found.point.items()}
        return fit
    found, report = bound.estimate(options)
    return kind(bound, options.method, as_groups(found, bound.parameters, bound.coords), report)


def fit_bound(bound: BoundModel, kind: type[_Fit], options: Options) -> _Fit:
    """Make a fit of this class, and warn of what is doubtful in it."""
    remedy = "Use fewer draws or replicates, or fewer ages or years."
    check_cells("The draws of the rates", options.count * bound.data.deaths.size, remedy)
    by_method = _by_bayes if options.method == "bayes" else _classically
    return by_method(bound, kind, options)._checked()
