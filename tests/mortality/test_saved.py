"""Files of cohort models, events, a pool and populations, which every later release must open."""

import json

import numpy as np
import pytest

import bayesarima as ba
from tests.test_saved_files import FOLDER, outputs

EXPECTED = json.loads((FOLDER / "expected_mortality.json").read_text())


@pytest.mark.filterwarnings("ignore:The rates at ages")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_fit_opens_and_gives_the_same_numbers(name):
    found, expected = outputs(ba.load(FOLDER / f"{name}.nc")), dict(EXPECTED[name])
    np.testing.assert_allclose(found.pop("upper"), expected.pop("upper"), rtol=1e-8)
    assert found.pop("estimates") == pytest.approx(expected.pop("estimates"), rel=1e-10)
    assert found == expected
