"""The faults of ``precompile``. ``kernels/test_disk_cache.py`` runs its fits."""

import pytest

import bayesarima as ba
from bayesarima import precompiling
from bayesarima.kernels.second_core import start_python


def test_a_process_that_dies_without_a_word_is_a_failure(monkeypatch):
    def dying(code, errors):
        return start_python("import os; os._exit(9)", errors)

    monkeypatch.setattr(precompiling, "start_python", dying)
    with pytest.raises(RuntimeError, match="'arima' failed with the exit code 9"):
        ba.precompile(["arima", "gaps"], n_jobs=2, progressbar=False)


def test_a_bad_number_of_processes_is_named():
    with pytest.raises(TypeError, match="n_jobs"):
        ba.precompile(n_jobs=None)
