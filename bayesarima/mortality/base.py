"""What the mortality models share: their options, their priors, and the three ways to fit."""

from abc import abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.core.model import Model
from bayesarima.core.options import Options, check_fit_options
from bayesarima.core.own_draws import REMEDY, checked_draws
from bayesarima.core.parameters import POSITIVE, Parameter, log_normal
from bayesarima.core.priors import Prior, check_priors, sharing_key, warn_of_conflict
from bayesarima.data.checks import (
    Method,
    Seed,
    check_cells,
    check_choice,
    generator,
)
from bayesarima.kernels.jit import Floats
from bayesarima.messages import DataWarning, keeping_filters, warn
from bayesarima.mortality.classical.estimate import SCHEMES, as_groups
from bayesarima.mortality.data.table import Table, as_table
from bayesarima.mortality.processes.process import Estimates
from bayesarima.mortality.results.fit import MortalityFit
from bayesarima.sampling.containers import to_groups, to_idata
from bayesarima.sampling.convergence import warn_if_unconverged
from bayesarima.sampling.graphs import (
    check_prior_draws,
    log_prior,
    sample_prior,
    with_fixed_priors,
)
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import NutsSettings, Sampler
from bayesarima.sampling.sample import Posterior, sample_posterior
from bayesarima.workers import one_thread

LIKELIHOODS = ("poisson", "negative_binomial")
_THETA = Parameter(
    "theta",
    (),
    log_normal(400, 2.5),
    POSITIVE,
    "variance of deaths is mean + mean^2 / theta",
    skewed=True,
)
# A variable that only some models have gives away the draws of another.
_OPTIONAL = (
    "theta",
    "makeham",
    "misfit",
    "drift",
    "drift_change",
    "ar",
    "ma",
    "beta",
    "gamma",
    "event_effect",
)
_Fit = TypeVar("_Fit", bound=MortalityFit)


def _label(parameter: Parameter) -> str:
    """Name what a prior is on. That of an index is on its mean."""
    return f"mean_{parameter.name}" if parameter.dims == ("year",) else parameter.name


