"""Reverse-mode differentiation of expressions. The gradient is an expression too."""

from collections.abc import Sequence

import numpy as np

from bayesarima.sampling.compiler import expressions as ex
from bayesarima.sampling.compiler.expressions import Node

_FLAT = ("less", "equal", "hold", "call")
#: The operations whose slope can be NaN or infinite.
_CURVED = ("multiply", "reciprocal", "sqrt", "exp", "log")


def _of_element(node: Node, which: int, bar: Node) -> Node | None:
    match node.op:
        case "add":
            return bar
        case "multiply":
            return bar * node.args[1 - which]
        case "reciprocal":
            return -bar * (node * node)
        case "sqrt":
            return 0.5 * bar / node
        case "exp":
            return bar * node
        case "log":
            return bar / node.args[0]
    assert node.op == "where"
    if which == 0:  # the condition
        return None
    if which == 1:
        return ex.apply("where", node.args[0], bar, 0)
    return ex.apply("where", node.args[0], 0, bar)


def _of_taken(node: Node, bar: Node) -> Node:
    """Sum along the axes that only repeat, and put each element back where it came from."""
    source, places = node.args[0], node.data
    for axis in range(places.ndim):
        if (places == (first := places.take([0], axis))).all():
            places = first
    bar = ex.sum_to(bar, places.shape, node.shape)
    if places.size == source.size == len(np.unique(places)):
        return ex.take(bar, np.argsort(places, axis=None).reshape(source.shape))
    return ex.scatter(bar, places, source.shape)


def _pulled_back(node: Node, which: int, bar: Node, optional: bool) -> Node | None:
    """Give the part of an argument's cotangent that comes through a node.

    A cotangent need only broadcast to its node's shape. An ``optional`` node serves only branches
    of ``where``, so it may be NaN where it is not chosen, and must then add nothing.
    """
    shape = node.args[which].shape
    if node.op in ex.ELEMENTWISE or node.op == "sum":
        found = bar if node.op == "sum" else _of_element(node, which, bar)
        whole = node.data if node.op == "sum" else node.shape
        if optional and node.op in _CURVED:
            found = ex.apply("where", bar, found, 0)
        return found if found is None or shape == whole else ex.sum_to(found, shape, whole)
    if node.op in ("view", "gather"):
        return _of_taken(node, bar)
    bar = ex.broadcast(bar, node.shape)
    if node.op == "scatter":
        return ex.take(bar, node.data.reshape(shape))
    a, b = node.args
    return ex.matmul(a.transpose(), bar) if which else ex.matmul(bar, b.transpose())


def gradient(value: Node, inputs: Sequence[Node]) -> list[Node]:
    """Differentiate a scalar with respect to each of the inputs."""
    nodes = ex.in_order([value])
    varying = set(inputs)
    for node in nodes:
        if node.op not in _FLAT and not varying.isdisjoint(node.args):
            varying.add(node)
    bars = {value: ex.as_node(1.0)}
    needed = {value}
    for node in reversed(nodes):
        if node not in bars or node not in varying:
            continue
        for which, arg in enumerate(node.args):
            optional = node not in needed
            part = _pulled_back(node, which, bars[node], optional) if arg in varying else None
            if part is not None:
                bars[arg] = bars[arg] + part if arg in bars else part
                if not optional and node.op != "where":
                    needed.add(arg)
    return [ex.broadcast(bars.get(x, ex.as_node(0.0)), x.shape) for x in inputs]
