"""Files of format 1, which every later release must open. All but one were saved under PyMC 5."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesarima as ba

FOLDER = Path(__file__).with_name("saved")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def outputs(fit):
    if isinstance(fit, ba.GompertzFit):
        frame = fit.to_frame()
    else:
        has_exog = "exog" in fit.idata.constant_data
        exog = {"exog": {"x/€": 1.0, "kind": "b"}} if has_exog else {}
        frame = fit.forecast(2, random_seed=1, **exog).to_frame()
    return {
        "model": type(fit.model).__name__,
        "method": fit.method,
        "estimates": fit.summary()["estimate"].to_dict(),
        "labels": list(map(str, frame.index)),
        "upper": frame["upper_80"].tolist(),
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_fit_opens_and_gives_the_same_numbers(name):
    found, expected = outputs(ba.load(FOLDER / f"{name}.nc")), dict(EXPECTED[name])
    np.testing.assert_allclose(found.pop("upper"), expected.pop("upper"), rtol=1e-8)
    assert found.pop("estimates") == pytest.approx(expected.pop("estimates"), rel=1e-10)
    assert found == expected


def test_a_fit_saved_under_pymc_6_gives_the_same_paths_for_the_same_seed():
    draws = ba.load(FOLDER / "under_pymc_6.nc").forecast(2, random_seed=1).draws
    assert list(draws["time"].values) == [1971, 1972]
    first = [[771.7265363352444, 868.5423515031441], [604.4690537499292, 531.7891705582396]]
    np.testing.assert_allclose(draws[:, 0], first, rtol=1e-8)
