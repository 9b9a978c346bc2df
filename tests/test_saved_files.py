"""Saved fits, which every later release must open.

Each ``saved/expected*.json`` maps the names of files to what they gave when they were saved, under
any of the keys of ``OUTPUTS``. No file there is written again, so a ``saved/corrected*.json`` gives
the right values where those were wrong. The two fits of ``LiLee`` with events, which no release
wrote, first had populations that did not share the future of their event.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesarima as ba

FOLDER = Path(__file__).with_name("saved")


def by_name(pattern):
    contents = (json.loads(path.read_text()) for path in sorted(FOLDER.glob(pattern)))
    return {name: values for content in contents for name, values in content.items()}


CORRECTED = by_name("corrected*.json")
EXPECTED = [
    pytest.param(name, expected | CORRECTED.get(name, {}), id=name)
    for name, expected in by_name("expected*.json").items()
]

pytestmark = pytest.mark.usefixtures("unshifted_seeds")


def frame(fit, *levels):
    """The seeded forecast, or the rates of a fit that has no future."""
    if isinstance(fit, ba.GompertzFit):
        return fit.to_frame(*levels)
    has_exog = "exog" in fit.idata.constant_data
    exog = {"exog": {"x/€": 1.0, "kind": "b"}} if has_exog else {}
    return fit.forecast(2, random_seed=1, **exog).to_frame(*levels)


OUTPUTS = {
    "model": lambda fit: type(fit.model).__name__,
    "method": lambda fit: fit.method,
    "estimates": lambda fit: fit.summary()["estimate"].to_dict(),
    "events": lambda fit: fit.events[["start", "end", "kind"]].astype(str).to_numpy().tolist(),
    "labels": lambda fit: list(map(str, frame(fit).index)),
    "upper": lambda fit: frame(fit)["upper_80"].tolist(),
    "forecast": lambda fit: frame(fit, 80).to_numpy().tolist(),
}


@pytest.mark.filterwarnings("ignore:The rates at age")
@pytest.mark.parametrize(("name", "expected"), EXPECTED)
def test_a_saved_fit_opens_and_gives_the_same_numbers(name, expected):
    fit = ba.load(FOLDER / f"{name}.nc")
    for key, value in expected.items():
        found = OUTPUTS[key](fit)
        if key in ("upper", "forecast"):
            np.testing.assert_allclose(found, value, rtol=1e-8, err_msg=key)
        elif key == "estimates":
            assert found == pytest.approx(value, rel=1e-10)
        else:
            assert found == value, key


def test_a_fit_saved_under_pymc_6_gives_the_same_paths_for_the_same_seed():
    draws = ba.load(FOLDER / "under_pymc_6.nc").forecast(2, random_seed=1).draws
    assert list(draws["time"].values) == [1971, 1972]
    first = [[771.7265363352444, 868.5423515031441], [604.4690537499292, 531.7891705582396]]
    np.testing.assert_allclose(draws[:, 0], first, rtol=1e-8)


def test_every_saved_fit_is_checked():
    checked = {case.id for case in EXPECTED} | {"under_pymc_6"}
    assert {path.stem for path in FOLDER.glob("*.nc")} == checked
