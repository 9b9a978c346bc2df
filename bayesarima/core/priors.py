"""Priors as plain records that print, save as JSON and become PyMC distributions."""

import json
from collections.abc import Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesarima.messages import ModelWarning, warn
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building

# For each family, the keywords of ``.dist`` in the order of its random variable's inputs.
# ``None`` marks a location that must be 0, and ``1/`` an input that is the keyword's reciprocal.
_FAMILIES: dict[str, tuple[str | None, ...]] = {
    "Normal": ("mu", "sigma"),
    "HalfNormal": (None, "sigma"),
    "LogNormal": ("mu", "sigma"),
    "StudentT": ("nu", "mu", "sigma"),
    "HalfStudentT": ("nu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "HalfCauchy": ("beta",),
    "Laplace": ("mu", "b"),
    "Exponential": ("1/lam",),
    "Gamma": ("alpha", "1/beta"),
    "InverseGamma": ("alpha", "beta"),
    "Beta": ("alpha", "beta"),
    "Uniform": ("lower", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
}
REAL_LINE = ("Normal", "StudentT", "Cauchy", "Laplace")
_NO_MASS = 1e-6
_POSITIVE = {"sigma", "nu", "b", "lam", "beta"}


def _show(value: Any) -> str:
    return f"[{', '.join(map(_show, value))}]" if np.ndim(value) else f"{value:.4g}"


@dataclass(frozen=True)
class Prior:
    """A distribution: its PyMC family, and its parameters where they are plain numbers."""

    family: str
    parameters: Mapping[str, Any] | None
    original: Any = field(default=None, compare=False)

    def __repr__(self) -> str:
        if self.parameters is None:
            return f"{self.family}(...)"
        return f"{self.family}({', '.join(f'{k}={_show(v)}' for k, v in self.parameters.items())})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the parameters imply."""
        if self.parameters is not None:
            return np.broadcast_shapes(*map(np.shape, self.parameters.values()))
        return () if self.original is None else tuple(map(int, _value(self.original.shape)))

    def lies_within(self, low: float, high: float = np.inf) -> bool:
        """Tell whether all the mass is between two bounds, of which ``low`` is finite."""
        if self.parameters is not None:
            lower = self.parameters.get("lower", -np.inf if self.family in REAL_LINE else 0)
            upper = self.parameters.get("upper", 1 if self.family == "Beta" else np.inf)
            return bool(low <= np.min(lower) and np.max(upper) <= high)
        if self.original is None:
            return True
        # An unfamiliar family is judged by its draws, and by its density just outside.
        edges = [edge for edge in (low - 1e-9, high + 1e-9) if np.isfinite(edge)]
        with building(), np.errstate(all="ignore"):
            pm = import_pymc()
            dist = self.dist((200, *self.shape))
            draws = pm.draw(dist, random_seed=0, mode="FAST_COMPILE")
            outside = [_value(pm.logp(dist, np.full(draws.shape, edge))) for edge in edges]
        return bool(low <= draws.min() <= draws.max() <= high and not np.isfinite(outside).any())

    def misses(self, low: Any, high: Any) -> bool:
        """Tell whether some element gives next to no mass between ``low`` and ``high``."""
        if self.parameters is None and self.original is None:
            return False
        try:
            with building(), np.errstate(all="ignore"):
                dist = self.dist(np.shape(low))
                logcdf = import_pymc().logcdf
                below_low = np.exp(_value(logcdf(dist, low)))
                below_high = np.exp(_value(logcdf(dist, high)))
        except NotImplementedError:
            return False
        return bool(np.any((below_high < _NO_MASS) | (below_low > 1 - _NO_MASS)))

    @building()
    def dist(self, shape: tuple[int, ...] = ()) -> Any:
        """Make a new, unregistered PyMC distribution of the given shape."""
        pm = import_pymc()
        if self.parameters is not None:
            values = {name: np.asarray(value, float) for name, value in self.parameters.items()}
            return getattr(pm, self.family).dist(**values, shape=shape)
        if self.original is None:
            raise ValueError(
                f"This model came from a file, which cannot hold its {self.family} prior. "
                "Make the model again, with its priors, to refit it."
            )
        batch = shape[: len(shape) - getattr(self.original.owner.op, "ndim_supp", 0)]
        return pm.distributions.shape_utils.change_dist_size(self.original, batch)

    def register(self, name: str, dims: str | None = None, **options: Any) -> Any:
        """Add the distribution to the current PyMC model as a free variable."""
        model = import_pymc().modelcontext(None)
        dist = self.dist((len(model.coords[dims]),) if dims else ())
        return model.register_rv(dist, name, dims=(dims,) if dims else None, **options)

    def as_data(self, name: str) -> dict[str, Any]:
        """Put the parameters in the current model as data, so that new values need no compiling."""
        pm = import_pymc()
        parameters = self.parameters or {}
        return {
            keyword: pm.Data(f"{name}_prior_{keyword}", np.asarray(value, float))
            for keyword, value in parameters.items()
        }

    def to_json(self) -> dict[str, Any]:
        """Return the form that is saved."""
        return {"family": self.family, "parameters": self.parameters}

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Prior":
        """Read the form that is saved."""
        known = saved["family"] in _FAMILIES
        return cls(saved["family"], saved["parameters"] if known else None)


@building()
def _value(variable: Any) -> Any:
    from pytensor.compile.mode import Mode

    if hasattr(variable, "data"):
        return np.asarray(variable.data)
    return variable.eval(mode=Mode(linker="py", optimizer=None))


def as_prior(name: str, dist: Any) -> Prior:
    """Check a user's distribution, and record it."""
    return dist if isinstance(dist, Prior) else _from_pymc(name, dist)


@building()
def _from_pymc(name: str, dist: Any) -> Prior:
    pm = import_pymc()

    node = getattr(dist, "owner", None)
    if node is None or not isinstance(node.op, pm.Distribution | pm.logprob.abstract.MeasurableOp):
        raise TypeError(
            f"priors[{name!r}] must be a PyMC distribution made with .dist, such as "
            f"pm.Normal.dist(0, 1), not {dist!r}."
        )
    if dist.name is not None or not dist.dtype.startswith("float"):
        raise ValueError(
            f"priors[{name!r}] must be a continuous distribution that belongs to no model. "
            "Make it with .dist, such as pm.Normal.dist(0, 1)."
        )
    family = next((f for f in _FAMILIES if type(node.op) is getattr(pm, f).rv_type), None)
    if isinstance(node.op, pm.Flat | pm.HalfFlat):
        raise ValueError(f"priors[{name!r}] is improper. Use a wide, proper distribution.")
    # Mixtures and truncations rightly have distributions as inputs, but none in their density.
    nested = isinstance(node.op, pm.Mixture | pm.Truncated | pm.Censored)
    inputs = [pm.logp(dist, dist.type(), warn_rvs=False)] if nested else node.op.dist_params(node)
    if pm.pytensorf.rvs_in_graph(inputs):
        raise ValueError(
            f"priors[{name!r}] has a random parameter. Give it numbers, or write the hierarchy "
            "in a PyMC model of your own."
        )
    if family is None:
        return Prior(str(getattr(node.op, "name", None) or type(node.op).__name__), None, dist)
    parameters = {}
    for keyword, variable in zip(_FAMILIES[family], inputs, strict=True):
        value = np.squeeze(_value(variable)).astype(float)
        if keyword is None:
            continue
        if keyword.startswith("1/"):
            value = 1 / value
        parameters[keyword.removeprefix("1/")] = value.tolist()
    for keyword, number in parameters.items():
        # A truncation may be open on one side.
        usable = ~np.isnan(number) if family == "TruncatedNormal" else np.isfinite(number)
        if not np.all(usable) or (keyword in _POSITIVE and np.min(number) <= 0):
            raise ValueError(f"priors[{name!r}] has {keyword}={number}, which is not valid.")
    return Prior(family, parameters)


def check_priors(priors: Any, names: Collection[str]) -> dict[str, Prior]:
    """Check a ``priors`` argument against the names that the model has."""
    if priors is None:
        return {}
    if not isinstance(priors, Mapping):
        raise TypeError(f"priors must be a dict from names to PyMC distributions, not {priors!r}.")
    for name in priors:
        if name not in names:
            raise ValueError(
                f"priors names {name!r}, which this model does not have. "
                f"Use {', '.join(map(repr, names))}."
            )
    return {name: as_prior(name, dist) for name, dist in priors.items()}


def central_range(draws: Any) -> tuple[Any, Any]:
    """Give the central 99% of draws by chain and draw, as :func:`warn_of_conflict` takes it."""
    low, high = np.quantile(draws, [0.005, 0.995], axis=(0, 1))
    return low, high


def warn_of_conflict(
    priors: Mapping[str, Prior], ranges: Iterable[tuple[str, tuple[Any, Any]]], units: str = ""
) -> None:
    """Warn of the first prior that all but excludes the range that the data leave for it.

    ``units`` is a clause that says what the units are, where they are not the data's own.
    """
    remedy = f"Check the prior's units{units}." if units else "Widen the prior."
    for name, (low, high) in ranges:
        if priors[name].misses(low, high):
            warn(
                f"priors[{name!r}] is {priors[name]}, and has next to no mass from {_show(low)} to "
                f"{_show(high)}, towards which the data pull {name}. The posterior may suit "
                "neither.",
                ModelWarning,
                key="prior_conflict",
                remedy=remedy,
            )
            return


def sharing_key(priors: Mapping[str, Prior], *others: Hashable) -> Hashable | None:
    """Make a key that is equal for equal priors, or ``None`` if they cannot be compared."""
    if any(prior.parameters is None for prior in priors.values()):
        return None
    return json.dumps({name: prior.to_json() for name, prior in priors.items()}), *others
