"""Errors for the keywords that a mortality model does not take."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Init = TypeVar("_Init", bound=Callable[..., None])


def naming_keywords(**advice: str) -> Callable[[_Init], _Init]:
    """Make a constructor refuse an unknown keyword in its model's name, with any advice on it."""
    advice = {"link": "The link is always the log of the central death rate."} | advice

    def decorate(init: _Init) -> _Init:
        known = list(inspect.signature(init).parameters)[1:]

        @wraps(init)
        def checked(self: Any, *args: Any, **keywords: Any) -> None:
            for name in (name for name in keywords if name not in known):
                remedy = advice.get(name, f"It takes {', '.join(known)}.")
                raise TypeError(f"{type(self).__name__} takes no {name!r}. {remedy}")
            init(self, *args, **keywords)

        return cast(_Init, checked)

    return decorate
