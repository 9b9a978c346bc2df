"""Threads get the numbers of a serial run, and leave no setting changed."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayesarima as ba
from bayesarima.messages import ignoring, keeping_filters, recording, warn
from bayesarima.sampling.convergence import _without_numba
from bayesarima.sampling.imports import import_arviz, import_pymc
from bayesarima.sampling.lock import building
from bayesarima.studies.running import attempt
from bayesarima.workers import one_thread
from tests.mortality.tables import denmark

pm = import_pymc()


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def settings():
    from pytensor import config

    flags = config.mode, config.cxx, config.on_opt_error, config.numba__cache
    jitted = getattr(getattr(import_arviz(), "Numba", None), "numba_flag", None)
    shown = list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl
    return flags, numba.config.CACHE_DIR, jitted, shown, blas_threads(), np.geterr()


def overlap(context, look=settings):
    """Enter in one thread and then another, leave in the same order, and look in between."""
    managers = context(), context()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(managers[0].__enter__).result()
        second.submit(managers[1].__enter__).result()
        first.submit(managers[0].__exit__, None, None, None).result()
        seen = second.submit(look).result()
        second.submit(managers[1].__exit__, None, None, None).result()
    return seen


@contextmanager
def careless_library():
    with keeping_filters(), warnings.catch_warnings(record=True, action="ignore"):
        yield


@pytest.mark.parametrize(
    "context", [ignoring, recording, one_thread, _without_numba, careless_library]
)
def test_changes_that_overlap_are_undone(context):
    with threadpool_limits(2):
        before = settings()
        overlap(context)
        assert settings() == before


def test_a_limit_holds_until_the_last_thread_leaves():
    with threadpool_limits(2):
        assert set(overlap(one_thread, blas_threads)) == {1}


def test_building_does_not_settle_that_there_is_no_blas(monkeypatch):
    from pytensor import config

    monkeypatch.delattr(type(config).blas__ldflags, "val", raising=False)
    with building():
        assert isinstance(config.blas__ldflags, str)
    assert not hasattr(type(config).blas__ldflags, "val")


def test_one_thread_ignores_and_another_still_hears():
    with pytest.warns(UserWarning) as heard, ignoring(), ThreadPoolExecutor(1) as pool:
        warnings.warn("here", stacklevel=1)
        pool.submit(warnings.warn, "there").result()
    assert [str(each.message) for each in heard] == ["there"]


def test_each_task_keeps_its_own_warnings():
    together = threading.Barrier(2, timeout=20)

    def task(name):
        together.wait()
        warn(name, ba.DataWarning, key="task")
        warnings.warn(name, RuntimeWarning, stacklevel=1)
        together.wait()

    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(attempt, [task] * 2, "ab"))
    assert [[(x.category, x.message) for x in outcome.warnings] for outcome in outcomes] == [
        [("DataWarning", name), ("RuntimeWarning", name)] for name in "ab"
    ]


@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
def test_fits_in_threads():
    nile, table = ba.datasets.load("nile"), denmark().sel(age=slice(60, 89))
    quick = {"draws": 50, "tune": 100, "chains": 1}
    gompertz = ba.Gompertz(likelihood="negative_binomial")
    jobs = [(gompertz, table.sel(year=year), quick) for year in (2000, 2001, 2002)]
    jobs += [(ba.AR(1), nile, x) for x in (quick, {"method": "bootstrap", "replicates": 20})]
    jobs += [(ba.LeeCarter(), table, {"method": "bootstrap", "replicates": 10})]

    def fit(job):
        model, data, options = job
        with keeping_filters():
            return model.fit(data, random_seed=1, progressbar=False, **options).idata.posterior

    serial, before = list(map(fit, jobs)), settings()
    with ThreadPoolExecutor(4) as pool:
        assert all(a.equals(b) for a, b in zip(serial, pool.map(fit, jobs), strict=True))
    assert settings() == before
