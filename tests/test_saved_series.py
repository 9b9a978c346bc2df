"""Saved fits of a series with shocks, held coefficients and the later classical methods."""

import json

import numpy as np
import pytest

import bayesarima as ba
from tests.test_saved_files import FOLDER

NAMES = ["held_bayes", "wild_corrected", "conformal", "events_applied", "robust"]


def outputs(fit):
    return {
        "estimates": fit.summary()["estimate"].to_dict(),
        "events": fit.events[["start", "end", "kind"]].astype(str).to_numpy().tolist(),
        "forecast": fit.forecast(2, random_seed=1).to_frame(80).to_numpy().tolist(),
    }


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_fit_opens_and_gives_the_same_numbers(name):
    expected = json.loads((FOLDER / "expected_series.json").read_text())[name]
    found = outputs(ba.load(FOLDER / f"{name}.nc"))
    assert found["estimates"] == pytest.approx(expected["estimates"], rel=1e-10)
    assert found["events"] == expected["events"]
    np.testing.assert_allclose(found["forecast"], expected["forecast"], rtol=1e-8)
