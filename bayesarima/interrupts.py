"""Make Ctrl-C a ``KeyboardInterrupt``, whenever it comes.

Python raises an interrupt in the next Python code that runs. After a kernel, that is the code with
which Numba makes the result, where an exception becomes a ``SystemError`` or crashes the process.
In a destructor or a callback it is printed and lost, and some libraries turn it into an error of
their own. So while one of the package's verbs runs, an interrupt waits until such code has
returned, and is raised again if it does not come out.
"""

import functools
import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType, FunctionType
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
#: Code that C calls, and that has no way to pass an exception on.
_FRAGILE_MODULES = ("numba.core.serialize", "llvmlite.", "namedtuple_")
_SPECIAL_VERBS = ("__repr__", "_repr_html_", "__getitem__")


def _is_fragile(frame: FrameType | None) -> bool:
    """Tell whether an exception in a frame would meet such code on its way to our own."""
    if frame is not None and frame.f_globals is globals():
        return True  # the handler is being installed or removed
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module.startswith(_FRAGILE_MODULES) or frame.f_code.co_name == "__del__":
            return True
        if module.startswith("bayesarima."):
            return False
        frame = frame.f_back
    return False


class _Handler:
    """Stands in for Python's handler of SIGINT during one call."""

    def __init__(self) -> None:
        self.interrupted = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.interrupted = True
        if not _is_fragile(frame):
            raise KeyboardInterrupt
        sys.setprofile(_raise_when_safe)


def _raise_when_safe(frame: FrameType, event: str, argument: Any) -> None:
    """Python calls this at each call and return, until it raises."""
    if event in ("call", "c_call") and not _is_fragile(frame):
        raise KeyboardInterrupt


#: The handler of the outermost verb that is running in the main thread.
_active: _Handler | None = None


def interruptible(function: _Function) -> _Function:
    """Make a function end in ``KeyboardInterrupt`` if Ctrl-C is pressed while it runs.

    A program's own handler of SIGINT is left in place.
    """

    @functools.wraps(function)
    def guarded(*arguments: Any, **options: Any) -> Any:
        global _active
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **options)
        outermost = _active is None
        if outermost and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            return function(*arguments, **options)
        handler = _active or _Handler()
        try:
            if outermost:
                signal.signal(signal.SIGINT, handler)
                _active = handler
            return function(*arguments, **options)
        finally:
            if outermost:
                _active = None
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if handler.interrupted:
                if sys.getprofile() is _raise_when_safe:
                    sys.setprofile(None)
                if not isinstance(sys.exception(), KeyboardInterrupt):
                    raise KeyboardInterrupt from None

    return guarded  # type: ignore[return-value]


class Interruptible:
    """Makes the public methods and properties of the package's subclasses interruptible."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for kind in cls.__mro__:
            if kind.__module__.startswith("bayesarima."):
                _guard_verbs(kind)


@functools.cache
def _guard_verbs(kind: type) -> None:
    for name, member in list(vars(kind).items()):
        if name.startswith("_") and name not in _SPECIAL_VERBS:
            continue
        if isinstance(member, FunctionType):
            setattr(kind, name, interruptible(member))
        elif isinstance(member, property) and member.fget is not None:
            setattr(kind, name, member.getter(interruptible(member.fget)))
        elif isinstance(member, functools.cached_property):
            member.func = interruptible(member.func)
