"""The PyMC models of mortality.

All that depends on the data enters as ``pm.Data``, so that one compiled graph serves every table
of the same shape.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesarima._data.mortality_tables import Table
from bayesarima._inference.priors import Prior
from bayesarima._inference.pymc_sampling import CompiledModel, import_pymc
from bayesarima._kernels.counts import draw_counts
from bayesarima._kernels.jit import Floats

_COMPILED: dict[Any, CompiledModel] = {}
_KEPT = 16


def compiled(model: Any, owner: Any, priors: Mapping[str, Any], progressbar: bool) -> CompiledModel:
    """Compile a model, or find the functions of an earlier one that differed only in its data."""
    if any(prior.parameters is None for prior in owner.priors.values()):
        return CompiledModel(model, progressbar)
    shapes = tuple((data.name, data.type.shape) for data in model.data_vars)
    key = owner, shapes, str([prior.to_json() for prior, _ in priors.values()])
    if key not in _COMPILED:
        if len(_COMPILED) >= _KEPT:
            del _COMPILED[next(iter(_COMPILED))]
        _COMPILED[key] = CompiledModel(model, progressbar)
    return _COMPILED[key]


def constant(name: str, values: Any, dims: tuple[str, ...] | None = None) -> Any:
    """Add data of a fixed shape to the current model."""
    array = np.array(values, float, order="C")
    return import_pymc().Data(name, array, dims=dims, shape=array.shape)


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


def observe(data: Table, log_rate: Any, dims: tuple[str, ...], theta: Prior | None) -> None:
    """Add the deaths. A cell left out has no deaths and no exposure, and so a density of 1."""
    from scipy.special import gammaln, xlogy

    deaths, exposure = (x if len(dims) == 2 else x[0] for x in data.counts)
    import_pymc().CustomDist(
        "deaths",
        log_rate,
        constant("exposure", exposure, dims),
        # Computed once here; in the graph it would cost more than all the rest at every step.
        constant("log_normaliser", xlogy(deaths, exposure) - gammaln(deaths + 1), dims),
        *([] if theta is None else [theta.register("theta")]),
        logp=_logp,
        random=_random,
        observed=constant("observed_deaths", deaths, dims),
        dims=dims,
    )


def one_period(data: Table, law: str, priors: Mapping[str, Prior]) -> Any:
    """Build a law of mortality."""
    pm = import_pymc()
    import pytensor.tensor as pt

    with pm.Model(coords={"age": data.ages}) as model:
        ages = constant("mean_age", data.centres, ("age",))
        line = priors["intercept"].register("intercept") + priors["slope"].register("slope") * ages
        if law == "makeham":
            line = pt.log(priors["makeham"].register("makeham") + pt.exp(line))
        elif law == "kannisto":
            line = -pt.softplus(-line)
        observe(data, line, ("age",), priors.get("theta"))
    return model
