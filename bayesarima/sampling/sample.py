"""The one door from a PyMC model to NUTS.

:func:`sample_posterior` takes the first of these routes that is open.

========== ======================================================================================
translated nutpie, on machine code from the package's own compiler, made in about a second
pytensor   nutpie, on machine code from PyTensor and Numba, for a graph that has no translation
pymc       ``pm.sample``, on request or where a library lacks a private name that the others use
========== ======================================================================================

A model whose posterior is also written as a kernel tries that first, through :func:`by_nutpie`.
The attributes ``route`` and ``route_reason`` of ``sample_stats`` say which ran, and why.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesarima.interrupts import interruptible
from bayesarima.messages import BayesARIMAWarning, warn
from bayesarima.sampling.blocks import sample_in_blocks
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.libraries import LibraryChangedError
from bayesarima.sampling.nuts import NutsSettings
from bayesarima.sampling.plain import sample_plainly
from bayesarima.sampling.pytensor_model import PyTensorModel
from bayesarima.sampling.translated import MismatchError, translate
from bayesarima.sampling.whitened import sample_whitened

_Result = TypeVar("_Result")
_MODEL_LP = "the log density of the model of build(), with the Jacobians of its transforms"


@dataclass(frozen=True)
class Posterior:
    """A PyMC model to sample, and what is known of its shape."""

    model: Any
    #: The variables to keep; by default all the free and deterministic ones.
    names: Collection[str] | None = None
    #: Values near the posterior, by the names of PyMC's value variables, such as ``sigma_log__``.
    #: A number serves for a whole array. ``pm.sample`` also takes one by a name such as ``sigma``.
    start: Mapping[str, Any] = field(default_factory=dict)
    #: Whether it is a hierarchy of many latent values, whose mode can be far from its draws.
    large: bool = False
    #: In a large model, the free variables that are already well scaled, and are not whitened.
    scaled: Collection[str] = ()
    #: Models with one key differ only in their ``pm.Data`` and coordinates, so PyTensor compiles
    #: them once in a process.
    key: Hashable | None = None


def sample_posterior(
    posterior: Posterior, settings: NutsSettings, rng: np.random.Generator, progressbar: bool
) -> Groups:
    """Run NUTS, and give the groups ``posterior`` and ``sample_stats``."""
    groups = by_nutpie(
        settings, partial(_compile_and_sample, posterior, settings, rng, progressbar)
    )
    if groups is not None:
        return groups
    groups = sample_plainly(posterior.model, posterior.start, settings, rng, progressbar)
    if posterior.names is not None:
        groups["posterior"] = groups["posterior"][list(posterior.names)]
    reason = settings.obstacles[0] if settings.obstacles else "sampler='pymc' was given"
    return _by_route(groups, "pymc", reason)


def by_nutpie(settings: NutsSettings, run: Callable[[], _Result]) -> _Result | None:
    """Give what ``run`` gives, or ``None`` if this fit has to use ``pm.sample``."""
    if settings.sampler == "pymc" or settings.obstacles:
        return None
    try:
        return interruptible(run)()
    except LibraryChangedError as error:
        settings.obstacles.append(str(error))
    warn(
        "The compiled sampler does not work with the installed libraries "
        f"({settings.obstacles[0]}), so this fit uses pm.sample, which is slower.",
        BayesARIMAWarning,
        key="compiled_sampler",
        remedy="Upgrade bayesarima, or pass sampler='pymc' to accept that.",
    )
    return None


def with_route(stats: xr.Dataset, route: str, reason: str, lp: str) -> xr.Dataset:
    """Record a run's route, why it took that one, and what its statistic ``lp`` is."""
    return stats.assign_attrs(route=route, route_reason=reason, lp_is=lp)


def _by_route(groups: Groups, route: str, reason: str) -> Groups:
    return groups | {"sample_stats": with_route(groups["sample_stats"], route, reason, _MODEL_LP)}


def _compile_and_sample(
    posterior: Posterior, settings: NutsSettings, rng: np.random.Generator, progressbar: bool
) -> Groups:
    def sample(flat: FlatModel) -> Groups:
        start = flat.start(posterior.start)
        if posterior.large:
            return sample_in_blocks(flat, start, posterior.scaled, settings, rng, progressbar)
        return sample_whitened(flat, start, settings, rng, progressbar)

    try:
        groups = sample(translate(posterior.model, posterior.names, posterior.scaled))
        return _by_route(groups, "translated", "every operation of the model has a translation")
    except NotImplementedError as error:
        reason = f"the package's compiler cannot translate {error}"
    except MismatchError as error:
        reason = f"the package's compiler {error}"
        warn(
            f"For this model {reason}, so PyTensor compiles the model instead, which is slower. "
            "The fit has only the draws from PyTensor's code.",
            BayesARIMAWarning,
            key="compiler_mismatch",
            remedy="Please report the model and its priors as a fault of bayesarima.",
        )
    groups = sample(PyTensorModel(posterior.model, posterior.names, posterior.key, progressbar))
    return _by_route(groups, "pytensor", reason)
