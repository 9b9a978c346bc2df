"""Compile a PyMC model once for data of every shape."""

import sys
import warnings
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np

from bayesarima._inference.pymc_sampling import CompiledModel, compile_graph
from bayesarima._kernels.jit import Floats

_FUNCTIONS: dict[Hashable, tuple[Any, Any]] = {}
_KEPT = 16


class ShapeFreeModel(CompiledModel):
    """A compiled model whose functions take each variable apart, and so hold no lengths.

    Models with the same ``key`` must differ only in their ``pm.Data`` and coordinates. They share
    the functions within a process, and PyTensor's machine code on disk. ``None`` shares nothing.
    Only the variables in ``names`` are expanded.
    """

    def __init__(
        self, model: Any, names: Collection[str], key: Hashable | None, progressbar: bool
    ) -> None:
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph import rewrite_graph

        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            point = model.initial_point(random_seed=0)
        values = model.value_vars
        self.point = {value.name: point[value.name] for value in values}
        self._names = list(names)
        if key in _FUNCTIONS:
            self._density, self._expand = _FUNCTIONS[key]
            return
        if progressbar:
            print(
                "bayesarima: compiling the PyMC model. The first time on a machine, this can take "
                "a minute.",
                file=sys.stderr,
                flush=True,
            )
        logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
        self._density = compile_graph(values, [logp, *pt.grad(logp, values)])
        self._expand = compile_graph(values, model.replace_rvs_by_values([model[n] for n in names]))
        with warnings.catch_warnings():  # Numba compiles, and gives its advice, at the first call
            warnings.filterwarnings("ignore", message=".*is faster on contiguous arrays")
            for function in (self._density, self._expand):
                self._bind(function, model)(self.flatten())
        if key is not None:
            if len(_FUNCTIONS) >= _KEPT:
                del _FUNCTIONS[next(iter(_FUNCTIONS))]
            _FUNCTIONS[key] = self._density, self._expand

    def _bind(self, function: Any, model: Any) -> Callable[[Floats], Any]:  # type: ignore[override]
        own = {**model.dim_lengths, **model.named_vars}
        data = [own.get(shared.name, shared).get_value() for shared in function.get_shared()]
        ends = np.cumsum([start.size for start in self.point.values()]).tolist()
        pieces = [
            (slice(end - start.size, end), start.shape)
            for end, start in zip(ends, self.point.values(), strict=True)
        ]
        compiled = function.vm.jit_fn

        def outputs(position: Floats) -> Any:
            return compiled(*[position[part].reshape(shape) for part, shape in pieces], *data)

        def density(position: Floats) -> tuple[float, Floats]:
            value, *gradients = outputs(position)
            return value, np.concatenate(gradients, axis=None)

        return density if function is self._density else outputs
