"""What ``precompile`` covers, and its faults."""

import subprocess
import sys

import numpy as np
import pytest
from numba.core import event

import bayesarima as ba
from bayesarima import precompiling
from bayesarima.kernels.second_core import start_python
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building
from bayesarima.sampling.pytensor_model import PyTensorModel
from bayesarima.sampling.translated import TranslatedModel

# The cache is warm from other tests, so this looks for code that only the later calls ask it for.
AFTERWARDS = """
import warnings
import numpy as np, pymc as pm
import bayesarima as ba
from bayesarima.kernels import disk_cache

asked, usual = set(), disk_cache._Entries.load_overload

def load(self, signature, *more):
    asked.add((self._identity, str(signature)))
    return usual(self, signature, *more)

disk_cache._Entries.load_overload = load
warnings.simplefilter("ignore")
ba.precompile(n_jobs=1, progressbar=False)
before = set(asked)

short = {"draws": 20, "tune": 30, "chains": 1, "random_seed": 1, "progressbar": False}
air = np.log(ba.datasets.load("airline"))[:72]
orders = (0, 1, 1), (0, 1, 1, 12)
models = [
    ba.ARIMA(*orders),
    ba.ARIMA(*orders, volatility="changing", events=[ba.Event("1952-01")]),
    ba.ARIMA(*orders, errors="student_t", priors={"ma": pm.Normal.dist(0, 0.5)}),
    ba.RobustARIMA(max_order=1),
]
for y in (air, air.mask(np.arange(72) % 31 == 20)):
    for model in models:
        fit = model.fit(y[:-2], **short)
        fit.append(y[-2:]).forecast(3).to_frame()
        fit.diagnose(), fit.impute(), fit.posterior_predictive(pointwise=True)
        model.prior_predictive(y, draws=2)
    ba.AutoARIMA(max_order=1).fit(y, method="conformal").forecast(1).to_frame(50)
ba.AR(1).fit(np.random.default_rng(0).normal(size=2500), **short)
table = ba.mortality_data(ba.datasets.load("denmark"), sex="male").sel(age=slice(70, 79))
ba.M7().fit(table, **short).forecast(2)
print(sorted(name for name, _ in asked - before))
"""


def test_afterwards_no_verb_needs_other_code():
    done = subprocess.run([sys.executable, "-c", AFTERWARDS], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


def test_what_pytensor_compiles_around_a_kernel_is_not_taken_for_one():
    with building(), import_pymc().Model() as model:
        ba.ARIMAErrors("y", import_pymc().Flat("mean"), 1.0, observed=np.zeros(3))
    TranslatedModel(model)  # which compiles the kernel itself
    with event.install_recorder("numba:compile") as recorder:
        assert np.isclose(PyTensorModel(model).density([1.0])[1][0], -3)
    modules = {str(x.data["dispatcher"].py_func.__module__) for _, x in recorder.buffer}
    assert modules and not any(name.startswith("bayesarima") for name in modules)


def test_a_process_that_dies_without_a_word_is_a_failure(monkeypatch):
    def dying(code, errors):
        return start_python("import os; os._exit(9)", errors)

    monkeypatch.setattr(precompiling, "start_python", dying)
    with pytest.raises(RuntimeError, match="'arima' failed with the exit code 9"):
        ba.precompile(["arima", "gaps"], n_jobs=2, progressbar=False)


def test_a_bad_number_of_processes_is_named():
    with pytest.raises(TypeError, match="n_jobs"):
        ba.precompile(n_jobs=None)
