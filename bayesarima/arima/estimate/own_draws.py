"""Take a user's own draws from the PyMC model as the posterior."""

from typing import Any

import numpy as np

from bayesarima.arima.bound import BoundModel
from bayesarima.arima.estimate.estimation import Estimation
from bayesarima.arima.spec.parameters import VARIABLES, ParameterSets, coordinates, records
from bayesarima.core.own_draws import checked_draws


def _check_support(draws: ParameterSets, names: list[str]) -> None:
    structure = draws.structure
    for name, place in draws.noise_model.places.items():
        low, high = VARIABLES[name].support
        values = draws.noise_parameters[:, place]
        if not ((low <= values) & (values <= high)).all():
            raise ValueError(
                f"idata holds draws of {name} outside {low:g} to {high:g}. "
                "Sample the model from build."
            )
    held = np.append(structure.held_values, structure.held_linear(names))
    if (np.abs(np.hstack([draws.arma, draws.linear]) - held) > 1e-6 * (1 + abs(held))).any():
        raise ValueError(
            f"idata holds draws that differ from fixed={dict(structure.fixed)}. "
            "Sample the model from build."
        )
    if not ((draws.largest_partial("ar") < 1) & (draws.sigma > 0)).all():
        raise ValueError(
            "idata holds draws that are not stationary, or have a sigma that is not positive. "
            "Sample the model from build, or use ba.stationary_prior."
        )


def from_own_draws(idata: Any, bound: BoundModel) -> Estimation:
    """Check ArviZ data against a model, and read its draws."""
    structure = bound.spec.structure
    noise_model = bound.noise_model
    names = bound.data.coding.names
    coords: dict[str, Any] = {
        dim: len(labels) for dim, labels in coordinates(structure, [], noise_model).items()
    }
    if names:
        coords["regressor"] = names
    wanted = records(structure, names, noise_model)
    groups = checked_draws(idata, wanted, coords, VARIABLES, named_dims=False)
    draws = ParameterSets.from_dataset(structure, groups["posterior"], noise_model)
    _check_support(draws, names)
    chains = groups["posterior"].sizes["chain"]
    return Estimation("bayes", draws, chains, groups.get("sample_stats"))
