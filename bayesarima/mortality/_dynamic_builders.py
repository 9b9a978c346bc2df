"""The PyMC models of mortality by age and year.

Counts are large, so the data fix some directions of the latent rates to a few parts in a thousand
and say nothing of others. Neither the centred nor the non-centred form samples well then. Each
latent vector is therefore written on a cosine basis, where its prior is independent, and each
coefficient is shifted and scaled by a normal approximation to its conditional posterior. That is
only a change of variables: the prior and the posterior are those of the plain equations.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesarima._data.mortality_tables import Table
from bayesarima._inference.priors import Prior
from bayesarima._inference.pymc_sampling import import_pymc
from bayesarima._kernels.jit import Floats
from bayesarima._kernels.random_walks import cosine_basis
from bayesarima.mortality._builders import constant, observe

COMPONENTS = ["level", "slope"]


class Pilot(NamedTuple):
    """A rough fit, which only guides the change of variables."""

    #: The model's vectors by age and by year, under their names.
    values: dict[str, Floats]
    #: Smoothed observed log rates by year and age.
    log_rates: Floats
    #: The information on a log rate at each age, in a typical year.
    weights: Floats


def _guided(name: str, mean: Any, sd: Any, guess: Any, precision: Any, shape: Any) -> Any:
    """Return a Normal(mean, sd) vector, drawn in units of its posterior given a noisy ``guess``."""
    import pytensor.tensor as pt

    ratio = pt.sqrt(1 + precision * sd**2)
    shift = precision * sd * (guess - mean) / ratio
    raw = import_pymc().Normal(f"{name}_raw", -shift, ratio, shape=shape)
    return mean + sd * (raw + shift) / ratio


class _Misfit:
    """The misfit at each age, a random walk plus noise, and the information that it leaves."""

    def __init__(self, data: Table, pilot: Pilot, priors: Mapping[str, Prior]) -> None:
        import pytensor.tensor as pt

        self.shape = data.deaths.shape
        basis, walk = cosine_basis(self.shape[0])
        self.basis = constant("year_basis", basis)
        self.seen = constant("pilot_log_rates", basis.T @ pilot.log_rates)
        self.weights = constant("pilot_weights", pilot.weights)
        self.present = "misfit_lasting" in priors
        variances = pt.zeros(len(walk))
        if self.present:
            lasting = priors["misfit_lasting"].register("misfit_lasting")
            variances = lasting**2 * constant("walk_variances", walk)
            if "misfit_passing" in priors:
                variances += priors["misfit_passing"].register("misfit_passing") ** 2
            first = np.eye(len(walk))[0]
            if "misfit_offset" in priors:
                offset = priors["misfit_offset"].register("misfit_offset")
                variances += first * len(walk) * offset**2
            else:
                variances *= 1 - first
        self.variances = variances
        # Without offsets, alpha is the mean at each age, and the misfit has no first coefficient.
        self.modes = slice(0 if "misfit_offset" in priors else 1, None)
        #: The information on each cosine coefficient at each age, with the misfit integrated out.
        self.information = self.weights / (1 + self.weights * variances[:, None])

    def added_to(self, surface: Any, on_basis: Any) -> Any:
        """Add the misfit to a surface of log rates, which is also given on the cosine basis."""
        import pytensor.tensor as pt

        if not self.present:
            return surface
        modes, (years, ages) = self.modes, self.shape
        sd, gap = pt.sqrt(self.variances[modes, None]), (self.seen - on_basis)[modes]
        coefficients = _guided("misfit", 0, sd, gap, self.weights, (years - modes.start, ages))
        misfit = self.basis[:, modes] @ coefficients
        return surface + import_pymc().Deterministic("misfit", misfit, dims=("year", "age"))


class _Walk:
    """A random walk with drift, of mean zero, written on the cosine basis of its steps."""

    def __init__(self, years: int, priors: Mapping[str, Prior]) -> None:
        import pytensor.tensor as pt

        self.steps, variances = cosine_basis(years - 1)
        paths = np.vstack([np.zeros(years - 1), self.steps.cumsum(axis=0)])
        paths -= paths.mean(axis=0)
        self.paths = constant("index_basis", paths)
        self.overlap = constant("index_overlap", (paths.T @ cosine_basis(years)[0]) ** 2)
        #: The coefficients of a drift of 1, and their sds for innovations of sd 1.
        self.trend, self.spread = np.sqrt(years - 1) * np.eye(years - 1)[0], pt.ones(years - 1)
        if "drift_change" in priors:
            change = priors["drift_change"].register("drift_change")
            self.spread = pt.sqrt(1 + change**2 * constant("drift_variances", variances))

    def coefficients(
        self, name: str, mean: Any, sigma: Any, pilot: Floats, information: Any
    ) -> Any:
        """Add the coefficients of one component of the index."""
        guess = constant(f"pilot_{name}", self.steps.T @ np.diff(pilot))
        precision = self.overlap @ information
        return _guided(name, mean, sigma * self.spread, guess, precision, len(self.steps))


def _fixed(name: str, prior: Prior, pilot: Any, precision: Any) -> Any:
    """Add a vector or scalar whose normal prior cannot be replaced."""
    assert prior.parameters is not None
    mean, sd = prior.parameters["mu"], prior.parameters["sigma"]
    return _guided(name, mean, sd, constant(f"pilot_{name}", pilot), precision, np.shape(pilot))


def lee_carter(data: Table, pilot: Pilot, priors: Mapping[str, Prior]) -> Any:
    """Build the Lee-Carter model."""
    pm = import_pymc()
    years, ages = data.deaths.shape
    with pm.Model(coords={"year": data.years, "age": data.ages}) as model:
        misfit = _Misfit(data, pilot, priors)
        alpha = _fixed("alpha", priors["alpha"], pilot.values["alpha"], years * misfit.weights)
        alpha = pm.Deterministic("alpha", alpha, dims="age")

        # Coefficients on contrasts keep sum(beta) = 1.
        contrasts = cosine_basis(ages)[0][:, 1:]
        trend = constant("pilot_trend", (pilot.values["kappa"] @ cosine_basis(years)[0]) ** 2)
        precision = (trend @ misfit.information).mean()
        guess = constant("pilot_beta", pilot.values["beta"] @ contrasts)
        tilt = _guided("beta", 0, 1 / ages, guess, precision, ages - 1)
        beta = pm.Deterministic(
            "beta", 1 / ages + constant("contrasts", contrasts) @ tilt, dims="age"
        )

        information = misfit.information @ constant("pilot_loadings", pilot.values["beta"] ** 2)
        walk = _Walk(years, priors)
        drift, sigma = (priors[name].register(name) for name in ("drift", "sigma"))
        steps = walk.coefficients(
            "kappa", drift * walk.trend, sigma, pilot.values["kappa"], information
        )
        kappa = pm.Deterministic("kappa", walk.paths @ steps, dims="year")

        surface = alpha + kappa[:, None] * beta
        log_rate = misfit.added_to(surface, (kappa @ misfit.basis)[:, None] * beta)
        observe(data, log_rate, ("year", "age"), priors.get("theta"))
    return model


def dynamic_gompertz(data: Table, pilot: Pilot, priors: Mapping[str, Prior]) -> Any:
    """Build the model of a Gompertz line for each year."""
    pm = import_pymc()
    import pytensor.tensor as pt

    years = len(data.deaths)
    with pm.Model(coords={"year": data.years, "age": data.ages, "index": COMPONENTS}) as model:
        centre = constant("centre", data.centres.mean())
        ages = constant("centred_age", data.centres - data.centres.mean(), ("age",))
        misfit, walk = _Misfit(data, pilot, priors), _Walk(years, priors)
        drift, sigma = (priors[name].register(name, "index") for name in ("drift", "sigma"))
        rho = priors["correlation"].register("correlation")

        def component(name: str, mean: Any, sd: Any, loadings: Any) -> tuple[Any, Any]:
            guess, information = pilot.values[name], misfit.information @ loadings**2
            average = _fixed(
                f"mean_{name}", priors[f"mean_{name}"], guess.mean(), years * information[0]
            )
            steps = walk.coefficients(name, mean, sd, guess, information)
            return pm.Deterministic(name, average + walk.paths @ steps, dims="year"), steps - mean

        level, shocks = component("level", drift[0] * walk.trend, sigma[0], pt.ones_like(ages))
        expected = drift[1] * walk.trend + rho * sigma[1] / sigma[0] * shocks
        slope, _ = component("slope", expected, sigma[1] * pt.sqrt(1 - rho**2), ages)
        pm.Deterministic("intercept", level - centre * slope, dims="year")

        surface = level[:, None] + slope[:, None] * ages
        on_basis = (level @ misfit.basis)[:, None] + (slope @ misfit.basis)[:, None] * ages
        observe(data, misfit.added_to(surface, on_basis), ("year", "age"), priors.get("theta"))
    return model
