"""Compile on a second core, in a process whose work reaches this one through the disk cache."""

import atexit
import contextlib
import multiprocessing
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

from bayesarima.kernels.disk_cache import cache_folder

_IS_HELPER = "BAYESARIMA_NO_HELPER"


def can_keep() -> bool:
    """Tell whether the disk cache can be written."""
    with contextlib.suppress(OSError):
        Path(cache_folder()).mkdir(parents=True, exist_ok=True)
    return os.access(cache_folder(), os.W_OK)


def start_python(code: str, errors: int = subprocess.DEVNULL) -> "subprocess.Popen[bytes]":
    """Run code in a new process that finds the same packages and the same cache."""
    own = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), _IS_HELPER: "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=errors,
        env=os.environ | own | {"BAYESARIMA_CACHE_DIR": cache_folder()},
    )


@cache
def run_beside(module: str, function: str) -> None:
    """Start a function that compiles kernels, if a core is free for it. Nothing waits for it."""
    from joblib import cpu_count

    embedded = (
        getattr(sys, "frozen", False) or "python" not in Path(sys.executable or "").name.lower()
    )
    worker = multiprocessing.parent_process() or os.environ.get(_IS_HELPER)
    if embedded or worker or cpu_count() < 2 or not can_keep():
        return
    with contextlib.suppress(OSError):
        helper = start_python(f"from {module} import {function}; {function}()")
        atexit.register(helper.wait)
        atexit.register(helper.kill)
