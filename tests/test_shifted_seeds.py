"""``--shift-seeds`` reaches the tests' data, the package's draws and other processes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

SCRIPT = """
import os
import numpy as np
import bayesarima as ba

fit = ba.ARIMA((0, 1, 0)).fit(ba.datasets.load("nile"), method="mle", draws=5, random_seed=1)
for shift in "0112":
    os.environ["BAYESARIMA_SEED_SHIFT"] = shift
    print(np.random.default_rng(1).random(), float(fit.forecast(1, random_seed=1).draws[0, 0, 0]))
"""


def test_each_shift_has_its_own_numbers(unshifted_seeds):
    folders = [str(Path(__file__).with_name("shifted_seeds")), str(Path(__file__).parents[1])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True, check=True
    )
    plain, first, again, second = np.loadtxt(done.stdout.splitlines())
    assert plain[0] == np.random.default_rng(1).random()
    assert (first == again).all()
    assert len({*plain, *first, *second}) == 6
