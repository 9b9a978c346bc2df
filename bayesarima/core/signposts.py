"""Errors that lead from other libraries' names to ours."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar


class Signposted:
    """A result that knows which of its own members serves for a name that it lacks."""

    _elsewhere: ClassVar[Mapping[str, str]]

    if not TYPE_CHECKING:  # a type checker would accept every name

        def __getattr__(self, name: str) -> Any:
            if name in self._elsewhere:
                kind = type(self).__name__
                raise AttributeError(f"{kind} has no {name}. Use .{self._elsewhere[name]}.")
            return object.__getattribute__(self, name)  # for Python's or a property's own error


def signposted_fit(fit: Callable[..., Any]) -> Callable[..., Any]:
    """Make a model's ``fit`` say where an argument of the constructor belongs."""
    own = inspect.signature(fit).parameters

    @functools.wraps(fit)
    def checked(self: Any, *arguments: Any, **options: Any) -> Any:
        for name in options:
            if name not in own and name in inspect.signature(type(self)).parameters:
                raise TypeError(
                    f"{name} is an argument of the model, not of fit. Write "
                    f"ba.{type(self).__name__}(..., {name}=...).fit(data)."
                )
        return fit(self, *arguments, **options)

    return checked
