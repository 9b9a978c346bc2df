"""The Lee-Carter model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesarima._data.checks import check_flag
from bayesarima._data.mortality_tables import Table
from bayesarima._kernels.jit import Bools, Floats
from bayesarima._kernels.rate_surfaces import Bilinear
from bayesarima._warnings import ModelWarning, warn
from bayesarima.mortality._classical import Variables
from bayesarima.mortality._dynamic import DynamicModel
from bayesarima.mortality._dynamic_builders import lee_carter
from bayesarima.mortality._model import Priors, log_normal, normal


def _sparse(deaths: Floats) -> Bools:
    """The ages with deaths in so few years that alpha and beta may have no maximum."""
    return (deaths > 0).sum(axis=0) < min(8, (deaths.any(axis=1).sum() + 2) // 2)


class LeeCarter(DynamicModel):
    """Lee and Carter's model of death rates at all ages, with Poisson or negative binomial deaths.

    log rate[year, age] = alpha[age] + beta[age] x kappa[year], with sum(beta) = 1 and
    sum(kappa) = 0.

    Parameters
    ----------
    misfit : bool, default True
        In a Bayesian fit, let each age depart from the surface by a random walk of its own, and
        noise. Forecast intervals are too narrow for real populations without it.
    changing_drift : bool, default True
        In a Bayesian fit, let the drift of the random walk itself follow a random walk.
    likelihood : {"poisson", "negative_binomial"}, default "poisson"
        The negative binomial has variance mean + mean^2 / theta, and replaces the misfit's noise.
    priors : dict, optional
        PyMC distributions, made with ``.dist``, for any of ``drift``, ``sigma``, ``drift_change``,
        ``misfit_lasting``, ``misfit_passing`` and ``theta``.

    Notes
    -----
    Like the priors, ``misfit`` and ``changing_drift`` belong to the Bayesian fit. Maximum
    likelihood and the bootstrap fit the classical model in two steps: the surface, then the index.

    Examples
    --------
    >>> import bayesarima as ba
    >>> data = ba.mortality_data(ba.datasets.load("denmark"), sex="male")
    >>> fit = ba.LeeCarter().fit(data, method="bootstrap", replicates=20, random_seed=1)
    >>> fit.forecast(10, random_seed=1).life_expectancy(0).shape
    (1, 20, 10)
    """

    _components = ("kappa",)
    _offsets = False

    def __init__(
        self,
        *,
        misfit: bool = True,
        changing_drift: bool = True,
        likelihood: str = "poisson",
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self._freeze(
            priors,
            likelihood,
            misfit=check_flag("misfit", misfit),
            changing_drift=check_flag("changing_drift", changing_drift),
        )

    def _prior_names(self) -> list[str]:
        return ["drift", "sigma", *self._extra_priors(), *self._theta()]

    def _default_priors(self, data: Table) -> Priors:
        ages, step = len(data.ages), float(data.year_widths[0])
        return {
            "alpha": (normal(-4, 5), "mean log rate at each age; fixed"),
            "beta": (normal(1 / ages, 1 / ages), "response of each age, given a sum of 1; fixed"),
            "drift": (normal(0, 0.05 * ages * step), "mean step of kappa"),
            "sigma": (log_normal(0.02 * ages * step**0.5, 1), "sd of kappa's innovations"),
            **self._extra_priors(step),
        }

    def _equations(self) -> list[str]:
        return [
            "log rate[year, age] = alpha[age] + beta[age] x kappa[year]",
            "sum(beta) = 1, sum(kappa) = 0, and kappa is a random walk with drift",
            *self._extra_equations(),
        ]

    def _dims(self) -> dict[str, tuple[str, ...]]:
        surface = {"alpha": ("age",), "beta": ("age",), "kappa": ("year",)}
        return surface | {"drift": (), "sigma": ()} | self._extra_dims()

    def _free_parameters(self, data: Table) -> int:
        return 2 * len(data.ages) + len(self._times(data)) - 2

    def _prepare(self, data: Table) -> Table:
        data = super()._prepare(data)
        empty = ~data.used.any(axis=0)
        if empty.any():
            raise ValueError(
                f"data has no cell with exposure at age {data.ages[empty][0]}, and LeeCarter needs "
                "every age between the first and the last. Select a range without it, or group ages."
            )
        return data

    def _check_maximum(self, data: Table) -> None:
        super()._check_maximum(data)
        sparse = data.ages[_sparse(data.counts[0])]
        if len(sparse):
            warn(
                f"Ages {sparse.tolist()} have deaths in too few years for maximum likelihood, so a "
                "weak penalty holds their alpha and beta. Leave out or group those ages, or use "
                "method='bayes'.",
                ModelWarning,
            )

    def _log_rates(self, values: Mapping[str, Floats], data: Table) -> Floats:
        logs = values["beta"][..., None, :] * values["kappa"][..., None]
        logs += values["alpha"][..., None, :]
        return logs

    def _surface(self, deaths: Floats, exposure: Floats, data: Table) -> Bilinear:
        return Bilinear(deaths, exposure, _sparse(data.counts[0]))

    def _named(self, rows: Floats, data: Table) -> Variables:
        parts = np.split(rows, [len(data.ages), 2 * len(data.ages)], axis=1)
        return dict(zip(("alpha", "beta", "kappa"), parts, strict=True))

    def _build(self, data: Table) -> Any:
        return self._built_by(lee_carter, data)
