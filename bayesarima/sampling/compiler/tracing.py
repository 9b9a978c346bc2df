"""Translate a PyTensor graph into expressions, by running it once on numbers.

The run gives every shape, folds all that does not depend on the inputs, and leaves PyTensor's own
values, against which the machine code is checked. An operation that has no translation raises
``NotImplementedError``.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayesarima.sampling.compiler import expressions as ex
from bayesarima.sampling.compiler.expressions import Node
from bayesarima.sampling.compiler.functions import FUNCTIONS

#: Operations that only move elements about.
_MOVES = {
    *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "SpecifyShape", "Alloc", "Join"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "ExtractDiag", "Repeat"),
}
_SETS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_REALS = {"float32", "float64"}
_COPIES = {"ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "TransformedValue"}


def _perform(step: Any, values: Sequence[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in step.outputs]
    # Unprepared, PyTensor 2 takes functions of small integers in half precision.
    step.op.prepare_node(step, None, None, "py")
    step.op.perform(step, list(values), cells)
    return [cell[0] for cell in cells]


class Trace:
    """The ``values`` of a graph's variables, and the ``nodes`` of those that are not constant.

    Unless ``checked``, the checks of distributions' parameters are left out, as PyMC leaves them.
    """

    def __init__(self, checked: bool = True) -> None:
        self.values: dict[Any, Any] = {}
        self.nodes: dict[Any, Node] = {}
        self._checked = checked

    def run(self, variables: Iterable[Any]) -> list[Any]:
        """Give the values of some variables, and translate all that leads to them."""
        variables = list(variables)
        stack = list(variables)
        while stack:
            x = stack[-1]
            if x in self.values:
                stack.pop()
            elif x.owner is None:
                self.values[x] = x.get_value() if hasattr(x, "get_value") else x.data
            elif waiting := [each for each in self._needs(x.owner) if each not in self.values]:
                stack += waiting
            else:
                with np.errstate(all="ignore"):
                    self._step(x.owner)
        return [self.values[x] for x in variables]

    def node(self, variable: Any) -> Node:
        """Give the expression of a variable that has been run."""
        return self.nodes.get(variable) or ex.as_node(self.values[variable])

    def _skips(self, step: Any) -> bool:
        return not self._checked and type(step.op).__name__ == "CheckParameterValue"

    def _needs(self, step: Any) -> list[Any]:
        return step.inputs[:1] if self._skips(step) else step.inputs

    def _step(self, step: Any) -> None:
        kinds = {kind.__name__ for kind in type(step.op).__mro__}
        if "OpFromGraph" in kinds:
            inner = Trace(self._checked)
            inner._adopt(step.op.inner_inputs, self, step.inputs)
            inner.run(step.op.inner_outputs)
            self._adopt(step.outputs, inner, step.op.inner_outputs)
        elif self._skips(step):
            self._adopt(step.outputs, self, step.inputs[:1])
        else:
            given = [self.values[x] for x in step.inputs]
            self.values.update(zip(step.outputs, _perform(step, given), strict=True))
            if any(x in self.nodes for x in step.inputs) and not kinds & {"Shape", "Shape_i"}:
                for x, node in zip(step.outputs, self._translate(step, kinds), strict=True):
                    if node.op != "constant":
                        self.nodes[x] = ex.broadcast(node, np.shape(self.values[x]))

    def _adopt(self, ours: Sequence[Any], other: "Trace", theirs: Sequence[Any]) -> None:
        for x, same in zip(ours, theirs, strict=True):
            self.values[x] = other.values[same]
            if same in other.nodes:
                self.nodes[x] = other.nodes[same]

    def _translate(self, step: Any, kinds: set[str]) -> list[Node]:
        op = step.op
        if kinds & _MOVES or (kinds & _SETS and op.set_instead_of_inc):
            return [self._moved(step)]
        if "KernelOp" in kinds and len(step.outputs) > 1:
            return self._kernel(step)
        args = [self.node(x) for x in step.inputs]
        if kinds & _COPIES:
            return args[:1]
        scalar = getattr(op, "scalar_op", op)
        name = type(scalar).__name__
        kind = np.dtype(step.outputs[0].dtype).kind
        if kinds & {"Elemwise", "ScalarOp"}:
            if name == "Cast" and (kind == "f" or step.inputs[0].dtype == "bool"):
                return args
            if name in FUNCTIONS and (kind == "b" or name not in ("AND", "OR", "Invert")):
                return [FUNCTIONS[name](*args)]
        elif "CAReduce" in kinds:
            return [_reduced(name, args[0], op.axis)]
        elif "CheckParameterValue" in kinds:
            return [ex.apply("where", reduce(Node.__mul__, args[1:]), args[0], -np.inf)]
        elif "MakeVector" in kinds:
            return [ex.concatenate(args)]
        elif type(getattr(op, "core_op", op)).__name__ == "Dot":
            return [ex.matmul(*args)]
        elif "CumOp" in kinds and op.mode == "add":
            return [_accumulated(args[0], op.axis)]
        raise NotImplementedError(str(op))

    def _moved(self, step: Any) -> Node:
        """Run the operation on the elements' places, to see where each goes."""
        moved = [i for i, x in enumerate(step.inputs) if getattr(x, "dtype", "") in _REALS]
        if not moved and type(step.op).__name__ == "DimShuffle":
            moved = [0]
        if any(x in self.nodes and i not in moved for i, x in enumerate(step.inputs)):
            raise NotImplementedError(f"{step.op} with variable indices")
        given = [self.values[x] for x in step.inputs]
        parts: list[Node] = []
        for i in moved:
            part = self.node(step.inputs[i])
            given[i] = np.asarray(part.places + sum(x.size for x in parts), np.float64)
            parts.append(part)
        places = np.asarray(_perform(step, given)[0]).astype(int)
        return ex.take(ex.concatenate(parts) if len(parts) > 1 else parts[0], places)

    def _kernel(self, step: Any) -> list[Node]:
        """Call a kernel that gives the terms of log densities, and the gradients of their sums."""
        from bayesarima.sampling.ops import address_of

        errors, coefficients, sigma, _, constants = (self.node(x) for x in step.inputs)
        series, length = errors.shape
        orders = _as_bits(self.values[step.inputs[3]])
        sizes = _as_bits([series, length, constants.size])
        # The kernel writes the terms, and then the gradient in each of its first three inputs.
        likes = [errors, errors, coefficients, sigma]
        starts = np.cumsum([0, *(x.size for x in likes)])
        arguments = [errors, coefficients, sigma, orders, constants, sizes]
        out = ex.call(address_of(step.op), arguments, int(starts[-1]))
        terms, *slopes = (ex.take(out, at + x.places) for at, x in zip(starts, likes, strict=False))
        for x, slope, given in zip(likes[1:], slopes, step.inputs, strict=False):
            # slope * (x - hold(x)) is zero, and has the kernel's gradient. A gap has neither.
            known = ~np.isnan(self.values[given])
            change = slope * ex.apply("where", known, x - ex.apply("hold", x), 0)
            terms += ex.sum_to(change.reshape(series, x.size // series), (series, 1)) / length
        return [terms, *slopes]


def _as_bits(whole_numbers: Any) -> Node:
    """Pass integers to a C function through memory that is otherwise all floats."""
    return ex.as_node(np.array(whole_numbers, np.int64).view(float))


def _reduced(name: str, x: Node, axes: Sequence[int] | None) -> Node:
    if name == "Add":
        return ex.total(x, axes)
    if name == "AND":
        return ex.apply("equal", ex.total(ex.apply("equal", x, 0), axes), 0)
    if name == "OR":
        return ex.apply("less", 0, ex.total(1 - ex.apply("equal", x, 0), axes))
    axes = range(len(x.shape)) if axes is None else axes
    places = np.moveaxis(x.places, list(axes), range(len(axes)))
    rows = places.reshape(-1, *places.shape[len(axes) :])
    if name not in FUNCTIONS or len(rows) > 8:
        raise NotImplementedError(f"a long reduction by {name}")
    return reduce(FUNCTIONS[name], [ex.take(x, row) for row in rows])


def _accumulated(x: Node, axis: int | None) -> Node:
    places = x.places.ravel() if axis is None else np.moveaxis(x.places, axis, 0)
    ones = ex.as_node(np.tri(len(places)))
    sums = ex.matmul(ones, ex.take(x, places.reshape(len(places), -1)))
    return ex.take(sums, np.moveaxis(sums.places.reshape(places.shape), 0, axis or 0))
