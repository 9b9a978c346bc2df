"""What every model shares: it is an immutable value that prints its equations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from bayesarima.core.events import events_from_json, events_to_json
from bayesarima.core.priors import Prior
from bayesarima.core.tables import Printed


class Model(Printed, ABC):
    """Base class of all models, each wholly described by its constructor's checked arguments."""

    _classes: ClassVar[dict[str, type["Model"]]] = {}
    _arguments: dict[str, Any]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("bayesarima."):
            cls._classes[cls.__name__] = cls

    @abstractmethod
    def _lines(self) -> list[str]:
        """The lines of the repr."""

    def _given_priors(self) -> Mapping[str, Prior]:
        return self._arguments.get("priors", {})

    def _to_json(self) -> dict[str, Any]:
        arguments = dict(self._arguments)
        arguments |= {k: x._to_json() for k, x in arguments.items() if isinstance(x, Model)}
        if arguments.get("models"):
            arguments["models"] = [member._to_json() for member in arguments["models"]]
        if "events" in arguments:
            arguments["events"] = events_to_json(arguments["events"])
        if "priors" in arguments:
            arguments["priors"] = {k: x.to_json() for k, x in arguments["priors"].items()}
        own = next(kind for kind in type(self).__mro__ if kind in self._classes.values())
        return {"class": own.__name__, "arguments": arguments}

    @classmethod
    def _from_saved(cls, arguments: dict[str, Any]) -> Self:
        """Make the model from a file's arguments. A class reads any that only it has."""
        return cls(**arguments)

    def _set(self, **attributes: Any) -> None:
        vars(self).update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model cannot be changed. Make a new one with another {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self._lines()[0])


def model_to_json(model: Model) -> dict[str, Any]:
    """Give the saved form of a model."""
    return model._to_json()


def model_from_json(saved: Mapping[str, Any]) -> Any:
    """Rebuild a model from either saved form: that of a series, or that of mortality."""
    if "name" in saved:
        name = saved["name"]
        given = {**saved["options"], "priors": saved["priors"]}
    else:
        name = saved["class"]
        given = dict(saved["arguments"])
    if given.get("models"):
        given["models"] = list(map(model_from_json, given["models"]))
    if "events" in given:
        given["events"] = events_from_json(given["events"])
    if "priors" in given:
        given["priors"] = {key: Prior.from_json(prior) for key, prior in given["priors"].items()}
    nested = [k for k, x in given.items() if k not in ("priors", "fixed") and type(x) is dict]
    models = {k: model_from_json(given[k]) for k in nested}
    return Model._classes[name]._from_saved(given | models)
