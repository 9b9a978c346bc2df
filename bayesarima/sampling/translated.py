"""A PyMC model as machine code from the package's own compiler, where that can translate it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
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

_CHECKED_DRAWS = 3
# In whitened coordinates: the step of a finite difference, and the error that its slope may have.
_STEP = 1e-4
_SLOPE_TOLERANCE = 0.01


class MismatchError(Exception):
    """The machine code is not the model. The message says how, after "the compiler"."""


def _starting_point(model: Any) -> dict[str, Floats]:
    """Give the centre of the priors, as ``model.initial_point`` does after compiling."""
    support_point = import_pymc().distributions.distribution.support_point
    trace = Trace()
    point = {}
    for variable in model.free_RVs:
        (value,) = trace.run([support_point(variable)])
        trace.values[variable] = value = np.asarray(value, variable.dtype)
        if transform := model.rvs_to_transforms[variable]:
            (value,) = trace.run([transform.forward(variable, *variable.owner.inputs)])
        point[model.rvs_to_values[variable].name] = np.asarray(value, float)
    return point


def _split(flat: Floats, likes: Collection[Any]) -> list[Floats]:
    parts = []
    start = 0
    for like in likes:
        parts.append(flat[..., start : start + like.size].reshape(flat.shape[:-1] + like.shape))
        start += like.size
    return parts


class TranslatedModel(FlatModel):
    """The whitening of all variables but the ``scaled`` ones is part of the machine code.

    Raises ``NotImplementedError`` if the graph has an operation that cannot be translated, and
    ``MismatchError`` if at a trial point the machine code does not give PyTensor's values.
    """

    def __init__(
        self, model: Any, names: Collection[str] | None = None, scaled: Collection[str] = ()
    ) -> None:
        super().__init__(model, names)
        with building():
            point = _starting_point(model)
            self.point = {name: point[name] for name in sorted(point, key=scaled.__contains__)}
            size = sum(x.size for x in point.values())
            dense = sum(x.size for name, x in point.items() if name not in scaled)
            self._origin = np.zeros(size)
            self._root = np.eye(dense)
            by_name = {x.name: x for x in model.value_vars}
            self._value_vars = [by_name[name] for name in self.point]
            named = model.replace_rvs_by_values([model[name] for name in self._names])
            self._graphs = model.logp(), *named

            inputs, variables = self._unwhitened()
            trial = self.flatten() + np.random.default_rng(0).uniform(-0.01, 0.01, size)
            trace = self._trace_at(trial)
            trace.nodes.update(zip(self._value_vars, variables, strict=True))
            expected = trace.run(self._graphs)
        logp, *self._outputs = map(trace.node, self._graphs)
        slopes = gradient(logp, inputs)
        # Adding the zero makes the density NaN wherever its gradient is not finite.
        zero = sum(ex.total(x) for x in slopes) * 0.0
        self._density = Program(logp + zero, slopes, size)
        self._named = Program(ex.as_node(0.0), self._outputs, size)
        self._check_values(trial, expected, "a trial point")

    def _trace_at(self, point: Floats) -> Trace:
        trace = Trace(self._model.check_bounds)
        trace.values.update(zip(self._value_vars, _split(point, self.point.values()), strict=True))
        return trace

    def _check_values(self, position: Floats, expected: list[Any], where: str) -> None:
        found: list[Any] = [self._density(position)[0], *self.named(position[None])]
        for name, ours, theirs in zip(["logp", *self._names], found, expected, strict=True):
            if not np.allclose(ours, theirs, rtol=1e-10, atol=1e-6):
                raise MismatchError(f"gives another value of {name} than PyTensor at {where}")

    def _check_gradient(self, position: Floats, direction: Floats) -> None:
        """Hold the gradient g to the density f, whose value has been checked.

            f(x + h d) - f(x) = h d'[g(x) + g(x + h d)] / 2 + O(h^3)

        A kink or a wall may lie on one side of x, so it is enough that the other side agrees.
        """
        value, slopes = self._density(position)
        # Rounding in f, which grows with the size of its terms, limits what a difference can show.
        tolerance = _SLOPE_TOLERANCE + 1e-13 * abs(value) / _STEP
        for step in (_STEP, -_STEP):
            next_value, next_slopes = self._density(position + step * direction)
            expected = (next_value - value) / step
            if abs(direction @ (slopes + next_slopes) / 2 - expected) <= tolerance:
                return
        raise MismatchError("gives a gradient that is not that of the density at a posterior draw")

    def verify(self, whitened: Any, positions: Floats) -> None:
        """Check the values and the gradient at some draws, in the form that NUTS called."""
        rng = np.random.default_rng(0)
        draws = positions.reshape(-1, positions.shape[-1])
        with self._whitened_as(whitened):
            for position in rng.choice(draws, _CHECKED_DRAWS):
                with building():
                    expected = self._trace_at(whitened.points(position)).run(self._graphs)
                self._check_values(position, expected, "a posterior draw")
                self._check_gradient(position, np.sign(rng.standard_normal(len(position))))

    def _unwhitened(self) -> tuple[list[ex.Node], list[ex.Node]]:
        """Give the inputs, and the value variables as functions of them."""
        dense = len(self._root)
        inputs = [ex.Node("input", (), (dense,), 0)]
        variables = []
        start = 0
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

    @contextmanager
    def _whitened_as(self, whitened: Any) -> Iterator[None]:
        """Make the machine code take the positions of a ``WhitenedDensity``."""
        self._origin[:] = whitened.origin
        self._root[:] = whitened.root
        try:
            yield
        finally:
            self._origin[:] = 0
            self._root[:] = np.eye(len(self._root))

    def chains(
        self, whitened: Any, settings: NutsSettings, rng: Any, progressbar: bool, **options: Any
    ) -> Chains:
        """Run NUTS on a ``WhitenedDensity`` of this model, without calling Python."""
        how = len(self._origin), whitened.scatter, settings, rng, progressbar
        with self._whitened_as(whitened):
            return sample_native(self._density, np.zeros(1), *how, whitened=True, **options)


def translate(model: Any, names: Collection[str] | None, scaled: Collection[str]) -> FlatModel:
    """Translate a model, or raise ``NotImplementedError`` to name what stands in the way."""
    try:
        return TranslatedModel(model, names, scaled)
    except NotImplementedError:
        raise
    except (AttributeError, ImportError, LookupError, RuntimeError, TypeError, ValueError) as error:
        # The trace runs any operation of any release of PyTensor, which can fail in any way.
        raise NotImplementedError(f"this graph: {error!r:.200}") from error
