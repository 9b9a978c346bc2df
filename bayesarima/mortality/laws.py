"""The laws of adult mortality in one period, for PyMC and NumPy alike."""

from typing import Any

import numpy as np

from bayesarima.core.parameters import POSITIVE, Parameter, normal
from bayesarima.core.priors import Prior
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.vectors import Values

EQUATIONS = {
    "gompertz": "log rate = intercept + slope x age",
    "makeham": "rate = makeham + exp(intercept + slope x age)",
    "kannisto": "logit rate = intercept + slope x age",
}
_LINE = (
    Parameter("intercept", (), normal(-10, 10), meaning="the line at age 0"),
    Parameter("slope", (), normal(0.1, 0.2), meaning="its rise for each year of age"),
)
_MAKEHAM = Parameter(
    "makeham", (), Prior("HalfNormal", {"sigma": 0.02}), POSITIVE, "the rate common to all ages"
)


def law_parameters(law: str) -> list[Parameter]:
    """List a law's parameters, with their default priors."""
    return [*_LINE, _MAKEHAM] if law == "makeham" else [*_LINE]


def landmarks(values: Values) -> dict[str, Floats]:
    """Give the modal age at death, and the years in which the rate doubles.

    At the mode the hazard's slope equals its square: slope x g = (makeham + g)^2, where g is
    exp(intercept + slope x age).
    """
    slope = np.where(values["slope"] > 0, values["slope"], np.nan)
    makeham = values.get("makeham", 0.0)
    with np.errstate(invalid="ignore"):
        at_mode = (slope - 2 * makeham + np.sqrt(slope * (slope - 4 * makeham))) / 2
        modal_age = (np.log(at_mode) - values["intercept"]) / slope
    return {"modal_age": modal_age, "doubling_time": np.log(2) / slope}


def law_log_rates(law: str, values: Values, ages: Any, math: Any = np) -> Any:
    """Give the log rates by the leading axes of ``values`` and by age."""
    line = values["intercept"][..., None] + values["slope"][..., None] * ages
    if law == "kannisto":
        return -math.logaddexp(0, -line)
    if law == "makeham":
        with np.errstate(divide="ignore"):
            return math.logaddexp(line, math.log(values["makeham"][..., None]))
    return line
