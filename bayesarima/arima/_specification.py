"""What every model of a series shares: its arguments, and their saved form."""

from typing import Any, ClassVar

from bayesarima._inference.models import Model
from bayesarima._inference.priors import Prior
from bayesarima.arima._observations import Transform


def response(name: str, transform: Transform) -> str:
    """Write the transformed series, for an equation."""
    if transform is None:
        return name
    if transform in ("log", 0):
        return f"log {name}"
    return f"boxcox({name}, {transform if transform == 'auto' else format(transform, '.4g')})"


class Specification(Model):
    """A model that is wholly described by the checked arguments of its constructor."""

    _classes: ClassVar[dict[str, type["Specification"]]] = {}
    _arguments: dict[str, Any]

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("bayesarima."):
            cls._classes[cls.__name__] = cls

    @property
    def transform(self) -> Transform:
        """The transform, as it was given."""
        return self._arguments["transform"]

    def _lines(self) -> list[str]:
        """The lines of the repr."""
        arguments = ", ".join(
            f"{k}={v!r}" for k, v in self._arguments.items() if v not in (None, {})
        )
        return [f"{type(self).__name__}({arguments})"]

    def _to_json(self) -> dict[str, Any]:
        arguments = dict(self._arguments)
        if "priors" in arguments:
            arguments["priors"] = {
                name: prior.to_json() for name, prior in arguments["priors"].items()
            }
        own = next(kind for kind in type(self).__mro__ if kind in self._classes.values())
        return {"class": own.__name__, "arguments": arguments}

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> Any:
        arguments = dict(saved["arguments"])
        if "priors" in arguments:
            arguments["priors"] = {k: Prior.from_json(v) for k, v in arguments["priors"].items()}
        return cls._classes[saved["class"]](**arguments)
