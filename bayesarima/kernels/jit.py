"""Compile kernels with Numba, into a disk cache that follows their source."""

import contextlib
import hashlib
import pkgutil
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayesarima.kernels.disk_cache import Missed, keep_on_disk

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Flag: TypeAlias = bool | np.bool_
Whole: TypeAlias = int | np.int64
_Function = TypeVar("_Function", bound=Callable[..., Any])

# No flag that assumes finite values: the kernels test for NaN and infinity.
_OPTIONS = {"fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
# A private option, which spares each kernel a wrapper that only callbacks need.
_LEANER = {}
with contextlib.suppress(ImportError, AttributeError):
    if pkgutil.resolve_name("numba.core.cpu.CPUTargetOptions.no_cfunc_wrapper"):
        _LEANER["no_cfunc_wrapper"] = True
_IMPORT = re.compile(rb"^from bayesarima\.kernels\.(\w+) import", re.MULTILINE)
_FINGERPRINTS: dict[str, str] = {}


def fingerprint(path: str) -> str:
    """Hash a module's source and that of every kernel module it imports, as they were imported."""
    if path not in _FINGERPRINTS:
        source = Path(path).read_bytes()
        digest = hashlib.sha256(source)
        for name in _IMPORT.findall(source):
            imported = Path(__file__).with_name(f"{name.decode()}.py")
            digest.update(fingerprint(str(imported)).encode())
        _FINGERPRINTS[path] = digest.hexdigest()[:16]
    return _FINGERPRINTS[path]


def _cached(compiler: Any, function: Callable[..., Any], missed: Missed = None) -> Any:
    code = function.__code__
    identity = f"{type(compiler).__name__} {function.__module__} {code.co_firstlineno}"
    spare = Path(code.co_filename).with_name("__pycache__")
    with contextlib.suppress(OSError):  # with no source, nothing shows that an entry is current
        keep_on_disk(compiler, fingerprint(code.co_filename), identity, spare, missed)
    return compiler


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep it on disk.

    Kernels pass constants to each other as ``np.bool_(...)`` or ``np.int64(...)``: a bare literal
    would make Numba compile the callee again for that value.
    """
    _FINGERPRINTS.pop(function.__code__.co_filename, None)  # the module may have been reloaded
    return _cached(numba.njit(nogil=True, **_LEANER, **_OPTIONS)(function), function)


def inlined(compiled: _Function) -> _Function:
    """Give a kernel that Numba copies into its caller, which saves compiling it alone first."""
    return numba.njit(inline="always")(getattr(compiled, "py_func", compiled))


def by_type(choose: Callable[[Any], Any]) -> Any:
    """Make a function for kernels, which gives the kernel that suits its argument's Numba type.

    An ``overload`` would do, but each layer of calls compiles all that lies below it once more.
    """

    @intrinsic
    def chosen(typing: Any, value: Any) -> Any:
        return numba.typeof(choose(value))(value), lambda context, *_: context.get_dummy_value()

    return chosen


def callback(function: Callable[..., Any], signature: Any, missed: Missed = None) -> Any:
    """Compile a function now as a C callback, and keep it on disk. ``missed`` is told of that."""
    try:
        # ``numba.cfunc`` compiles before a cache can be given.
        from numba.core.ccallback import CFunc

        compiler = CFunc(function, (signature.args, signature.return_type), {}, dict(_OPTIONS))
        _cached(compiler, function, missed).compile()
    except (ImportError, AttributeError, TypeError):
        return numba.cfunc(signature, **_OPTIONS)(function)
    return compiler


@cache
def announce_compilation() -> None:
    """From now on, say once on standard error when a kernel has to be compiled."""
    with contextlib.suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        class Notice(event.Listener):
            def on_start(self, started: Any) -> None:
                with contextlib.suppress(AttributeError, KeyError, OSError):
                    if started.data["dispatcher"].py_func.__module__.startswith("bayesarima."):
                        _give_notice()

            def on_end(self, ended: Any) -> None:
                """Nothing is said at the end."""

        event.register("numba:compile", Notice())


@cache
def _give_notice() -> None:
    print(
        "bayesarima: compiling numerical kernels for this kind of fit. That can take a minute, "
        "once; they are kept on disk. ba.precompile() does it ahead of time.",
        file=sys.stderr,
        flush=True,
    )
