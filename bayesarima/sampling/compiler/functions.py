"""PyTensor's functions of scalars, by the names of their classes, written as expressions."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from bayesarima.sampling.compiler.expressions import Node, apply

_exp, _log, _less, _equal, _where = (
    partial(apply, op) for op in ("exp", "log", "less", "equal", "where")
)
_STIRLING = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360
_SHIFT = 8
_MOST_FACTORS = 12


def _log1p(x: Node) -> Node:
    """Add back what rounding took from 1 + x."""
    rounded = x + 1
    return _log(rounded) + apply("hold", (x - (rounded - 1)) / rounded)


def _softplus(x: Node) -> Node:
    positive = _less(0, x)
    return _where(positive, x, 0) + _log1p(_exp(_where(positive, -x, x)))


def _sigmoid(x: Node) -> Node:
    return _exp(-_softplus(-x))


def _log_gamma(x: Node) -> Node:
    """Stirling's series, some steps further on, for positive numbers."""
    far = x + _SHIFT
    inverse = apply("reciprocal", far)
    series: Any = 0.0
    for coefficient in reversed(_STIRLING):
        series = inverse * inverse * series + coefficient if series else coefficient
    steps = math.prod((x + k for k in range(1, _SHIFT)), start=x)
    return (
        (far - 0.5) * _log(far) - far + math.log(2 * math.pi) / 2 + series * inverse - _log(steps)
    )


def _absolute(x: Node) -> Node:
    return _where(_less(x, 0), -x, x)


def _power(x: Node, y: Node) -> Node:
    """A negative number has only whole powers, and those must be constants."""
    if y.is_always(0.5):
        return apply("sqrt", x)
    for n in range(1, _MOST_FACTORS + 1):
        if y.is_always(n) or y.is_always(-n):
            product = math.prod([x] * (n - 1), start=x)
            return product if y.is_always(n) else apply("reciprocal", product)
    if y.op != "constant":
        return _exp(y * _log(x))
    with np.errstate(invalid="ignore"):
        signs = (-1.0) ** y.data
    return _where(_less(x, 0), signs, 1) * _exp(y * _log(_absolute(x)))


def _at_most(x: Node, y: Node) -> Node:
    return _less(x, y) + _equal(x, y)


def _maximum(x: Node, y: Node) -> Node:
    return _where(_less(x, y), y, x)


def _minimum(x: Node, y: Node) -> Node:
    return _where(_less(y, x), y, x)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    "Add": lambda *terms: reduce(operator.add, terms),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Sub": operator.sub,
    "TrueDiv": operator.truediv,
    "Neg": operator.neg,
    "Reciprocal": partial(apply, "reciprocal"),
    "Identity": lambda x: x,
    "Second": lambda like, x: x,
    "Sqr": lambda x: x * x,
    "Sqrt": partial(apply, "sqrt"),
    "Pow": _power,
    "Exp": _exp,
    "Log": _log,
    "Log1p": _log1p,
    "Softplus": _softplus,
    "Sigmoid": _sigmoid,
    "Tanh": lambda x: 2 * _sigmoid(2 * x) - 1,
    "GammaLn": _log_gamma,
    "Abs": _absolute,
    "Sign": lambda x: _less(0, x) - _less(x, 0),
    "Maximum": _maximum,
    "Minimum": _minimum,
    "ScalarMaximum": _maximum,
    "ScalarMinimum": _minimum,
    "Clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    "Switch": _where,
    "LT": _less,
    "GT": lambda x, y: _less(y, x),
    "LE": _at_most,
    "GE": lambda x, y: _at_most(y, x),
    "EQ": _equal,
    "NEQ": lambda x, y: 1 - _equal(x, y),
    "IsNan": lambda x: 1 - _equal(x, x),
    "IsInf": lambda x: _equal(x, np.inf) + _equal(x, -np.inf),
    "AND": operator.mul,
    "OR": _maximum,
    "Invert": lambda x: 1 - x,
}
