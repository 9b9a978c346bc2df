"""PyTensor operations that call a kernel, under both PyTensor 2 and 3. Imports PyMC."""

import contextlib
import pkgutil
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesarima.interrupts import interruptible
from bayesarima.kernels.jit import announce_compilation, callback, fingerprint
from bayesarima.kernels.pointwise import BY_POINTER
from bayesarima.sampling.imports import import_pymc

_SOURCE = fingerprint(__file__)


class KernelOp(Op):
    """Call one of the kernels of ``kernels.pointwise``.

    Each output has the shape of the input that ``like`` names. A subclass that can be
    differentiated defines ``backward``.
    """

    __props__ = ()
    kernel: ClassVar[Any]
    by_pointer: ClassVar[Any]
    like: ClassVar[tuple[int, ...]]

    def make_node(self, *inputs: Any) -> Any:
        """Cast the inputs, and declare the outputs."""
        dtypes = ("float64", "float64", "float64", "int64", "float64")
        cast = [pt.as_tensor(x).astype(dtype) for x, dtype in zip(inputs, dtypes, strict=True)]
        return Apply(self, cast, [cast[i].type() for i in self.like])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """Give the outputs' shapes. The inputs' shapes come last in every version."""
        return [arguments[-1][i] for i in self.like]

    @interruptible
    def compute(self, *inputs: Any) -> Any:
        """Give the output, or a tuple of the outputs."""
        announce_compilation()
        return type(self).kernel(*(np.array(x, order="C") for x in inputs))

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Sequence[list[Any]]) -> None:
        """Run under the Python and C back ends."""
        results = self.compute(*inputs)
        for cell, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            cell[0] = result

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Give the cotangents of the inputs."""
        from pytensor.gradient import grad_undefined

        return [grad_undefined(self, i, x) for i, x in enumerate(inputs)]


def _backward(self: KernelOp, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    return self.backward(inputs, outputs, cotangents)


setattr(KernelOp, "pullback" if hasattr(Op, "pullback") else "L_op", _backward)


@cache
def _external(function: Any) -> tuple[Any, str]:
    """Make the kernel a named C symbol.

    Numba would otherwise copy it into every function of every graph and optimise it again there,
    which takes longer than the rest of the compilation.
    """
    from llvmlite import binding

    announce_compilation()
    sources = fingerprint(function.__code__.co_filename) + _SOURCE
    name = f"bayesarima_{function.__name__}_{sources}"
    compiled = callback(function, BY_POINTER)
    binding.add_symbol(name, compiled.address)
    return compiled, name


def address_of(op: KernelOp) -> int:
    """Give the address of the operation's kernel, as a C function of the type ``BY_POINTER``."""
    return _external(type(op).by_pointer)[0].address


def _glue(function: Callable[..., Any]) -> Any:
    """Count a few lines as PyTensor's own code, so that no kernel is announced for them."""
    function.__module__ = "pytensor"
    return numba.njit(function)


def _for_numba(op: KernelOp, node: Any = None, **options: Any) -> tuple[Callable[..., Any], str]:
    name = _external(type(op).by_pointer)[1]
    function = numba.types.ExternalFunction(name, BY_POINTER)

    @_glue
    def run(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        out = np.full(2 * a.size + b.size + c.size, np.nan)
        sizes = np.array([a.shape[0], a.shape[1], len(e)])
        # ``ctypes`` of a contiguous copy keeps that copy alive during the call.
        first, second, third = a.copy().ctypes, b.copy().ctypes, c.copy().ctypes
        function(first, second, third, d.copy().ctypes, e.copy().ctypes, sizes.ctypes, out.ctypes)
        return out

    @_glue
    def one_output(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        return run(a, b, c, d, e)[: a.size].reshape(a.shape)

    @_glue
    def with_gradients(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        out = run(a, b, c, d, e)
        n = a.size
        first, second = out[:n].reshape(a.shape), out[n : 2 * n].reshape(a.shape)
        return first, second, out[2 * n : 2 * n + b.size].reshape(b.shape), out[2 * n + b.size :]

    return one_output if len(op.like) == 1 else with_gradients, name


def _through_python(op: KernelOp, node: Any, **options: Any) -> Callable[..., Any]:
    """Run the kernel in object mode, without the warning that PyTensor's own fallback gives."""
    kinds = [numba.types.Array(numba.float64, out.ndim, "A") for out in node.outputs]
    kind = numba.types.Tuple(kinds) if len(kinds) > 1 else kinds[0]

    @numba.njit
    def run(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        with numba.objmode(out=kind):
            out = op.compute(a, b, c, d, e)
        return out

    return run


def _register() -> str | None:
    """Teach PyTensor's Numba back end the operations, and name what the quick way lacks."""
    dispatch = "pytensor.link.numba.dispatch.basic"
    quick = f"{dispatch}.register_funcify_and_cache_key"
    try:
        for name in ("numba.types.ExternalFunction", "llvmlite.binding.add_symbol", quick):
            found = pkgutil.resolve_name(name)
        found(KernelOp)(_for_numba)
    except (ImportError, AttributeError, TypeError, NameError):
        with contextlib.suppress(ImportError, AttributeError):
            pkgutil.resolve_name(f"{dispatch}.numba_funcify").register(KernelOp)(_through_python)
        return name
    return None


#: The private name of PyTensor or Numba that is absent, so that the kernels run in object mode.
LACKING: str | None = _register()


class Scaled(import_pymc().distributions.transforms.Transform):  # type: ignore[misc]
    """Let the sampler see a variable in tenths of its prior's scale, whatever the data's units.

    It suits distributions whose last two parameters are a location and a scale.
    """

    name = "scaled"
    ndim_supp = 0

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Go to the sampler's coordinates."""
        return 10 * (value - inputs[-2]) / inputs[-1]

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Go to the user's units."""
        return inputs[-2] + inputs[-1] * value / 10

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Give the log of the slope of ``backward``."""
        return pt.log(inputs[-1] / 10) + pt.zeros_like(value)
