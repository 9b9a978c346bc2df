"""What every model of a series shares: immutability, comparison, its repr and its saved form."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar

from bayesarima._inference.priors import Prior
from bayesarima._inference.tables import as_html, as_text
from bayesarima.arima._observations import Transform


def response(name: str, transform: Transform) -> str:
    """Write the transformed series, for an equation."""
    if transform is None:
        return name
    if transform in ("log", 0):
        return f"log {name}"
    return f"boxcox({name}, {transform if transform == 'auto' else format(transform, '.4g')})"


class Specification:
    """A model that is wholly described by the checked arguments of its constructor."""

    _classes: ClassVar[dict[str, type["Specification"]]] = {}
    _arguments: dict[str, Any]

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("bayesarima."):
            cls._classes[cls.__name__] = cls

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"Models cannot be changed. Make a new one to set {name}.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"Models cannot be changed, so {name} cannot be deleted.")

    @property
    def transform(self) -> Transform:
        """The transform, as it was given."""
        return self._arguments["transform"]

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors that replace the defaults, by name."""
        return MappingProxyType(self._arguments.get("priors", {}))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments == other._arguments  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((type(self), *(v for k, v in self._arguments.items() if k != "priors")))

    def _lines(self) -> list[str]:
        """The lines of the repr."""
        arguments = ", ".join(
            f"{k}={v!r}" for k, v in self._arguments.items() if v not in (None, {})
        )
        return [f"{type(self).__name__}({arguments})"]

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._lines())

    def _to_json(self) -> dict[str, Any]:
        arguments = dict(self._arguments)
        if "priors" in arguments:
            arguments["priors"] = {name: prior.to_json() for name, prior in self.priors.items()}
        own = next(kind for kind in type(self).__mro__ if kind in self._classes.values())
        return {"class": own.__name__, "arguments": arguments}

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> Any:
        arguments = dict(saved["arguments"])
        if "priors" in arguments:
            arguments["priors"] = {k: Prior.from_json(v) for k, v in arguments["priors"].items()}
        return cls._classes[saved["class"]](**arguments)
