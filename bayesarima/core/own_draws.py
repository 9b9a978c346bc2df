"""Check draws that a user sampled against the model that they are given to."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesarima.core.parameters import Parameter
from bayesarima.sampling.containers import Groups, plain_statistics, to_groups

REMEDY = "Pass the draws and the data of the same model, as from sampling its build(data)."


def checked_draws(
    idata: Any,
    parameters: Sequence[Parameter],
    coords: Mapping[str, Any],
    family: Iterable[str],
    *,
    named_dims: bool = True,
) -> Groups:
    """Copy the draws of ``parameters``, and the sampler's statistics.

    ``coords`` has each dimension's labels, or its length where any labels will do. ``family`` names
    the variables of related models, which give away the draws of another one. Without
    ``named_dims``, a vector need only have the right length.
    """
    groups = to_groups(idata)
    method = idata.attrs.get("method", "bayes")
    if method != "bayes":
        raise ValueError(f"idata holds {method} draws, not a posterior. {REMEDY}")
    posterior = groups.get("posterior", xr.Dataset())
    dims = {parameter.name: parameter.dims for parameter in parameters}
    _check_variables(posterior, dims, family, named_dims)
    for dim, labels in coords.items():
        present = dim in (posterior.dims if named_dims else posterior.coords)
        if present and np.ndim(labels) > 0:
            posterior = _in_order(posterior, dim, labels)
    kept = xr.Dataset(coords={dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")})
    for name, own in dims.items():
        array = posterior[name].transpose("chain", "draw", *(own if named_dims else [...]))
        shape = [len(coords[dim]) if np.ndim(coords[dim]) else coords[dim] for dim in own]
        size = array[0, 0].size
        if size != np.prod(shape):
            raise ValueError(
                f"idata has {size} values along {', '.join(map(repr, own or [name]))}, and this "
                f"model has {np.prod(shape, dtype=int)}. {REMEDY}"
            )
        if not np.isfinite(array).all():
            raise ValueError(f"idata has draws of {name!r} that are not finite. {REMEDY}")
        kept[name] = ("chain", "draw", *own), array.to_numpy().reshape(*array.shape[:2], *shape)
    labelled = [dim for dim in kept.dims if dim in coords and dim in posterior.coords]
    kept = kept.assign_coords({dim: posterior[dim] for dim in labelled})
    checked = {"posterior": kept.copy(deep=True)}
    statistics = plain_statistics(groups)
    if statistics is not None:
        checked["sample_stats"] = statistics
    return checked


def _check_variables(
    posterior: xr.Dataset,
    dims: Mapping[str, tuple[str, ...]],
    family: Iterable[str],
    named_dims: bool,
) -> None:
    """Refuse a posterior that lacks a variable of the model, or has one of a related model."""
    for name, own in dims.items():
        found = set(posterior[name].dims) if name in posterior else set()
        usable = found == {"chain", "draw", *own} if named_dims else found >= {"chain", "draw"}
        if not usable:
            raise ValueError(f"idata has no posterior of {name!r} along {own}. {REMEDY}")
    for name in family:
        if name in posterior and name not in dims:
            raise ValueError(f"idata has {name!r}, which this model has not. {REMEDY}")


def _in_order(posterior: xr.Dataset, dim: str, labels: Any) -> xr.Dataset:
    """Put a dimension in the order of ``labels``, or refuse it if it has others."""
    if np.array_equal(posterior[dim], labels):
        return posterior
    theirs = [str(label) for label in np.asarray(posterior[dim])]
    ours = [str(label) for label in np.asarray(labels)]
    if sorted(theirs) != sorted(ours):
        raise ValueError(f"idata is for other {dim}s than data. {REMEDY}")
    return posterior.isel({dim: [theirs.index(label) for label in ours]})
