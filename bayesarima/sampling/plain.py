"""Sample by ``pm.sample``, on request or when the compiled route lacks a name that it needs."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesarima.messages import ignoring
from bayesarima.sampling.containers import Groups, plain_statistics, to_groups
from bayesarima.sampling.flat import Density
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building, pymc_lock
from bayesarima.sampling.nuts import Chains, NutsSettings


@building()
def _initial_values(model: Any, start: Mapping[str, Any]) -> dict[str, Any]:
    """Give starting values their variables' shapes, and keep those that PyMC can take."""
    if not start:
        return {}
    rvs_in_graph = import_pymc().pytensorf.rvs_in_graph
    # PyMC takes no transformed value of a variable whose prior moves with another variable.
    refused = {
        model.rvs_to_values[variable].name
        for variable in model.free_RVs
        if model.rvs_to_transforms[variable] and rvs_in_graph(variable.owner.inputs)
    }
    shapes = model.eval_rv_shapes()
    return {
        name: np.full(shapes[name], value, float)
        for name, value in start.items()
        if name not in refused
    }


def sample_plainly(
    model: Any,
    start: Mapping[str, Any],
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
) -> Groups:
    """Give the ``posterior`` and ``sample_stats`` groups."""
    pm = import_pymc()
    log = logging.getLogger("pymc.sampling.mcmc")

    def shown(record: logging.LogRecord) -> bool:
        return progressbar

    log.addFilter(shown)
    try:
        with pymc_lock(), ignoring(module="numba|pytensor"), np.errstate(all="ignore"):
            idata = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=min(settings.cores or 1, settings.chains),
                target_accept=settings.target_accept,
                nuts_sampler="pymc",  # PyMC 6 would otherwise go through nutpie
                init="adapt_diag",  # a jitter of 1 is far too wide for a slope in age
                initvals=_initial_values(model, start),
                model=model,
                random_seed=int(rng.integers(2**63)),
                progressbar=progressbar,
                compute_convergence_checks=False,
            )
    finally:
        log.removeFilter(shown)
    groups = to_groups(idata)
    sizes = groups["posterior"].sizes if "posterior" in groups else {}
    if (sizes.get("chain"), sizes.get("draw")) != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # which pm.sample swallows, to return the unfinished chains
    stats = plain_statistics(groups)
    assert stats is not None
    stats = stats.drop_vars([x for x in map(str, stats) if x.startswith(("perf_", "process_"))])
    how = {"tuning_steps": settings.tune, "target_accept": settings.target_accept}
    return {
        "posterior": groups["posterior"].drop_attrs(),
        "sample_stats": stats.assign_attrs(inference_library="pymc", **how),
    }


def sample_density_plainly(
    density: Density, size: int, settings: NutsSettings, rng: np.random.Generator
) -> Chains:
    """Sample a function that gives a log density and its gradient, and has no PyMC model."""
    pm = import_pymc()
    import pytensor.tensor as pt
    from pytensor.graph import Op

    class Evaluate(Op):
        itypes, otypes = (pt.dvector,), (pt.dscalar, pt.dvector)

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            outputs[0][0], outputs[1][0] = map(np.asarray, density(np.array(inputs[0])))

    def backward(op: Op, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    setattr(Evaluate, "pullback" if hasattr(Op, "pullback") else "L_op", backward)
    with building(), pm.Model(model=None) as model:
        pm.Potential("density", Evaluate()(pm.Flat("position", shape=size))[0])
    groups = sample_plainly(model, {}, settings, rng, False)
    return Chains(groups["posterior"]["position"].to_numpy(), groups["sample_stats"])
