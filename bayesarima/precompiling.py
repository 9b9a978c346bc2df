"""Fill the disk cache of compiled code, by running small fits of each kind."""

import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bayesarima import datasets
from bayesarima.arima.averaged import AveragedARIMA, RobustARIMA
from bayesarima.arima.model import ARIMA
from bayesarima.data.checks import check_choice, check_flag, check_jobs
from bayesarima.interrupts import interruptible
from bayesarima.kernels.disk_cache import cache_folder
from bayesarima.kernels.second_core import can_keep, start_python
from bayesarima.messages import BayesARIMAWarning, ignoring
from bayesarima.mortality import AveragedMortality, mortality_data
from bayesarima.workers import progress

_QUICK: dict[str, Any] = {"random_seed": 0, "progressbar": False}
_SHORT: dict[str, Any] = {"draws": 20, "tune": 20, "chains": 1, **_QUICK}


def _use(fit: Any) -> None:
    fit.forecast(2, random_seed=0).draws.mean()
    fit.fitted(2)
    fit.impute(random_seed=0)
    fit.events.copy()


def _series(gaps: bool, **departures: Any) -> None:
    y = datasets.load("nile").astype(float)
    y.iloc[[10, 50]] = np.nan if gaps else 900.0
    model = ARIMA((1, 0, 1), **departures)
    _use(model.fit(y, **_SHORT))
    _use(model.fit(y, method="bootstrap", replicates=5, **_QUICK))
    _use(model.fit(y, method="mle", **_QUICK))
    _use((RobustARIMA if departures else AveragedARIMA)(max_order=1).fit(y, **_SHORT))


def _mortality() -> None:
    table = mortality_data(datasets.load("denmark"), sex="female").sel(age=slice(60, 69))
    AveragedMortality().fit(table, **_SHORT).forecast(2, random_seed=0)


_PARTS: dict[str, Callable[[], None]] = {
    "shocks": lambda: _series(False, errors="student_t", events="auto"),
    "gaps": lambda: _series(True),
    "arima": lambda: _series(False),
    "mortality": _mortality,
}


def run_part(name: str) -> None:
    """Run the fits of one part, which are too short to trust or to warn of."""
    with ignoring(BayesARIMAWarning):
        _PARTS[name]()


def _in_own_process(name: str) -> None:
    code = f"from bayesarima.precompiling import run_part; run_part({name!r})"
    process = start_python(code, subprocess.PIPE)
    errors = process.communicate()[1].decode(errors="replace")[-2000:]
    if process.returncode:
        raise RuntimeError(
            f"Compiling {name!r} failed with the exit code {process.returncode}. If memory ran "
            f"out, use n_jobs=1.\n{errors}"
        )


@interruptible
def precompile(
    parts: str | Iterable[str] | None = None, *, n_jobs: int = -1, progressbar: bool = True
) -> str:
    """Compile the numerical kernels now, so that no fit has to wait for them.

    Run this once where a container image is built, or before many workers start on a cluster. It
    takes a few minutes. The cache serves the same versions of Python, Numba and this package, on
    the same kind of processor. Your own priors may still need compiling when first used.

    Parameters
    ----------
    parts : str or list of str, optional
        Any of ``"arima"`` (complete series, by every method and average), ``"gaps"`` (series with
        missing values), ``"shocks"`` (events, heavy tails, changing volatility) and
        ``"mortality"``; by default all.
    n_jobs : int, default -1
        The number of processes; by default one on each core.
    progressbar : bool, default True
        Whether to show progress.

    Returns
    -------
    str
        The cache's folder. The environment variable ``BAYESARIMA_CACHE_DIR`` chooses it.
    """
    from joblib import cpu_count

    given = _PARTS if parts is None else [parts] if isinstance(parts, str) else parts
    names = [check_choice("parts", name, _PARTS) for name in dict.fromkeys(given)]
    jobs = n_jobs if check_jobs(n_jobs) > 0 else max(cpu_count() + 1 + n_jobs, 1)
    if not can_keep():
        raise OSError(
            f"The cache {cache_folder()} cannot be written. Set BAYESARIMA_CACHE_DIR to a folder "
            "that can, before Python starts."
        )
    alone = min(jobs, len(names)) < 2 or not sys.executable or getattr(sys, "frozen", False)
    with (
        progress("Compiling", len(names), check_flag("progressbar", progressbar)) as advance,
        ThreadPoolExecutor(jobs) as pool,
    ):
        for _ in map(run_part, names) if alone else pool.map(_in_own_process, names):
            advance(1)
    return cache_folder()
