"""Compile any PyMC model once, and sample it through nutpie."""

import sys
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from bayesarima._inference.containers import Groups, import_arviz
from bayesarima._inference.nuts import NutsSettings, sample_function
from bayesarima._kernels.jit import Floats

Density = Callable[[Floats], tuple[float, Floats]]


@cache
def import_pymc() -> Any:
    """Import PyMC without its dependencies' notices."""
    import_arviz()
    import pymc

    return pymc


def compile_graph(inputs: list[Any], outputs: list[Any]) -> Any:
    """Compile a PyTensor graph through Numba."""
    import pytensor

    with warnings.catch_warnings(), pytensor.config.change_flags(on_opt_error="ignore"):
        warnings.filterwarnings("ignore", module="numba|pytensor")
        function = import_pymc().pytensorf.compile(
            inputs, outputs, mode="NUMBA", on_unused_input="ignore"
        )
    # Numba compiles at the first call, so this still takes effect: chains can then run in threads.
    function.vm.jit_fn.targetoptions["nogil"] = True
    return function


class CompiledModel:
    """A PyMC model's log density and named variables, as functions of one flat vector.

    PyTensor keeps Numba's machine code on disk, so only a graph that is new to the machine is
    slow to compile. The functions also serve any other model with the same graph and shapes
    whose ``pm.Data`` differ.
    """

    def __init__(self, model: Any, progressbar: bool = False) -> None:
        import pytensor
        import pytensor.tensor as pt
        from pytensor.graph import graph_replace, rewrite_graph

        if progressbar:
            print("bayesarima: compiling the PyMC model.", file=sys.stderr, flush=True)
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            point = model.initial_point(random_seed=0)
        values = model.value_vars
        #: The unconstrained starting values, by the names of PyMC's value variables.
        self.point: dict[str, Floats] = {value.name: point[value.name] for value in values}
        flat = pt.dvector("flat")
        pieces, offset = {}, 0
        for value in values:
            start = point[value.name]
            piece = flat[offset : offset + start.size].reshape(start.shape)
            pieces[value] = value.type.filter_variable(piece)
            offset += start.size
        logp = rewrite_graph(model.logp(), include=("canonicalize", "stabilize"))
        gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, values)])
        named = model.free_RVs + model.deterministics
        self._names = [variable.name for variable in named]
        self._density = compile_graph([flat], graph_replace([logp, gradient], pieces, strict=False))
        outputs = model.replace_rvs_by_values(named)
        self._expand = compile_graph([flat], graph_replace(outputs, pieces, strict=False))

    def flatten(self, values: Mapping[str, Any] | None = None) -> Floats:
        """Join unconstrained values; those not given take their starting values."""
        given = {**self.point, **(values or {})}
        parts = [np.broadcast_to(given[name], start.shape) for name, start in self.point.items()]
        return np.concatenate([np.ravel(part) for part in parts]).astype(float)

    @staticmethod
    def _bind(function: Any, model: Any) -> Callable[[Floats], Any]:
        data = [
            (model[shared.name] if shared.name in model.named_vars else shared).get_value()
            for shared in function.get_shared()
        ]
        compiled = function.vm.jit_fn
        return lambda position: compiled(position, *data)

    def density(self, model: Any) -> Density:
        """Return the log density and its gradient, with the data of ``model``."""
        bound = self._bind(self._density, model)

        def evaluate(position: Floats) -> tuple[float, Floats]:
            try:
                value, gradient = bound(np.array(position))
            except (ArithmeticError, ValueError):  # an exception would make nutpie panic
                return -np.inf, np.zeros(len(position))
            return float(value), gradient

        return evaluate

    def expand(self, model: Any, positions: Floats) -> xr.Dataset:
        """Turn positions by chain and draw into the model's named variables."""
        bound = self._bind(self._expand, model)
        chains, draws, size = positions.shape
        rows = [bound(position.copy()) for position in positions.reshape(-1, size)]
        coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
        variables = {}
        for name, column in zip(self._names, zip(*rows, strict=True), strict=True):
            shape = np.shape(column[0])
            unnamed = [f"{name}_dim_{axis}" for axis in range(len(shape))]
            dims = model.named_vars_to_dims.get(name) or unnamed
            coords.update({d: list(model.coords[d]) for d in dims if model.coords.get(d)})
            variables[name] = ("chain", "draw", *dims), np.reshape(column, (chains, draws, *shape))
        return xr.Dataset(variables, coords)


def laplace(density: Density, start: Floats) -> tuple[Floats, Floats]:
    """Find the mode, and a square root of the covariance of the normal approximation there."""
    from scipy.optimize import minimize

    def whitened(step: Floats) -> tuple[float, Floats]:
        value, gradient = density(mode + root @ step)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e300, np.zeros(len(step))
        return -value, -root.T @ gradient

    mode, root = start, np.eye(len(start))
    # Coordinates may differ in scale by many powers of ten; each round works in the last one's.
    for _ in range(3):
        with np.errstate(all="ignore"):
            found = minimize(whitened, np.zeros(len(start)), jac=True, method="L-BFGS-B")
        mode = mode + root @ found.x
        steps = 1e-4 * np.eye(len(start))
        hessian = np.array([(whitened(step)[1] - whitened(-step)[1]) / 2e-4 for step in steps])
        curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
        root = root @ (axes / np.sqrt(np.where(curvature > 1e-8, curvature, 1.0)))
    return mode, root


def sample_model(
    model: Any,
    settings: NutsSettings,
    rng: np.random.Generator,
    progressbar: bool,
    *,
    compiled: CompiledModel | None = None,
    start: Mapping[str, Any] | None = None,
) -> Groups:
    """Sample a PyMC model in coordinates whitened at its mode.

    Returns the ``posterior`` and ``sample_stats`` groups. ``start`` holds unconstrained values
    from which the mode is sought.
    """
    compiled = compiled or CompiledModel(model, progressbar)
    density = compiled.density(model)
    first = compiled.flatten(start)
    if not np.isfinite(density(first)[0]):
        raise ValueError(
            "The posterior density is zero at the centre of the priors. Check that each entry of "
            "priors puts its mass on values that the parameter can take."
        )
    mode, root = laplace(density, first)

    def whitened(position: Floats) -> tuple[float, Floats]:
        value, gradient = density(mode + root @ position)
        return value, gradient @ root

    def scatter(chain_rng: np.random.Generator) -> Floats:
        return chain_rng.uniform(-2, 2, len(mode))

    chains = sample_function(whitened, len(mode), scatter, settings, rng, progressbar)
    posterior = compiled.expand(model, mode + chains.positions @ root.T)
    return {"posterior": posterior, "sample_stats": chains.stats}
