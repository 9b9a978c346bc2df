"""Compile kernels with Numba, into a disk cache that follows their source."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Flag: TypeAlias = bool | np.bool_
Whole: TypeAlias = int | np.int64
_Function = TypeVar("_Function", bound=Callable[..., Any])

# No flag that assumes finite values: the kernels test for NaN and infinity.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
_IMPORT = re.compile(rb"^from bayesarima\._kernels\.(\w+) import", re.MULTILINE)


@cache
def fingerprint(path: str) -> str:
    """Hash a module's source and that of every kernel module it imports."""
    source = Path(path).read_bytes()
    digest = hashlib.sha256(source)
    for name in _IMPORT.findall(source):
        digest.update(fingerprint(str(Path(__file__).with_name(f"{name.decode()}.py"))).encode())
    return digest.hexdigest()[:16]


def _cache_root() -> str:
    chosen = os.environ.get("BAYESARIMA_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(os.path.join("~", ".cache"))
    return chosen or os.path.join(home, "bayesarima")


def _cached(decorator: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    # Numba checks only the function's own file, so a caller would keep running the old code of a
    # kernel that changed in another file. A folder for each fingerprint prevents that.
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = os.path.join(_cache_root(), fingerprint(function.__code__.co_filename))
    try:
        return decorator(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # no folder is writable
        return decorator(**_OPTIONS, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep it on disk.

    Kernels pass constants to each other as ``np.bool_(...)`` or ``np.int64(...)``: a bare literal
    would make Numba compile the callee again for that value.
    """
    return _cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now as a C callback, and keep it on disk."""
    return _cached(lambda **options: numba.cfunc(signature, **options), function)


@cache
def announce_compilation() -> None:
    """From now on, say once on standard error when a kernel has to be compiled."""
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, started: Any) -> None:
            module = started.data["dispatcher"].py_func.__module__ or ""
            if not self.given and module.startswith("bayesarima."):
                self.given = True
                print(
                    "bayesarima: compiling numerical kernels. This can take a minute, "
                    "once; they are kept on disk.",
                    file=sys.stderr,
                    flush=True,
                )

        def on_end(self, ended: Any) -> None:
            """Nothing is said at the end."""

    event.register("numba:compile", Notice())
