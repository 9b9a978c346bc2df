"""A PyMC model as machine code from the package's own compiler, where that can translate it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesarima.kernels.jit import Floats
from bayesarima.sampling.compiler import expressions as ex
from bayesarima.sampling.compiler.gradient import gradient
from bayesarima.sampling.compiler.program import Program
from bayesarima.sampling.compiler.tracing import Trace
from bayesarima.sampling.flat import FlatModel
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import Chains, NutsSettings, sample_native


def _starting_point(model: Any) -> dict[str, Floats]:
    """Give the centre of the priors, as ``model.initial_point`` does after compiling."""
    support_point = import_pymc().distributions.distribution.support_point
    trace, point = Trace(), {}
    for variable in model.free_RVs:
        (value,) = trace.run([support_point(variable)])
        trace.values[variable] = value = np.asarray(value, variable.dtype)
        if transform := model.rvs_to_transforms[variable]:
            (value,) = trace.run([transform.forward(variable, *variable.owner.inputs)])
        point[model.rvs_to_values[variable].name] = np.asarray(value, float)
    return point


def _split(flat: Floats, likes: Collection[Any]) -> list[Floats]:
    parts, start = [], 0
    for like in likes:
        parts.append(flat[..., start : start + like.size].reshape(flat.shape[:-1] + like.shape))
        start += like.size
    return parts


class TranslatedModel(FlatModel):
    """The whitening of all variables but the ``scaled`` ones is part of the machine code.

    Raises ``NotImplementedError`` if the graph has an operation that cannot be translated, or if at
    a trial point the machine code does not give PyTensor's values.
    """

    def __init__(
        self, model: Any, names: Collection[str] | None = None, scaled: Collection[str] = ()
    ) -> None:
        super().__init__(model, names)
        with building():
            point = _starting_point(model)
            self.point = {name: point[name] for name in sorted(point, key=scaled.__contains__)}
            size, dense = (
                sum(x.size for name, x in point.items() if name not in left)
                for left in ((), scaled)
            )
            self._origin, self._root = np.zeros(size), np.eye(dense)
            inputs, variables = self._unwhitened()
            trial = self.flatten() + np.random.default_rng(0).uniform(-0.01, 0.01, size)
            trace = Trace(model.check_bounds)
            given = zip(self.point, _split(trial, variables), variables, strict=True)
            for name, value, node in given:
                (x,) = (x for x in model.value_vars if x.name == name)
                trace.values[x], trace.nodes[x] = value, node
            graphs = model.logp(), *model.replace_rvs_by_values([model[x] for x in self._names])
            expected = trace.run(graphs)
        logp, *self._outputs = map(trace.node, graphs)
        slopes = gradient(logp, inputs)
        # Adding the zero makes the density NaN wherever its gradient is not finite.
        zero = sum(ex.total(x) for x in slopes) * 0.0
        self._density = Program(logp + zero, slopes, size)
        self._named = Program(ex.as_node(0.0), self._outputs, size)
        found: list[Any] = [self._density(trial)[0], *self.named(trial[None])]
        for name, ours, theirs in zip(["logp", *self._names], found, expected, strict=True):
            if not np.allclose(ours, theirs, rtol=1e-10, atol=1e-6):
                raise NotImplementedError(f"the machine code gives another value of {name}")

    def _unwhitened(self) -> tuple[list[ex.Node], list[ex.Node]]:
        """Give the inputs, and the value variables as functions of them."""
        dense, start = len(self._root), 0
        inputs, variables = [ex.Node("input", (), (dense,), 0)], []
        turned = ex.matmul(ex.setting(self._root), inputs[0]) + ex.setting(self._origin[:dense])
        for x, origin in zip(
            self.point.values(), _split(self._origin, self.point.values()), strict=True
        ):
            if start < dense:
                variables.append(ex.take(turned, start + np.arange(x.size).reshape(x.shape)))
            else:
                inputs.append(ex.Node("input", (), x.shape, start))
                variables.append(inputs[-1] + ex.setting(origin))
            start += x.size
        return inputs, variables

    def density(self, position: Floats) -> tuple[float, Floats]:
        """Give the log density and its gradient."""
        value, slopes = self._density(position)
        return (value, slopes) if np.isfinite(value) else (-np.inf, np.zeros(len(position)))

    def named(self, positions: Floats) -> list[Floats]:
        """Give the named variables, by row of positions."""
        return _split(self._named.on_rows(positions)[:, 1:], self._outputs)

    def chains(
        self, whitened: Any, settings: NutsSettings, rng: Any, progressbar: bool, **options: Any
    ) -> Chains:
        """Run NUTS on a ``WhitenedDensity`` of this model, without calling Python."""
        self._origin[:], self._root[:] = whitened.origin, whitened.root
        how = len(self._origin), whitened.scatter, settings, rng, progressbar
        try:
            return sample_native(self._density, np.zeros(1), *how, whitened=True, **options)
        finally:
            self._origin[:], self._root[:] = 0, np.eye(len(self._root))


def translated(model: Any, names: Collection[str], scaled: Collection[str]) -> FlatModel | None:
    """Translate a model, unless its graph or a changed library stands in the way."""
    try:
        return TranslatedModel(model, names, scaled)
    except (AttributeError, ImportError, LookupError, RuntimeError, TypeError, ValueError):
        return None
