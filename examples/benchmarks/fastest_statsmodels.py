"""Find statsmodels' fastest way to the airline model's maximum, for the scripts that time it.

Every setting gets the differenced series and a concentrated scale, and returns the estimates
alone, with no smoothing and no standard errors. ``cov_type`` then has no effect. The optimisers
``nm``, ``powell`` and ``newton`` and the estimator ``innovations_mle`` are twice as slow or worse.
"""

import itertools
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX

#: A fit has reached the maximum if its log-likelihood is within this of the default fit's.
TOLERANCE = 1e-4
OPTIMISERS: list[dict[str, Any]] = [
    {"method": "lbfgs"},
    {"method": "lbfgs", "factr": 1e10, "pgtol": 1e-3},
    {"method": "bfgs"},
    {"method": "minimize", "min_method": "SLSQP"},
]


def sarimax(differences: Any, **options: Any) -> SARIMAX:
    return SARIMAX(differences, None, (0, 0, 1), (0, 0, 1, 12), concentrate_scale=True, **options)


def estimates(differences: Any, enforce_invertibility: bool, **options: Any) -> Any:
    model = sarimax(differences, enforce_invertibility=enforce_invertibility)
    return model.fit(disp=False, return_params=True, **options)


def fastest(values: Any) -> tuple[dict[str, Any], Callable[[], Any]]:
    """Give the quickest settings that reach the maximum for a log series, and a call with them."""
    differences = np.diff(np.subtract(values[12:], values[:-12]))
    model = sarimax(differences)
    maximum = model.fit(disp=False).llf
    found = []
    for enforce, low_memory, optimiser in itertools.product(
        (True, False), (True, False), OPTIMISERS
    ):
        settings = {"enforce_invertibility": enforce, "low_memory": low_memory, **optimiser}
        call = partial(estimates, differences, **settings)
        with warnings.catch_warnings(action="ignore"):
            if abs(model.loglike(call()) - maximum) < TOLERANCE:
                found.append((min(timeit.repeat(call, number=1, repeat=9)), settings, call))
    return min(found, key=lambda trial: trial[0])[1:]
