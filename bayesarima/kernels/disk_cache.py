"""Keep Numba's machine code on disk, where any fault costs only a compilation.

Numba's own cache raises when a write fails, runs damaged code, and has an index that can point to
the wrong file. Here each entry is one file, named by all that it came from and sealed by a hash.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import llvmlite
import numba
import numpy as np

Missed: TypeAlias = Callable[[], object] | None
_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__


def cache_folder() -> str:
    """Give the folder that holds the entries."""
    chosen = os.environ.get("BAYESARIMA_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.join("~", ".cache")
    return os.path.abspath(os.path.expanduser(chosen or os.path.join(home, "bayesarima")))


def _seal(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


class _Entries:
    """Stands in for the cache of one function. Numba's private names are used only in guards."""

    def __init__(self, idle: Any, folders: list[Path], identity: str, missed: Missed) -> None:
        self._idle, self._folders, self._identity, self._missed = idle, folders, identity, missed

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_idle"), name)

    def _name(self, signature: Any, codegen: Any) -> str:
        key = repr((self._identity, signature, codegen.magic_tuple(), _VERSIONS))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        """Give the compiled function, or ``None`` if no whole entry holds it."""
        for folder in self._folders:
            with contextlib.suppress(Exception):
                from numba.core.compiler import CompileResult

                context.refresh()
                name = self._name(signature, context.codegen())
                stored = (folder / name).read_bytes()
                if stored[:32] == _seal(name, stored[32:]):
                    return CompileResult._rebuild(context, *pickle.loads(stored[32:]))
        if self._missed:
            self._missed()
        return None

    def save_overload(self, signature: Any, compiled: Any, *_: Any, **__: Any) -> None:
        """Write to the first folder that takes the entry, if any does."""
        for folder in self._folders:
            partial = folder / f".{uuid.uuid4().hex}.partial"
            with contextlib.suppress(Exception):
                from numba.core.serialize import dumps

                if compiled.lifted or compiled.library.has_dynamic_globals:
                    return  # the code holds addresses of this process
                name, contents = self._name(signature, compiled.codegen), dumps(compiled._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                try:
                    partial.write_bytes(_seal(name, contents) + contents)
                    partial.replace(folder / name)
                    return
                finally:
                    partial.unlink(missing_ok=True)


def keep_on_disk(
    compiler: Any, group: str, identity: str, spare: Path, missed: Missed = None
) -> None:
    """Give a cache to a Numba function that has not been compiled yet.

    ``group`` names a folder. With ``identity`` it must change whenever the code does. ``spare`` is
    used where the usual folder cannot be written. ``missed`` is called before a compilation.
    """
    if hasattr(compiler, "_cache"):
        folders = [Path(cache_folder(), group), spare]
        compiler._cache = _Entries(compiler._cache, folders, f"{group} {identity}", missed)
