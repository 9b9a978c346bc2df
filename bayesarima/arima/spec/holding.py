"""Check the coefficients that a user holds, and find a stationary model that has them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesarima.arima.spec.orders import Structure
from bayesarima.data.checks import check_number
from bayesarima.kernels.jit import Floats
from bayesarima.kernels.polynomials import from_partials, to_partials

_BETA = re.compile(r"beta\[.+\]", re.DOTALL)


def _allowed(ar: Floats) -> bool:
    return bool((np.abs(to_partials(ar, np.array([len(ar), 0, 0, 0, 1]))) < 1 - 1e-9).all())


def _completed(ar: Floats) -> Floats | None:
    """Replace NaN so that AR coefficients are stationary, if a search finds a way."""
    free = np.isnan(ar)
    orders = np.array([len(ar), 0, 0, 0, 1])
    if _allowed(zeros := np.nan_to_num(ar)) or not free.any():
        return zeros if _allowed(zeros) else None
    from scipy.optimize import least_squares

    def misses(position: Floats, pull: float) -> Floats:
        return np.append((from_partials(np.tanh(position), orders) - ar)[~free], pull * position)

    # Every position is stationary. Draw it to the held values, from as near white noise as will do.
    for position in np.random.default_rng(0).normal(0, 0.5, (4, len(ar))):
        for pull in (1e-1, 1e-2, 1e-3, 1e-5):
            position = least_squares(misses, position, args=(pull,), max_nfev=50).x
            if _allowed(found := np.where(free, from_partials(np.tanh(position), orders), ar)):
                return found
    return None


def _check_name(name: Any, structure: Structure) -> None:
    names = [f"{k}[{lag}]" for k, block in structure.blocks.items() for lag in block.lags]
    if structure.constant:
        names.append("mu")
    if structure.drift_steps:
        names.append("drift")
    if name in names or (isinstance(name, str) and _BETA.fullmatch(name)):
        return
    remedy = {
        "sigma": " To pin sigma down, give it a narrow prior.",
        "constant": " constant=False holds the constant at 0.",
    }.get(name, "")
    raise ValueError(
        f"fixed names {name!r}, which {structure} cannot hold. Use "
        f"{', '.join(map(repr, [*names[:12], 'beta[name]']))}.{remedy}"
    )


def with_held(structure: Structure, fixed: Any) -> Structure:
    """Check a ``fixed`` argument, and add it to a structure."""
    if fixed is not None and not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict such as {{'ar[2]': 0}}, not {fixed!r:.60}.")
    for name, value in (fixed or {}).items():
        _check_name(name, structure)
        if value is None or (isinstance(value, float) and np.isnan(value)):
            raise ValueError(
                f"fixed[{name!r}] must be a number, not {value}. To estimate a coefficient, leave "
                "it out of fixed."
            )
    values = {k: check_number(f"fixed[{k!r}]", x) for k, x in sorted((fixed or {}).items())}
    if {"mu", "drift"} <= values.keys():
        raise ValueError("fixed has 'mu' and 'drift', which determine each other. Keep one.")
    structure = replace(structure, fixed=tuple(values.items()))
    origin = np.nan_to_num(structure.held_values)
    for name, block in structure.blocks.items():
        sign = 1 if block.kind == "ar" else -1
        if (found := _completed(sign * structure.held_values[block.part])) is None:
            held = {k: x for k, x in values.items() if k.startswith(f"{name}[")}
            remedy = ", or write a unit root as a difference" if sign > 0 else ""
            raise ValueError(
                f"fixed={held} admits no {'stationary' if sign > 0 else 'invertible'} model of "
                f"{structure}. Hold smaller values{remedy}."
            )
        origin[block.part] = sign * found
    start = np.where(structure.direct, origin, 0.0)[structure.free]
    return replace(structure, start=tuple(start.tolist())) if start.any() else structure
