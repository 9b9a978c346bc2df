"""The ArviZ groups that follow from a fit's draws and its data."""

from functools import partial

import numpy as np
import xarray as xr

from bayesarima.arima.predict import one_step, replicates
from bayesarima.arima.results.history import History
from bayesarima.arima.spec.laws import Source
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import DrawsByModel
from bayesarima.data.checks import MAX_CELLS, check_cells
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.sampling.containers import Groups, when_asked


def _terms(parts: DrawsByModel, data: Observations, chains: int) -> Floats:
    terms = one_step.shared_terms(parts, data)[0]
    return terms.reshape(chains, -1, terms.shape[1])


def log_likelihood(parts: DrawsByModel, history: History, posterior: xr.Dataset) -> Groups:
    """Give the group ``log_likelihood``, where there is one. It is computed when first read."""
    if history.fitted_to is not None or not all(part.sigma.all() for _, part in parts):
        return {}
    chains = posterior.sizes["chain"]
    draws = posterior.sizes["draw"]
    if chains * draws * history.estimated_from > MAX_CELLS:
        warn(
            f"The log_likelihood group is left out: it would hold over {MAX_CELLS:,} numbers.",
            ModelWarning,
            key="no_log_likelihood",
            remedy="Use fewer draws to get it.",
        )
        return {}
    data = history.training
    steps = one_step.shared_steps(parts, data)
    terms = when_asked(partial(_terms, parts, data, chains), (chains, draws, len(steps)))
    coords = {dim: posterior[dim] for dim in ("chain", "draw")}
    coords["time"] = history.data.times[steps]
    return {"log_likelihood": xr.Dataset({"y": (tuple(coords), terms)}, coords)}


def posterior_predictive(
    parts: DrawsByModel,
    history: History,
    residuals: Source | None,
    chains: int,
    pointwise: bool,
    rng: np.random.Generator,
) -> Groups:
    """Give the group ``posterior_predictive``, and the data at its times."""
    data = history.data
    count = sum(len(part) for _, part in parts)
    check_cells("The replicates", count * len(data), "Use fewer draws.")
    if pointwise:
        scored = history.training if history.fitted_to is None else data
        values, steps = replicates.one_step_ahead(parts, scored, residuals, rng)
    else:
        values = replicates.whole_series(parts, data, residuals, rng)
        steps = np.arange(len(data))
    kept = {name: group.isel(time=steps) for name, group in data.groups().items()}
    return kept | {"posterior_predictive": replicates.as_group(values, chains, data.times[steps])}
