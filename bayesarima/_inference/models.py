"""What every model shares: it is an immutable value that prints its equations."""

from abc import ABC, abstractmethod
from typing import Any

from bayesarima._inference.tables import as_html, as_text


class Model(ABC):
    """Base class of all models. Two are equal if their attributes are."""

    @abstractmethod
    def _lines(self) -> list[str]:
        """The lines of the repr."""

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

    def __repr__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return as_html(self._lines())