class MortalityModel(Model, Generic[_Fit]):
    """Base class of the laws of one period and the models of age by year."""

    _fit_class: type[_Fit]
    _nuts: ClassVar[NutsSettings]
    #: The free variables that are many and already well scaled, and so are not whitened.
    _scaled: ClassVar[tuple[str, ...]] = ()
    #: The variables that ``_complete`` adds.
    _derived: ClassVar[tuple[Parameter, ...]] = ()

    def _freeze(self, priors: Any, likelihood: str, **options: Any) -> None:
        options["likelihood"] = check_choice("likelihood", likelihood, LIKELIHOODS)
        self._set(_arguments=options)
        coords = self._coords(None)
        # The priors of an ARIMA index's coefficients are given to that model.
        own = (
            x
            for x in self._parameters(None)
            if x.prior and not x.fixed and x.name not in ("ar", "ma")
        )
        shapes = {x.name: tuple(len(coords[dim]) for dim in x.dims if dim in coords) for x in own}
        options["priors"] = check_priors(priors, shapes)
        for name, prior in self.priors.items():
            if prior.shape not in ((), shapes[name]):
                raise ValueError(
                    f"priors[{name!r}] has shape {prior.shape}, and the parameter has shape "
                    f"{shapes[name]}. Give one distribution for each of its elements."
                )

    @abstractmethod
    def _rate_parameters(self, data: Table | None) -> list[Parameter]:
        """The variables of the posterior, but for theta. Without data, priors mean nothing."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The model of the rates, in lines of text."""

    @abstractmethod
    def _prepare(self, data: Table) -> Table:
        """Check that the data suit the model."""

    @abstractmethod
    def _log_rates(self, values: Mapping[str, Floats], data: Table) -> Floats:
        """Log rates without any misfit, by the leading axes of ``values``, year and age."""

    @abstractmethod
    def _free_parameters(self, data: Table) -> int:
        """The number of parameters of those rates."""

    @abstractmethod
    def _pymc_model(self, data: Table) -> Any:
        """Make the PyMC model."""

    @abstractmethod
    def _start(self, built: Any, data: Table) -> dict[str, Any]:
        """Values near the posterior, from which the sampler sets out."""

    @abstractmethod
    def _classical(self, data: Table, options: Options) -> tuple[Estimates, dict[str, Any]]:
        """Fit by maximum likelihood or the bootstrap, and report how it went."""

    def _coords(self, data: Table | None) -> dict[str, Any]:
        """The labels of the variables' dimensions."""
        return {}

    def _layout(self, data: Table) -> list[Any]:
        """What of the data, beyond their values and lengths, changes the compiled graph."""
        return [spell.kind == "fading" for spell in data.spells]

    def _free_variables(self, draws: Mapping[str, Floats], data: Table) -> dict[str, Any]:
        """The free variables of the PyMC model that are not among the draws."""
        return {}

    def _complete(self, posterior: xr.Dataset) -> xr.Dataset:
        """Add the variables that follow from those of the PyMC model."""
        return posterior

    def _parameters(self, data: Table | None) -> list[Parameter]:
        found = self._rate_parameters(data) + [_THETA] * self._overdispersed + [*self._derived]
        return sorted(found, key=lambda x: len(x.dims) > 1)

    def _build(self, data: Table) -> Any:
        with building(), one_thread():
            return self._pymc_model(data)

    def _log_prior(self, posterior: xr.Dataset, data: Table) -> xr.Dataset:
        """The density of the priors in the table. Those of latent terms follow from these."""
        latent = [name for name in posterior if str(name).endswith(("_raw", "_noise"))]
        density = log_prior(self._build(data), posterior.drop_vars(latent))
        for x in self._parameters(data):
            if x.fixed and x.prior and x.prior.parameters:
                value = posterior[x.name].mean([dim for dim in x.dims if dim == "year"])
                mu, sigma = (np.array(x.prior.parameters[key]) for key in ("mu", "sigma"))
                density[_label(x)] = (
                    -(((value - mu) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)) / 2
                )
        return density

    @property
    def _overdispersed(self) -> bool:
        return self.likelihood != "poisson"

    @property
    def likelihood(self) -> str:
        """The distribution of deaths: ``"poisson"`` or ``"negative_binomial"``."""
        return self._arguments["likelihood"]

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The priors that replace the defaults."""
        return MappingProxyType(self._arguments["priors"])

    def _read(self, data: Any) -> Table:
        table = as_table(data)
        if not table.counts[0].any():
            raise ValueError(
                "data has no deaths in any cell with exposure. Select other ages or years."
            )
        left_out = np.argwhere(~table.used)
        prepared = self._prepare(table)
        if len(left_out):
            warn(
                f"{len(left_out)} of {table.used.size} cells have zero or missing exposure, or "
                "missing deaths, and are left out of the likelihood; the first is "
                f"{table.cell(*left_out[0])}.",
                DataWarning,
                key="cells_left_out",
            )
        return prepared

    def prior_table(self, data: Any) -> pd.DataFrame:
        """Tabulate the priors that a Bayesian fit to these data would use.

        Parameters
        ----------
        data : xarray.Dataset, pandas.DataFrame or path-like
            Deaths and exposures, as for :meth:`fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, with its ``prior``, its ``source`` (``"default"`` or
            ``"user"``) and its ``meaning``.
        """
        given = self._given_priors()
        rows = {
            _label(x): (
                repr(given.get(x.name, x.prior)),
                "user" if x.name in given else "default",
                x.meaning + "; fixed" * x.fixed,
            )
            for x in self._parameters(self._read(data))
            if x.prior
        }
        columns = ["prior", "source", "meaning"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("parameter")

    def build(self, data: Any) -> Any:
        """Make the PyMC model that ``method="bayes"`` samples.

        Parameters
        ----------
        data : xarray.Dataset, pandas.DataFrame or path-like
            Deaths and exposures, as for :meth:`fit`.

        Returns
        -------
        pymc.Model
            A new model whose observed variable is ``deaths``. Sample it as you like, and give
            the result to :meth:`from_idata`.
        """
        return with_fixed_priors(self._build(self._read(data)))

    def prior_predictive(
        self, data: Any, *, exog: None = None, draws: int = 500, random_seed: Seed = None
    ) -> Any:
        """Draw parameters from the priors, and a table of deaths from each draw.

        Parameters
        ----------
        data : xarray.Dataset, pandas.DataFrame or path-like
            Deaths and exposures, as for :meth:`fit`. They give the ages, years and exposures.
        exog : None
            Mortality models have no regressors.
        draws : int, default 500
            The number of draws.
        random_seed : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ArviZ data
            ``prior``, and ``deaths`` in ``prior_predictive`` and ``observed_data``.
        """
        if exog is not None:
            raise ValueError(f"{type(self).__name__} has no regressors. Leave out exog.")
        table = self._read(data)
        count = check_prior_draws(draws, table.deaths.size)
        groups = sample_prior(self._build(table), count, random_seed)
        deaths = groups["prior_predictive"]["deaths"]
        used = table.used.reshape(deaths.shape[2:])
        deaths.values[..., ~used] = np.nan
        observed = deaths[0, 0].reset_coords(drop=True).copy(data=table.deaths.reshape(used.shape))
        groups["prior"] = self._complete(
            groups["prior"][[x.name for x in self._parameters(table) if x.name in groups["prior"]]]
        )
        return to_idata(groups | {"observed_data": observed.to_dataset()}, {})

    def from_idata(self, idata: Any, data: Any) -> _Fit:
        """Make a fit of draws that you sampled from :meth:`build`.

        Parameters
        ----------
        idata : ArviZ data
            What ``pm.sample`` returned.
        data : xarray.Dataset, pandas.DataFrame or path-like
            The data that the model was built on.

        Returns
        -------
        GompertzFit or DynamicMortalityFit
        """
        table = self._read(data)
        own = [x for x in self._parameters(table) if x not in self._derived]
        coords = {k: len(x) if k.endswith("_lag") else x for k, x in self._coords(table).items()}
        groups = checked_draws(idata, own, coords, _OPTIONAL)
        for group, name in (("observed_data", "deaths"), ("constant_data", "exposure")):
            seen, given = to_groups(idata).get(group, xr.Dataset()).get(name), getattr(table, name)
            if seen is not None and (
                seen.size != given.size
                or not np.allclose(
                    seen.to_numpy().reshape(given.shape)[table.used], given[table.used]
                )
            ):
                raise ValueError(f"idata was sampled with other {name} than data has. {REMEDY}")
        groups["posterior"] = self._complete(groups["posterior"])
        return self._fit_class(self, table, "bayes", groups, {})._checked()

    def fit(
        self,
        data: Any,
        *,
        method: Method = "bayes",
        random_seed: Seed = None,
        progressbar: bool = True,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        replicates: int | None = None,
        scheme: str | None = None,
        n_jobs: int | None = None,
        sampler: Sampler = "auto",
    ) -> _Fit:
        """Fit the model to deaths and exposures.

        Parameters
        ----------
        data : xarray.Dataset, pandas.DataFrame or path-like
            What :func:`read_hmd` or :func:`mortality_data` gives, or what the latter takes. Cells
            with zero or missing exposure, or missing deaths, are left out with a warning.
        method : {"bayes", "mle", "bootstrap"}, default "bayes"
            NUTS, maximum likelihood, or maximum likelihood on bootstrap replicates.
        random_seed : int or numpy.random.Generator, optional
            Makes the draws repeatable, whatever ``n_jobs`` is.
        progressbar : bool, default True
            Whether to show progress.
        draws : int, optional
            For Bayes, draws in each chain (1,000). For maximum likelihood, draws from the
            asymptotic normal (4,000).
        tune, chains : int, optional
            For Bayes, warm-up steps in each chain (400) and the number of chains (4).
        target_accept : float, optional
            For Bayes: 0.9 for one period, and at least 0.8 for dynamic models. Raise it if
            transitions diverge.
        replicates : int, optional
            For the bootstrap (1,000).
        scheme : {"residual", "residual_fitted", "parametric"}, optional
            For the bootstrap. ``"residual"``, the default, resamples deviance residuals, holds
            the observed count and solves for the fitted one. ``"residual_fitted"`` holds the
            fitted count and solves for the observed one, as StMoMo does. ``"parametric"`` redraws
            counts from the fitted distribution.
        n_jobs : int, optional
            Workers for the bootstrap, as in joblib (1), or the chains that run at once
            (one on each core, or 1 with ``sampler="pymc"``).
        sampler : {"auto", "pymc"}, default "auto"
            ``"auto"`` runs nutpie on the compiled model, whitened at its mode. ``"pymc"`` is plain
            ``pm.sample`` on the model of ``build``: the same posterior, much more slowly.

        Returns
        -------
        GompertzFit or DynamicMortalityFit

        Warns
        -----
        ModelWarning
            If deaths vary much more than the Poisson distribution allows, or a few extreme years
            or cells dominate the fit.
        """
        given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        options = check_fit_options(
            self._nuts,
            SCHEMES,
            method,
            random_seed,
            progressbar,
            n_jobs,
            replicates=replicates,
            scheme=scheme,
            sampler=sampler,
            **given,
        )
        # One thread fixes the order of sums, and so gives a seed the same numbers anywhere.
        with keeping_filters(), one_thread():
            return self._fit(self._read(data), options)

    def _fit(self, data: Table, options: Options) -> _Fit:
        remedy = "Use fewer draws or replicates, or fewer ages or years."
        check_cells("The draws of the rates", options.count * data.deaths.size, remedy)
        if options.method != "bayes":
            return self._fit_classically(data, options)._checked()
        built = self._build(data)
        names = [x.name for x in self._parameters(data) if x.name in built]
        given = self._given_priors()
        posterior = Posterior(
            built,
            names,
            start=self._start(built, data),
            large=bool(self._scaled),
            scaled=self._scaled,
            key=sharing_key(given, self, *self._layout(data)),
        )
        rng = generator(options.seed)
        groups = sample_posterior(posterior, options.nuts, rng, options.progressbar)
        groups["posterior"] = self._complete(groups["posterior"])
        fit = self._fit_class(self, data, "bayes", groups, {})
        warn_of_conflict(given, fit._ranges(name for name in given if name in names).items())
        warn_if_unconverged(fit._convergence, groups["sample_stats"])
        return fit._checked()

    def _fit_classically(self, data: Table, options: Options) -> _Fit:
        found, report = self._classical(data, options)
        groups = as_groups(found, self._parameters(data), self._coords(data))
        return self._fit_class(self, data, options.method, groups, report)

    def _to_json(self) -> dict[str, Any]:
        name, options = super()._to_json().values()
        if type(self) is not self._classes[name]:
            raise TypeError(f"{type(self).__name__} is your own class, which a file cannot hold.")
        return {"name": name, "priors": options.pop("priors"), "options": options}

    def _name(self, method: str = "bayes") -> str:
        unused = ["priors", *["misfit", "changing_drift"] * (method != "bayes")]
        shown = {k: x for k, x in self._arguments.items() if k not in unused}
        words = (f"{k}={getattr(x, '_structure', None) or repr(x)}" for k, x in shown.items())
        return f"{type(self).__name__}({', '.join(words)})"

    def _lines(self) -> list[str]:
        deaths = "Poisson(exposure x rate)"
        if self._overdispersed:
            deaths = "NegativeBinomial(exposure x rate, theta)"
        priors = [f"{name} ~ {prior!r}" for name, prior in self._given_priors().items()]
        return [self._name(), f"deaths ~ {deaths}", *self._equations(), *priors]
