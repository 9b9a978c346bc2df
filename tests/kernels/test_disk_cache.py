"""Whatever the state of the cache, the installed code runs."""

import contextlib
import importlib.util
import os
import struct
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import event

import bayesarima as ba
from bayesarima import precompiling
from bayesarima.arima.filters.first_use import compile_others
from bayesarima.kernels import jit
from bayesarima.sampling.imports import import_pymc
from tests.mortality.tables import lee_carter

INNER = "@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = """from bayesarima.kernels.inner import inner
@kernel
def outer(x):
    return inner(x)
def plain(x):
    return inner(x)
"""
SIGNATURE = numba.float64(numba.float64)


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import two tiny kernels afresh, as a new process would."""
    monkeypatch.setenv("BAYESARIMA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "__file__", str(tmp_path / "jit.py"))
    monkeypatch.setattr(jit, "_FINGERPRINTS", {})

    def run(step=1234.5):
        for name, source in (("inner", INNER.format(step)), ("outer", OUTER)):
            path = tmp_path / f"{name}.py"
            path.write_text(source)
            spec = importlib.util.spec_from_file_location(f"bayesarima.kernels.{name}", path)
            module = importlib.util.module_from_spec(spec)
            module.kernel = jit.kernel
            monkeypatch.setitem(sys.modules, spec.name, module)
            exec(compile(source, path, "exec"), vars(module))
        return module

    return run


def hits(module):
    """Check a kernel of two signatures and a callback, and count those that came from disk."""
    called = jit.callback(module.plain, SIGNATURE)
    assert (module.outer(1.0), module.outer(1j), called.ctypes(2)) == (1235.5, 1234.5 + 1j, 1236.5)
    return sum(module.outer.stats.cache_hits.values()) + called.cache_hits


def other_constant(contents):
    return [x.replace(struct.pack("d", 1234.5), struct.pack("d", 4321.5)) for x in contents]


@pytest.mark.parametrize(
    "damage",
    [
        lambda contents: [b"" for _ in contents],
        lambda contents: [x[: len(x) // 2] for x in contents],
        lambda contents: contents[1:] + contents[:1],
        other_constant,
    ],
    ids=["empty", "truncated", "another entry", "machine code"],
)
def test_damaged_files_are_replaced(start, tmp_path, damage):
    assert hits(start()) == 0
    files = sorted(tmp_path.glob("cache/*/*"))
    for file, contents in zip(files, damage([x.read_bytes() for x in files]), strict=True):
        file.write_bytes(contents)
    assert hits(start()) == 0
    assert hits(start()) == 3


def test_a_change_to_a_kernel_reaches_its_callers(start):
    assert start(1).outer(1.0) == 2
    assert start(2).outer(1.0) == 3


@contextlib.contextmanager
def full_disk():
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk(start, tmp_path):
    module = start()
    with full_disk():
        found = hits(module)
    assert found == 0
    assert not list(tmp_path.glob("cache/*/*"))


def test_folders_that_cannot_be_made(start, tmp_path):
    (tmp_path / "cache").touch()
    (tmp_path / "__pycache__").touch()
    assert hits(start()) == 0
    (tmp_path / "__pycache__").unlink()
    assert (hits(start()), hits(start())) == (0, 3)


@pytest.mark.parametrize(
    "name",
    ["numba.core.compiler.CompileResult._rebuild", "numba.core.compiler.CompileResult._reduce"],
)
def test_numba_without_a_private_name(start, monkeypatch, name):
    monkeypatch.delattr(name)
    assert (start().outer(1.0), start().outer(1.0)) == (1235.5, 1235.5)


def test_pymc_starts_when_no_folder_at_home_can_be_made(tmp_path):
    (tmp_path / "file").touch()
    folder = str(tmp_path / "file" / "home")
    code = (
        "import os; from bayesarima.sampling.imports import import_pymc;"
        "print(import_pymc().math.constant(2).data, os.environ['PYTENSOR_FLAGS'])"
    )
    changes = {"XDG_CACHE_HOME": folder, "PYTENSOR_FLAGS": f"cxx=,base_compiledir={folder}"}
    changes["MPLCONFIGDIR"] = pytest.importorskip("matplotlib").get_cachedir()
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | changes, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2", changes["PYTENSOR_FLAGS"]], done.stderr


def test_a_model_is_translated_on_a_full_disk():
    from bayesarima.sampling.translated import TranslatedModel

    built = ba.LeeCarter().build(lee_carter(years=12, ages=5)[0])
    with full_disk():
        flat = TranslatedModel(built)
    assert np.isfinite(flat.density(flat.flatten())[0])


def test_pytensor_compiles_a_model_without_its_cache(monkeypatch):
    from bayesarima.sampling.pytensor_model import PyTensorModel

    pm = import_pymc()
    with pm.Model() as model:
        pm.Potential("bowl", -(pm.Flat("x") ** 2))
    cached = []
    monkeypatch.setattr(
        numba.core.dispatcher.Dispatcher, "enable_caching", lambda x: cached.append(x)
    )
    value, gradient = PyTensorModel(model).density([3.0])
    assert (value, gradient[0]) == (-9, -6)
    assert not cached


AFTER_PRECOMPILING = """
import bayesarima as ba
from bayesarima.kernels import disk_cache

ba.precompile("arima", progressbar=False)
load, wanted = disk_cache._Entries.load_overload, []
disk_cache._Entries.load_overload = lambda *given: wanted.append(given[1]) or load(*given)
for method in ("bayes", "mle", "bootstrap"):
    ba.AR(2).fit(ba.datasets.load("sunspots"), method=method, progressbar=False).forecast(3).draws
assert not wanted, wanted
"""


def test_precompile_leaves_no_kernel_for_a_later_fit_to_load_or_compile():
    done = subprocess.run(
        [sys.executable, "-c", AFTER_PRECOMPILING], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_precompile_fills_an_empty_cache_and_gives_its_folder(start, tmp_path, monkeypatch):
    monkeypatch.setitem(precompiling._PARTS, "arima", lambda: hits(start()))
    assert ba.precompile("arima", progressbar=False) == str(tmp_path / "cache")
    assert hits(start()) == 3
    with pytest.raises(ValueError, match="parts must be one of"):
        ba.precompile("all")


def test_the_second_core_compiles_the_forms_that_a_fit_uses():
    ba.AR(1).fit(ba.datasets.load("nile"), random_seed=1).forecast(1)
    with event.install_recorder("numba:compile") as recorder:
        compile_others()
    assert not recorder.buffer
