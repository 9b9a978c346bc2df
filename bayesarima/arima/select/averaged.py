"""The Bayesian average over orders and differencing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesarima.arima import orders as limits
from bayesarima.arima.departures import Errors, Volatility, named_spells
from bayesarima.arima.estimate.options import check_options
from bayesarima.arima.fitting import exact_parameters, warn_of_many_regressors, warn_of_ties
from bayesarima.arima.observations import Observations, Transform, check_transform
from bayesarima.arima.parameters import DrawsByModel, Parameters
from bayesarima.arima.priors import SeriesPriors
from bayesarima.arima.results.averaged_fit import AveragedFit, Safeguards, pooled
from bayesarima.arima.results.replicates import as_group, whole_series
from bayesarima.arima.select import robust
from bayesarima.arima.select.auto import optional_int, season_of
from bayesarima.arima.select.candidates import (
    NEGLIGIBLE,
    list_candidates,
    power_of_evidence,
    systematic,
    weigh,
)
from bayesarima.arima.select.search import find_exact
from bayesarima.arima.shocks import Normal
from bayesarima.arima.specification import Specification, check_departures
from bayesarima.core.events import Event
from bayesarima.core.options import Options
from bayesarima.data.checks import Seed, check_int, check_number, generator
from bayesarima.data.scales import Pivoted
from bayesarima.messages import ConvergenceWarning, ModelWarning, keeping_filters, warn
from bayesarima.sampling.containers import Groups
from bayesarima.sampling.graphs import check_prior_draws
from bayesarima.sampling.nuts import Sampler
from bayesarima.workers import progress

_LOTS = 400


class AveragedARIMA(Specification):
    """Average ARIMA models of several orders and differencings, by their marginal likelihoods.

    The candidates have the likelihood and the default priors of :class:`ARIMA`. They take up to two
    differences in all, with a mean where there is none, and with and without a drift where there is
    one. Each differencing is equally likely beforehand. Within it, each plain MA term makes a
    candidate 3 times as likely, and a drift twice. These odds and the default tempering were tuned
    on the M3 competition's data.

    Parameters
    ----------
    period : int, optional
        The seasonal period, or 1 for no season; by default read from the index. Seasonal
        candidates need two periods of data.
    d, seasonal_d : int, optional
        Fix the differencing, instead of averaging over it.
    max_d : int, default 2
        The most plain differences: 0, 1 or 2.
    max_order : int, default 3
        The largest p + q.
    max_seasonal_order : int, default 1
        The largest P, and the largest Q.
    tempering : "auto" or float, default "auto"
        The power of the marginal likelihood. 1 gives plain posterior probabilities, which
        assume that one candidate is true. Less spreads the weight, and forecasts real series
        better. ``"auto"`` is ``n / (n + 70)`` for n observations.
    transform : {None, "log", "log1p", "auto", "average"}, float or Bounded, optional
        As in :class:`ARIMA`. With ``"average"`` the weights also cover the square root and the
        logarithm, if the series is positive, and trends are shrunk.
    events : "auto" or list of Event, optional
        As in :class:`ARIMA`. All candidates have the same events.
    errors : {"normal", "student_t", "average"}, default "normal"
        The law of the shocks. With ``"average"`` the weights cover both.
    volatility : {"constant", "changing", "average"}, default "constant"
        Their scale over time. With ``"average"`` the weights cover both.

    References
    ----------
    Hoeting, Madigan, Raftery and Volinsky (1999). Bayesian model averaging: A tutorial.
    *Statistical Science* 14(4), 382-417.

    Vehtari, Simpson, Gelman, Yao and Gabry (2024). Pareto smoothed importance sampling. *Journal
    of Machine Learning Research* 25(72), 1-58.

    Examples
    --------
    >>> import bayesarima as ba
    >>> fit = ba.AveragedARIMA().fit(ba.datasets.load("nile"), random_seed=1)
    >>> fit.forecast(10, random_seed=1).to_frame().shape
    (10, 7)
    """

    def __init__(
        self,
        period: int | None = None,
        *,
        d: int | None = None,
        seasonal_d: int | None = None,
        max_d: int = 2,
        max_order: int = 3,
        max_seasonal_order: int = 1,
        tempering: Literal["auto"] | float = "auto",
        transform: Transform | Literal["average"] = None,
        events: Literal["auto"] | Sequence[Event] | None = None,
        errors: Errors | Literal["average"] = "normal",
        volatility: Volatility | Literal["average"] = "constant",
    ) -> None:
        if tempering != "auto" and check_number("tempering", tempering, 0) > 1:
            raise ValueError(f"tempering must be at most 1, the neutral value, not {tempering!r}.")
        arguments = {
            "period": optional_int("period", period, 1, limits.MAX_PERIOD),
            "d": optional_int("d", d, 0, 2),
            "seasonal_d": optional_int("seasonal_d", seasonal_d, 0, 1),
            "max_d": check_int("max_d", max_d, 0, 2),
            "max_order": check_int("max_order", max_order, 0, 8),
            "max_seasonal_order": check_int("max_seasonal_order", max_seasonal_order, 0, 2),
            "tempering": tempering if tempering == "auto" else float(tempering),
            "transform": check_transform(transform, True),
        } | check_departures(events, errors, volatility, True)
        self._set(_arguments=arguments)

    @property
    def period(self) -> int | None:
        """The seasonal period, or ``None`` where it is read from the index."""
        return self._arguments["period"]

    @property
    def tempering(self) -> Literal["auto"] | float:
        """The power of the evidence in the weights, as it was given."""
        return self._arguments["tempering"]

    def fit(
        self,
        data: Any,
        *,
        exog: Any = None,
        method: Literal["bayes"] = "bayes",
        random_seed: Seed = None,
        progressbar: bool = True,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        target_accept: float | None = None,
        n_jobs: int | None = None,
        sampler: Sampler = "auto",
    ) -> AveragedFit:
        """Weigh the candidates, and draw from their average.

        Each candidate gets a Laplace approximation, corrected by Pareto-smoothed importance
        sampling. Where that fails its check, the candidate is sampled by NUTS.

        Parameters
        ----------
        data, exog, random_seed, progressbar
            As in :meth:`ARIMA.fit`.
        method : {"bayes"}
            The only method; :class:`AutoARIMA` has the others.
        draws, chains : int, optional
            The shape of the draws, by default 4 x 1,000. They are not Markov chains.
        tune, target_accept, n_jobs, sampler : optional
            For those candidates that need NUTS.

        Returns
        -------
        AveragedFit
        """
        if method != "bayes":
            raise ValueError(
                f"AveragedARIMA has only method='bayes', not {method!r}. "
                "Use AutoARIMA for maximum likelihood, the bootstrap or conformal intervals."
            )
        nuts = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        options = check_options(method, random_seed, progressbar, n_jobs, sampler=sampler, **nuts)
        with keeping_filters():
            return self._fit(self._prepare(Observations.read(data, exog)), options)

    def _fit(self, observations: Observations, options: Options) -> AveragedFit:
        rows, parts, table = self._average(observations, options)
        period, count = season_of(observations, self._arguments), observations.observed
        if period > 1 and count < 2 * period and table["prior"].any() and not table["D"].any():
            warn(
                f"{count} observations are too few for a season of {period}, which needs "
                f"{2 * period}, so no candidate is seasonal, and a season is mistaken for a trend.",
                ModelWarning,
                key="short_for_season",
                remedy="Pass period=1, with any season as ba.fourier terms in exog.",
            )
        warn_of_many_regressors(max((part for _, part in parts), key=len).structure, observations)
        guards = self._safeguards(period)
        chains = options.nuts.chains
        return AveragedFit(self, observations, rows, parts, table, chains, guards)._checked()

    def _safeguards(self, period: int) -> Safeguards:
        """What the forecasts add to the candidates' own."""
        return Safeguards(period=period, follows_ties=self.errors == "average")

    def _prior_draws(self, data: Any, exog: Any, draws: Any, random_seed: Seed) -> Groups:
        seen, rng = self._prepare(Observations.read(data, exog)), generator(random_seed)
        count, period = check_prior_draws(draws, len(seen)), season_of(seen, self._arguments)
        if groups := self._screened(seen, period, lambda share: None):
            parts = list(robust.prior_parts(groups, self._arguments, count, rng))
        else:
            parts = self._plain_prior(seen, period, count, rng)
        series = whole_series(parts, seen, Normal(), rng, own_events=False)
        return seen.groups() | {
            "prior": pooled(parts, seen.coding.names, chain=range(1), draw=range(count)),
            "prior_predictive": as_group(series, 1, seen.times),
        }

    def _plain_prior(
        self, seen: Observations, period: int, count: int, rng: np.random.Generator
    ) -> DrawsByModel:
        candidates = list_candidates(seen, period, self._arguments, lambda share: None)
        owners = rng.permutation(systematic(np.array([c.prior for c in candidates]), count, rng))
        parts = []
        for i, size in zip(*np.unique(owners, return_counts=True), strict=True):
            priors, structure = (
                SeriesPriors.resolve(candidates[i].design, {}),
                candidates[i].structure,
            )
            parts.append((np.flatnonzero(owners == i), priors.draw_defaults(structure, size, rng)))
        return parts

    def _screened(
        self, data: Observations, period: int, advance: Callable[[float], None]
    ) -> list[list[robust.Cell]]:
        """Screen the candidates, unless they are all plain ones on one scale."""
        pilot = robust.best_pilot(data, period, self._arguments)
        laws = robust.laws_of(data, period, self._arguments)
        if self.transform != "average" and not any(laws) and not (pilot and pilot.spells):
            return []
        warn_of_ties(laws[-1], data, period)
        return robust.list_cells(data, period, self._arguments, pilot, advance)

    def _prepare(self, data: Observations) -> Observations:
        return self._transformed(data, season_of(data, self._arguments))

    def _posterior(self, data: Observations, options: Options) -> tuple[DrawsByModel, list[float]]:
        """Sample again from checked, transformed data. Each part has a log evidence beside it."""
        rows, parts, table = self._average(data, options)
        return parts, table["log_evidence"][rows].tolist()

    def _power(self, data: Observations) -> float:
        """The power of the evidence in the parts' weights."""
        return power_of_evidence(self.tempering, data)

    def _exact(self, data: Observations, period: int, count: int) -> Parameters | None:
        """Give the parameters that continue a series with no noise, on any scale of the average."""
        for own, _ in robust.every_scale(data, self._arguments):
            if exact := find_exact(own, period):
                scale = own.scale if isinstance(own.scale, Pivoted) else None
                return exact_parameters(*exact, count, scale)
        return None

    def _average(
        self, data: Observations, options: Options
    ) -> tuple[list[int], DrawsByModel, pd.DataFrame]:
        """Give the table of weights, after the rows of it that have draws and those draws."""
        period, count = season_of(data, self._arguments), options.count
        if isinstance(self.events, tuple) and named_spells(self.events, data):
            exact = None
        else:
            exact = self._exact(data, period, count)
        if exact is not None:
            numbers = {"weight": 1.0, "prior": np.nan, "log_evidence": np.inf}
            numbers |= {"pareto_k": np.nan, "ess": np.nan}
            table = pd.DataFrame([exact.structure.columns() | numbers | {"method": "exact"}])
            if exact.scale:
                table["lambda"] = exact.scale.lam
            return [0], [(np.arange(count), exact)], table
        rng, power = np.random.default_rng(options.seed), self._power(data)
        with progress("Averaging", 100, options.progressbar) as advance:
            if groups := self._screened(data, period, lambda x: advance(40 * x)):
                candidates = robust.sample_candidates(groups, power, rng)
            else:
                candidates = list_candidates(
                    data, period, self._arguments, lambda x: advance(40 * x)
                )
            weights = weigh(candidates, power)
            # A correction moves the weights, and may bring further candidates into play.
            # A sample of candidates is rougher than Laplace's approximation, so it keeps that.
            while not groups and (
                rough := [
                    (candidate, weight)
                    for candidate, weight in zip(candidates, weights, strict=True)
                    if weight > NEGLIGIBLE and candidate.score.method == "laplace"
                ]
            ):
                for candidate, weight in rough:
                    candidate.correct(int(weight * count), options.nuts, rng)
                    advance(60 / len(candidates))
                weights = weigh(candidates, power)
        order = np.argsort(-weights, kind="stable")
        candidates, weights = [candidates[i] for i in order], weights[order]
        # Draws are shared out in small lots, which spares most of the lightest candidates.
        lot = -(-count // _LOTS)
        lots = systematic(weights, -(-count // lot), rng)
        owners = rng.permutation(np.repeat(lots, lot))[:count]
        places = {i: np.flatnonzero(owners == i) for i in np.unique(owners)}
        parts = [(at, candidates[i].draw(len(at), options.nuts, rng)) for i, at in places.items()]
        doubtful = [not all(integral.trusted for integral in c.integrals) for c in candidates]
        if weights[doubtful].sum() > (0.25 if groups else 0.05):
            warn(
                f"Candidates with {weights[doubtful].sum():.0%} of the weight, first "
                f"{candidates[doubtful.index(True)].structure}, failed the checks of "
                f"{'their sampling' if groups else 'both importance sampling and NUTS'}. "
                "Raise draws and tune, or lower max_order.",
                ConvergenceWarning,
                key="doubtful_candidates",
            )
        table = pd.DataFrame([c.row(w) for c, w in zip(candidates, weights, strict=True)])
        if self.transform != "average":
            table = table.drop(columns="lambda", errors="ignore")
        return list(places), parts, table


class RobustARIMA(AveragedARIMA):
    """Forecast a series that may have shocks in it, with nothing to choose.

    This is :class:`AveragedARIMA` with all its choices averaged over, and with its events found
    automatically. The fit says what it found, and ``fit.events`` has the details.

    Its forecasts allow for more noise just after a large event. A series that was never negative
    is kept at 0 or above, unless ``transform`` is ``None``.

    Parameters
    ----------
    period, d, seasonal_d, max_d, max_order, max_seasonal_order, tempering
        As in :class:`AveragedARIMA`.
    transform, errors, volatility : default "average"
        As in :class:`AveragedARIMA`.
    events : "auto", list of Event or None, default "auto"
        As in :class:`ARIMA`.

    Examples
    --------
    >>> import bayesarima as ba
    >>> y = ba.datasets.load("nile").astype(float)
    >>> y.iloc[60] = 3000
    >>> ba.RobustARIMA().fit(y, random_seed=1).events["kind"].tolist()
    ['passing']
    """

    def __init__(
        self,
        period: int | None = None,
        *,
        d: int | None = None,
        seasonal_d: int | None = None,
        max_d: int = 2,
        max_order: int = 3,
        max_seasonal_order: int = 1,
        tempering: Literal["auto"] | float = "auto",
        transform: Transform | Literal["average"] = "average",
        events: Literal["auto"] | Sequence[Event] | None = "auto",
        errors: Errors | Literal["average"] = "average",
        volatility: Volatility | Literal["average"] = "average",
    ) -> None:
        super().__init__(
            period,
            d=d,
            seasonal_d=seasonal_d,
            max_d=max_d,
            max_order=max_order,
            max_seasonal_order=max_seasonal_order,
            tempering=tempering,
            transform=transform,
            events=events,
            errors=errors,
            volatility=volatility,
        )
        # The defaults here differ, so a saved model must state all three.
        self._arguments.update(events=self.events, errors=errors, volatility=volatility)

    def _safeguards(self, period: int) -> Safeguards:
        guards = super()._safeguards(period)
        return replace(guards, nonnegative=self.transform is not None, aftermath=True)
