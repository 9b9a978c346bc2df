"""Let one thread at a time make, evaluate or compile PyTensor graphs."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from bayesarima.messages import keeping_filters
from bayesarima.sampling.imports import import_pymc

_LOCK = threading.RLock()


@contextmanager
def pymc_lock() -> Iterator[None]:
    """Import PyMC, and hold the lock, which is re-entrant. Also a decorator: ``@pymc_lock()``.

    PyMC and PyTensor change and restore ``pytensor.config`` as they work. Sample outside the lock,
    and never take it while a module is imported.
    """
    with keeping_filters():
        import_pymc()
        with _LOCK:
            yield


@contextmanager
def building() -> Iterator[None]:
    """Hold the lock, and keep PyTensor from its C compiler, whose cache may be full or damaged."""
    with pymc_lock(), ExitStack() as undo:
        import pytensor

        undo.enter_context(pytensor.config.change_flags(cxx=""))
        # PyTensor looks for BLAS once, and would remember that without a compiler it found none.
        # That would slow the user's own models, and a fit must leave no setting changed.
        blas = getattr(getattr(type(pytensor.config), "blas__ldflags", None), "__dict__", {})
        if "val" not in blas:
            undo.callback(blas.pop, "val", None)
        yield
