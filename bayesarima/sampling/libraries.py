"""Tell a library that has changed from a fault of our own."""

from collections.abc import Iterator
from contextlib import contextmanager


class LibraryChangedError(Exception):
    """The installed release of a library lacks a private name, or gives it another form."""


@contextmanager
def private_names_of(library: str) -> Iterator[None]:
    """Guard lines that use a library's private names. Keep our own work outside them."""
    try:
        yield
    except (AttributeError, ImportError, KeyError, TypeError) as error:
        raise LibraryChangedError(f"{library} raised {error!r:.200}") from error
