"""The PyMC parts that all models of mortality share: data, parameters and the observed deaths.

All that depends on the data, lengths included, enters as ``pm.Data``, so that one compiled graph
serves every table.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesarima.core.parameters import REAL, Parameter
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.counts import draw_counts
from bayesarima.mortality.data.table import Table
from bayesarima.sampling.imports import import_pymc


def constant(name: str, values: Any, dims: tuple[str, ...] | None = None) -> Any:
    """Add data to the current model, unless it has them. An array of positions stays whole."""
    pm = import_pymc()
    if name in (known := pm.modelcontext(None).named_vars):
        return known[name]
    whole = np.ndim(values) and np.asarray(values).dtype.kind == "i"
    return pm.Data(name, np.array(values, None if whole else float, order="C"), dims=dims)


def add_parameter(parameter: Parameter, given: Mapping[str, Prior]) -> Any:
    """Add a parameter to the current model, with the user's prior if it suits."""
    pm, name, (low, high) = import_pymc(), parameter.name, parameter.support
    prior, dims = given.get(name, parameter.prior), next(iter(parameter.dims), None)
    assert prior is not None
    if parameter.support != REAL and not prior.lies_within(low, high):
        raise ValueError(
            f"priors[{name!r}] is {prior}, but {name} lies between {low:g} and {high:g}. "
            "Use a distribution within those bounds, such as pm.TruncatedNormal."
        )
    if prior.family not in ("Normal", "LogNormal") or prior.parameters is None:
        return prior.register(name, dims)
    shape = [len(pm.modelcontext(None).coords[dim]) for dim in parameter.dims]
    numbers = {k: np.broadcast_to(v, shape).tolist() for k, v in prior.parameters.items()}
    options = Prior(prior.family, numbers).as_data(name)
    if parameter.knee and prior.family == "LogNormal":
        from bayesarima.sampling.soft_scale import SoftScale

        options["default_transform"] = SoftScale(parameter.knee)
    return getattr(pm, prior.family)(name, **options, dims=dims)


def _log_probability(value: Any, log_rate: Any, exposure: Any, *theta: Any) -> Any:
    """The Poisson or negative binomial, for fractional counts too, less its constant term."""
    import pytensor.tensor as pt

    mean = exposure * pt.exp(log_rate)
    if not theta:
        return value * log_rate - mean
    size = theta[0]
    mixing = pt.gammaln(value + size) - pt.gammaln(size) - value * pt.log(size)
    return value * log_rate + mixing - (value + size) * pt.log1p(mean / size)


def _logp(value: Any, log_rate: Any, exposure: Any, normaliser: Any, *theta: Any) -> Any:
    return _log_probability(value, log_rate, exposure, *theta) + normaliser


def _random(
    log_rate: Floats, exposure: Floats, normaliser: Floats, *theta: Floats, rng: Any, size: Any
) -> Floats:
    mean = exposure * np.exp(np.minimum(log_rate, 50))
    return draw_counts(rng, np.broadcast_to(mean, size or mean.shape), *theta)


def observe_deaths(data: Table, log_rate: Any, theta: Any) -> None:
    """Add the deaths. A cell left out has no deaths and no exposure, and so a density of 1."""
    from scipy.special import gammaln, xlogy

    dims = ("population", "year", "age")[-log_rate.ndim :]
    deaths, exposure = (x if len(dims) > 1 else x[0] for x in data.counts)
    import_pymc().CustomDist(
        "deaths",
        log_rate,
        constant("exposure", exposure, dims),
        # Computed once here; in the graph it would cost more than all the rest at every step.
        constant("log_normaliser", xlogy(deaths, exposure) - gammaln(deaths + 1), dims),
        *([] if theta is None else [theta]),
        logp=_logp,
        random=_random,
        observed=constant("observed_deaths", deaths, dims),
        dims=dims,
    )
