"""A fit saved under PyMC 6. Those of ``tests/saved`` were saved under PyMC 5."""

from pathlib import Path

import numpy as np

import bayesarima as ba

FIRST_PATHS = [[771.7265363352444, 868.5423515031441], [604.4690537499292, 531.7891705582396]]


def test_a_fit_saved_under_pymc_6_gives_the_same_paths_for_the_same_seed():
    fit = ba.load(Path(__file__).with_name("saved_under_pymc_6.nc"))
    draws = fit.forecast(2, random_seed=1).draws
    assert list(draws["time"].values) == [1971, 1972]
    np.testing.assert_allclose(draws[:, 0], FIRST_PATHS, rtol=1e-8)
