"""The package's warning classes, and control of warnings that is safe in threads.

``warnings.catch_warnings`` swaps the filters of the whole process, so threads that overlap in it
leave them changed. Use :func:`ignoring` and :func:`recording` instead.
"""

import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any, NamedTuple

_PACKAGE = os.path.dirname(__file__) + os.sep
_THREAD = threading.local()


class BayesARIMAWarning(UserWarning):
    """Base class of every warning that bayesarima gives."""


class DataWarning(BayesARIMAWarning):
    """The data were read in a way that you should know about."""


class ModelWarning(BayesARIMAWarning):
    """The model is doubtful for these data."""


class ConvergenceWarning(BayesARIMAWarning):
    """A sampler, an optimiser or an approximation may not have done its job."""


_CATEGORIES = {kind.__name__: kind for kind in (DataWarning, ModelWarning, ConvergenceWarning)}


class Notice(NamedTuple):
    """A warning in its parts. Code tells warnings apart by their ``key``, never by their words.

    ``category`` is the name of the warning's class. ``cause`` says one thing, and ``remedy`` is the
    one remedy that suits the fit. Another library's warning has its place as its key.
    """

    category: str
    key: str
    cause: str
    remedy: str = ""

    @property
    def message(self) -> str:
        """The words that the user reads."""
        return f"{self.cause} {self.remedy}".strip()

    @property
    def is_ours(self) -> bool:
        """Whether this package gave the warning."""
        return self.category in (*_CATEGORIES, BayesARIMAWarning.__name__)

    def give(self) -> None:
        """Warn, pointing at the nearest line outside the package."""
        if _record(self):
            return
        level = 1
        frame: FrameType | None = sys._getframe()
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame = frame.f_back
            level += 1
        category = _CATEGORIES.get(self.category, BayesARIMAWarning)
        warnings.warn(self.message, category, stacklevel=level)


def warn(cause: str, category: type[BayesARIMAWarning], *, key: str, remedy: str = "") -> None:
    """Give a warning. The parts are those of a :class:`Notice`."""
    Notice(category.__name__, key, cause, remedy).give()


def warn_again(caught: Iterable[Notice]) -> None:
    """Give the first recorded warning of each key."""
    given = set()
    for notice in caught:
        if notice.key not in given:
            given.add(notice.key)
            notice.give()


def shared(change: Callable[[], AbstractContextManager[Any]]) -> Callable[[], Any]:
    """Share a change to the process: the first thread in makes it, and the last out undoes it."""
    lock, undo, users = threading.RLock(), ExitStack(), 0

    @contextmanager
    def joined() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                undo.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    undo.close()

    return joined


class _InThread:
    """Stands in a filter for the pattern of messages, and matches in one thread only."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, message: str) -> bool:
        return self.thread == threading.get_ident() and bool(re.match(self.pattern, message))


@contextmanager
def ignoring(
    category: type[Warning] = Warning, message: str = "", module: str = ""
) -> Iterator[None]:
    """Ignore other libraries' warnings in this thread. The patterns are as in a filter."""
    filters: Any = warnings.filters
    matcher = _InThread(message)
    entry = "ignore", matcher, category, re.compile(module), 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        matcher.thread = None  # another thread may hold a copy of the filters
        current: Any = warnings.filters
        for each in (filters, current):
            with suppress(ValueError):
                each.remove(entry)


def _record(notice: Notice) -> bool:
    caught = getattr(_THREAD, "caught", None)
    if caught is not None:
        caught.append(notice)
    return caught is not None


_CALLERS: set[int] = set()


@shared
@contextmanager
def _restoring() -> Iterator[None]:
    names = "filters", "showwarning", "_showwarnmsg_impl"
    before = {name: getattr(warnings, name) for name in names if hasattr(warnings, name)}
    try:
        yield
    finally:
        if len(_CALLERS) > 1:
            for name, value in before.items():
                setattr(warnings, name, value)
        _CALLERS.clear()


@contextmanager
def keeping_filters() -> Iterator[None]:
    """Undo what pandas, Numba and others leave when threads overlap in their ``catch_warnings``.

    The list of filters is put back, not its contents, so a filter that the user adds stays.
    """
    with _restoring():
        _CALLERS.add(threading.get_ident())
        yield


@shared
@contextmanager
def _diverting() -> Iterator[None]:
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        key = ":".join(map(str, place[:2]))  # the file and the line
        if not _record(Notice(category.__name__, key, str(message))):
            usual(message, category, *place, **more)

    warnings.showwarning = show
    try:
        yield
    finally:
        if warnings.showwarning is show:
            warnings.showwarning = usual


@contextmanager
def recording() -> Iterator[list[Notice]]:
    """Collect this thread's warnings: all ours, and others that show."""
    outer, _THREAD.caught = getattr(_THREAD, "caught", None), []
    try:
        with keeping_filters(), _diverting():
            getattr(warnings, "_filters_mutated", bool)()  # forget which were shown before
            yield _THREAD.caught
    finally:
        _THREAD.caught = outer
