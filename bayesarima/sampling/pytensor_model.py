"""A PyMC model as machine code from PyTensor and Numba, made once for data of every shape."""

import contextlib
import sys
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any

import numpy as np

from bayesarima.kernels.jit import Floats
from bayesarima.messages import ignoring, keeping_filters
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.libraries import LibraryChangedError, private_names_of
from bayesarima.sampling.lock import building

_FUNCTIONS: dict[Hashable, tuple[Any, Any]] = {}
_KEPT = 16


@contextlib.contextmanager
def _without_advice() -> Iterator[None]:
    with ignoring(module="numba|pytensor"), ignoring(message=".*is faster on contiguous arrays"):
        yield


def _compile(inputs: list[Any], outputs: list[Any]) -> Any:
    import pytensor

    with private_names_of("PyTensor"):
        # PyTensor's own cache raises on a full disk, and runs damaged files.
        with building(), pytensor.config.change_flags(on_opt_error="ignore", numba__cache=False):
            function = import_pymc().pytensorf.compile(
                inputs, outputs, mode="NUMBA", on_unused_input="ignore"
            )
        # Numba compiles at the first call, so this still takes effect: chains can run in threads.
        function.vm.jit_fn.targetoptions["nogil"] = True
    return function


class PyTensorModel(FlatModel):
    """Any PyMC model, compiled by PyTensor and Numba.

    The compiled functions take each variable apart, and so hold no lengths. Models with the same
    ``key`` must differ only in their ``pm.Data`` and coordinates, and share the functions within a
    process; ``None`` shares nothing. Nothing is kept on disk.
    """

    def __init__(
        self,
        model: Any,
        names: Collection[str] | None = None,
        key: Hashable | None = None,
        progressbar: bool = False,
    ) -> None:
        import pytensor

        from bayesarima.sampling.ops import LACKING

        if LACKING:
            raise LibraryChangedError(f"there is no {LACKING}")
        super().__init__(model, names)
        with building():
            with pytensor.config.change_flags(mode="FAST_COMPILE"):
                point = model.initial_point(random_seed=0)
            functions = _FUNCTIONS.get(key) or self._new_functions(progressbar)
            if key is not None:
                _FUNCTIONS[key] = functions
                if len(_FUNCTIONS) > _KEPT:
                    del _FUNCTIONS[next(iter(_FUNCTIONS))]
        self.point = {each.name: point[each.name] for each in model.value_vars}
        self._density, self._expand = map(self._bind, functions)
        # Numba compiles, and gives its advice, at the first call. It has a lock of its own.
        with keeping_filters(), _without_advice(), private_names_of("PyTensor or Numba"):
            for function in (self._density, self._expand):
                with contextlib.suppress(ArithmeticError, ValueError):
                    function(self.flatten())

    def _new_functions(self, progressbar: bool) -> tuple[Any, Any]:
        import pytensor.tensor as pt
        from pytensor.graph import rewrite_graph

        if progressbar:
            print(
                "bayesarima: compiling the PyMC model with PyTensor, which can take a minute.",
                file=sys.stderr,
                flush=True,
            )
        model = self._model
        values = model.value_vars
        with _without_advice():
            logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
            named = model.replace_rvs_by_values([model[name] for name in self._names])
            return _compile(values, [logp, *pt.grad(logp, values)]), _compile(values, named)

    def _bind(self, function: Any) -> Callable[[Floats], Any]:
        own = {**self._model.dim_lengths, **self._model.named_vars}
        data = [own.get(shared.name, shared).get_value() for shared in function.get_shared()]
        ends = np.cumsum([start.size for start in self.point.values()]).tolist()
        pieces = [
            (slice(end - start.size, end), start.shape)
            for end, start in zip(ends, self.point.values(), strict=True)
        ]
        with private_names_of("PyTensor"):
            compiled = function.vm.jit_fn
        return lambda flat: compiled(*[flat[part].reshape(shape) for part, shape in pieces], *data)

    def density(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""
        try:
            value, *gradients = self._density(np.array(position))
        except (ArithmeticError, ValueError):  # an exception would make nutpie panic
            return -np.inf, np.zeros(len(position))
        return float(value), np.concatenate(gradients, axis=None)

    def named(self, positions: Floats) -> list[Floats]:
        """Give the named variables, by row of positions."""
        return [np.array(rows) for rows in zip(*map(self._expand, positions), strict=True)]
