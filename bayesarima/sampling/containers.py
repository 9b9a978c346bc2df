"""Move between plain groups of Datasets and the installed ArviZ's container."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from xarray.core import indexing

from bayesarima.interrupts import interruptible
from bayesarima.kernels.jit import Floats
from bayesarima.sampling.imports import import_arviz, is_arviz_1

Groups: TypeAlias = dict[str, xr.Dataset]
_AT_ONCE = 1_500_000


def to_idata(groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]) -> Any:
    """Make ArviZ data of copies of the groups, with ``attrs`` on the whole and on each."""
    copies = {name: group.copy(deep=True).assign_attrs(attrs) for name, group in groups.items()}
    if is_arviz_1():
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **copies})
    return import_arviz().InferenceData(attrs=dict(attrs), **copies)


class _Deferred(xr.backends.BackendArray):
    """An array that xarray reads as it would a file's: it is computed when first indexed."""

    def __init__(self, compute: Callable[[], Floats], shape: tuple[int, ...]) -> None:
        self._compute = compute
        self.shape = shape
        self.dtype = np.dtype(float)

    def __deepcopy__(self, memo: Any) -> "_Deferred":
        return self

    @cached_property
    def _values(self) -> Floats:
        return interruptible(self._compute)()

    def __getitem__(self, key: Any) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, basic, lambda plain: np.array(self._values[plain])
        )


def when_asked(compute: Callable[[], Floats], shape: tuple[int, ...]) -> Any:
    """Give the data of a variable. If it is large, it is computed only when it is read."""
    if np.prod(shape) <= _AT_ONCE:
        return compute()
    lazy: Any = indexing.LazilyIndexedArray(_Deferred(compute, shape))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def to_groups(idata: Any) -> Groups:
    """Take the groups out of either kind of ArviZ data."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if isinstance(idata, import_arviz().InferenceData if not is_arviz_1() else ()):
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(
        f"idata must be ArviZ data, as pm.sample returns it, not a {type(idata).__name__}."
    )


def plain_statistics(groups: Groups) -> xr.Dataset | None:
    """Copy those of a sampler's statistics that are one number a draw, numbering draws from 0."""
    if (stats := groups.get("sample_stats")) is None:
        return None
    kept = [k for k, x in stats.items() if x.dims == ("chain", "draw") and x.dtype.kind in "biuf"]
    stats = stats[kept].drop_attrs().copy(deep=True)
    return stats.assign_coords({dim: range(size) for dim, size in stats.sizes.items()})
