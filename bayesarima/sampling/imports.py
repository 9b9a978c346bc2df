"""Import ArviZ and PyMC on first use, without their notices, and whatever their caches allow."""

import atexit
import importlib
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from bayesarima.messages import ignoring, keeping_filters

# These packages import themselves in circles, which fails when two threads start at once.
_LOCK = threading.RLock()


def _temporary_folder() -> str:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    """Set a variable that a library reads as it is imported."""
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before


@cache
def import_arviz() -> Any:
    """Import ArviZ without the notice of its next major version. PyMC and nutpie import it too."""
    with _LOCK, keeping_filters(), ignoring(FutureWarning, r"\s*ArviZ is undergoing"):
        try:
            return importlib.import_module("arviz")
        except OSError:  # ArviZ 0.23 could not write down the day of its notice
            with _environment("XDG_CACHE_HOME", _temporary_folder()):
                return importlib.import_module("arviz")


def is_arviz_1() -> bool:
    """Tell whether the installed ArviZ keeps its data in ``xarray.DataTree``."""
    return not import_arviz().__version__.startswith("0.")


def _can_write(folder: Path) -> bool:
    """Tell whether a folder can be written, or made."""
    nearest = next(x for x in (folder, *folder.parents) if os.path.exists(x))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def _import_pytensor() -> None:
    """Give PyTensor a temporary folder if it cannot make its own, without which it cannot start."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    chosen = re.findall(r"compiledir=([^,]+)", flags) or ["~/.pytensor"]
    if "pytensor" in sys.modules or _can_write(Path(os.path.expanduser(chosen[-1])).absolute()):
        return
    folder = _temporary_folder()
    with _environment("PYTENSOR_FLAGS", f"{flags},base_compiledir={folder},compiledir={folder}"):
        importlib.import_module("pytensor")


@cache
def import_pymc() -> Any:
    """Import PyMC without its dependencies' notices."""
    with _LOCK, keeping_filters():
        import_arviz()
        _import_pytensor()
        return importlib.import_module("pymc")
