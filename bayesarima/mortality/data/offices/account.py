"""What a reader left out of its tables, and what it assumed."""

from collections import Counter
from typing import Any

from bayesarima.messages import DataWarning, Notice, warn


class Account:
    """Holds a reader's warnings until it has a table to give.

    One warning counts all that was left out. Whatever changes the answer has a warning of its own.
    """

    def __init__(self) -> None:
        self._left_out: dict[str, Counter[str]] = {}
        self._notices: dict[tuple[str, str], Notice] = {}

    def leave(self, table: str, what: str, count: Any) -> None:
        """Count things left out. ``what`` has ``(s)`` where its plural has an s."""
        if count:
            self._left_out.setdefault(table, Counter())[what] += round(count)

    def warn(self, table: str, cause: str, *, key: str, remedy: str) -> None:
        """Note something that changes the answer. A table gets one warning of each key."""
        self._notices.setdefault((table, key), Notice(DataWarning.__name__, key, cause, remedy))

    def report(self) -> None:
        """Give the warnings."""
        sentences = [
            f"Left out of {table}: {', '.join(map(_counted, counts, counts.values()))}."
            for table, counts in self._left_out.items()
        ]
        if sentences:
            warn(" ".join(sentences), DataWarning, key="rows_left_out")
        for notice in self._notices.values():
            notice.give()


def _counted(what: str, count: int) -> str:
    ending = "" if count == 1 else "s"
    return f"{count:,} {what.replace('(s)', ending)}"
