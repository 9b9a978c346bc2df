"""A weighted pool of models of age by year."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bayesarima.core.events import Event, Events, check_events
from bayesarima.core.model import Model
from bayesarima.core.options import Options, check_fit_options
from bayesarima.data.checks import Method, Seed, check_int, generator
from bayesarima.messages import (
    ConvergenceWarning,
    ModelWarning,
    Notice,
    recording,
    warn,
    warn_again,
)
from bayesarima.mortality.base import describe
from bayesarima.mortality.classical.estimate import SCHEMES
from bayesarima.mortality.data.table import Table, as_table
from bayesarima.mortality.dynamic import DynamicModel
from bayesarima.mortality.event_years import EventYears, check_apart
from bayesarima.mortality.fitting import fit_bound
from bayesarima.mortality.keywords import naming_keywords
from bayesarima.mortality.models.apc import APC
from bayesarima.mortality.models.dynamic_gompertz import DynamicGompertz
from bayesarima.mortality.models.lee_carter import LeeCarter
from bayesarima.mortality.notation import Cohort, Level
from bayesarima.mortality.results.averaged_fit import AveragedMortalityFit, shares
from bayesarima.mortality.results.dynamic_fit import DynamicMortalityFit
from bayesarima.mortality.suitability import has_cohorts
from bayesarima.mortality.terms.rough_events import ordinary_table
from bayesarima.sampling.containers import to_groups, to_idata
from bayesarima.sampling.convergence import convergence_problem
from bayesarima.sampling.nuts import Sampler
from bayesarima.workers import one_thread, progress

#: The weights are this much even, and for the rest inverse to the squared error of past forecasts.
_EVEN = 0.5
_LONGEST_HORIZON = 15
_UNCONVERGED_R_HAT = 1.05
_DIVERGENT = 0.01
_YOUNGEST_LINE = 30
_OF_MEMBERS = "likelihood", "priors", "misfit", "changing_drift", "index"
_TO_MEMBERS = "Give it to the members, as in AveragedMortality([ba.LeeCarter(...), ba.APC(...)])."


class Trouble(NamedTuple):
    """What went wrong with a member, and any error that says why."""

    what: str
    error: str = ""

    def __str__(self) -> str:
        return f"{self.what}: {self.error}" if self.error else self.what


def _defaults(cohorts: bool) -> list[DynamicModel]:
    """List the default members, for a table that defines cohorts or for one that does not.

    Whether the drift changes is part of the doubt. Where all members let it change, and disagree
    about it besides, the pool is too wide.
    """
    return [LeeCarter(), DynamicGompertz(changing_drift=not cohorts), APC(changing_drift=False)]


def _check_members(models: Any) -> None:
    def named(x: Any) -> str:
        return f"the class {x.__name__}" if isinstance(x, type) else f"a {type(x).__name__}"

    rule = "models must be a list of models of age by year, such as [ba.LeeCarter(), ba.APC()]"
    if not isinstance(models, list | tuple):
        raise TypeError(f"{rule}, not {named(models)}.")
    if not models:
        raise TypeError(f"{rule}, and is empty.")
    for i, model in enumerate(models):
        if not isinstance(model, DynamicModel):
            raise TypeError(f"{rule}, each of one population. models[{i}] is {named(model)}.")


def _unsuited(model: DynamicModel, data: Table) -> str | None:
    """Say why a default member should not be tried on a table."""
    if model._log_rate.factors(Cohort) and not has_cohorts(data):
        return "the groups define no cohort"
    if not model._log_rate.factors(Level) and data.ages[0] < _YOUNGEST_LINE:
        return f"its law does not describe ages below {_YOUNGEST_LINE}"
    return None


def _shared_events(models: Iterable[DynamicModel], data: Table) -> tuple[EventYears, ...]:
    """Give the events of the member with the most ages. One with fewer might find others."""
    bound = []
    with recording():
        for model in models:
            with suppress(ValueError):  # the member's own fit reports it
                bound.append(model._bind(data))
    return max(bound, key=lambda x: len(x.data.ages)).events if bound else ()


def _past_error(model: DynamicModel, data: Table) -> float:
    """Give the root mean square error in the log rate of classical forecasts from earlier years.

    There are two origins, and only the later half of each horizon counts.
    """
    data = data.cut(years=slice(np.flatnonzero(data.used.any(axis=1))[-1] + 1))
    options = {
        k: x for k, x in model._arguments.items() if k not in ("events", "likelihood", "priors")
    }
    plain = type(model)(**options)
    squares = []
    longest = min(len(data.deaths) // 2, int(_LONGEST_HORIZON // data.year_widths[0]))
    for horizon in (longest, 2 * longest // 3):
        past = data.cut(years=slice(-horizon))
        later = slice(-((horizon + 1) // 2), None)
        fit = plain.fit(past, method="mle", draws=200, random_seed=0)
        rates = fit.forecast(horizon, random_seed=0).rates()[0, :, later]
        seen = data.cut(years=later)
        deaths, exposure = (x[:, np.isin(data.ages, rates["age"])] for x in seen.counts)
        expected = exposure * np.exp(np.log(rates.to_numpy()).mean(axis=0))
        weights = deaths / (1 + 0.01 * deaths)  # a cell's chance error stops mattering below 10%
        squares.append(np.average(np.log((deaths + 0.5) / (expected + 0.5)) ** 2, weights=weights))
    return float(np.sqrt(np.mean(squares)))


def _weights(errors: pd.Series) -> pd.Series:
    """Shrink inverse squared errors toward even. A member with no error gets the others' mean."""
    skill = errors**-2.0
    skill = skill.fillna(skill.mean()).fillna(1.0)
    return _EVEN / len(skill) + (1 - _EVEN) * skill / skill.sum()


class AveragedMortality(Model):
    """Pool the forecasts of several models of age by year.

    No one model's intervals cover in every population. Half of the weight is shared evenly. The
    other half is inverse to each member's squared error when it is fitted by maximum likelihood to
    the earlier years, and forecasts up to 15 years ahead.

    Parameters
    ----------
    models : list of models, optional
        The members. By default :class:`LeeCarter`, and :class:`DynamicGompertz` and :class:`APC`
        with a constant drift, less those that do not suit the table's ages or groups. Without APC,
        dynamic Gompertz has a changing drift.
    events : "auto" or list of Event, optional
        As in :class:`LeeCarter`. All members have the same years of events.

    Examples
    --------
    >>> import bayesarima as ba
    >>> data = ba.mortality_data(ba.datasets.load("denmark"), sex="male").sel(age=slice(60, 89))
    >>> fit = ba.AveragedMortality().fit(data, method="bootstrap", replicates=40, random_seed=1)
    >>> round(float(fit.weights["weight"].sum()), 6)
    1.0
    """

    @naming_keywords(**dict.fromkeys(_OF_MEMBERS, _TO_MEMBERS))
    def __init__(
        self,
        models: Sequence[Any] | None = None,
        *,
        events: Literal["auto"] | Sequence[Event] | None = None,
    ) -> None:
        check_apart(checked := check_events(events))
        if models is not None:
            _check_members(models)
            if any(model.events for model in models):
                raise ValueError("Give events to the pool, not to a member: all must share them.")
        self._set(_arguments={"models": models and tuple(models), "events": checked})

    @property
    def events(self) -> Events:
        """The events that every member gets."""
        return self._arguments["events"]

    @property
    def models(self) -> Mapping[str, Any]:
        """The members, by name."""
        return self._members(cohorts=True)

    def _members(self, cohorts: bool) -> dict[str, DynamicModel]:
        members = self._arguments["models"] or _defaults(cohorts)
        if self.events:
            members = [type(x)(**x._arguments | {"events": self.events}) for x in members]
        kinds = [type(member).__name__ for member in members]
        counts = [kinds[: i + 1].count(kind) for i, kind in enumerate(kinds)]
        names = [f"{kind}_{n}" if n > 1 else kind for kind, n in zip(kinds, counts, strict=True)]
        return dict(zip(names, members, strict=True))

    def _lines(self) -> list[str]:
        return ["AveragedMortality, a pool of", *(describe(x).call for x in self.models.values())]

    def _suited(self, data: Table) -> tuple[dict[str, DynamicModel], dict[str, str | None]]:
        """Give the members to try on a table, and for each member any reason not to."""
        given = self._arguments["models"]
        members = self._members(has_cohorts(data))
        reasons = {name: None if given else _unsuited(x, data) for name, x in members.items()}
        return {name: x for name, x in members.items() if not reasons[name]}, reasons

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
    ) -> AveragedMortalityFit:
        """Fit and weigh the members.

        A member that fails, or whose R-hat is above 1.05, is reported and gets no weight, unless
        no member converges. One with a lesser fault is kept, with a single fit's warning.

        Parameters
        ----------
        data, method, random_seed, progressbar, tune, chains, target_accept, scheme, n_jobs, sampler
            As in :meth:`LeeCarter.fit`.
        draws, replicates : int, optional
            Those of the pool and of each member. With over two members, a classical one makes half.

        Returns
        -------
        AveragedMortalityFit
        """
        how: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "sampler": sampler}
        how |= {"target_accept": target_accept, "replicates": replicates, "scheme": scheme}
        options = check_fit_options(
            DynamicModel._nuts, SCHEMES, method, random_seed, progressbar, n_jobs, **how
        )
        table = as_table(data)
        tried, unsuited = self._suited(table)
        troubles: dict[str, Trouble | None] = {}
        fits = {}
        errors = {}
        heard = []
        events = _shared_events(tried.values(), table) if self.events else ()
        with progress("Fitting the members", len(tried), options.progressbar) as advance:
            for name, seed in zip(tried, options.seed.spawn(len(tried)), strict=True):
                model = tried[name]
                share = _share_of(options, seed, len(tried))
                with recording() as caught, one_thread():
                    try:
                        bound = model._bound_to(model._bind(table).data, events)
                        fit = fit_bound(bound, DynamicMortalityFit, share)
                        troubles[name] = _trouble(fit)
                    except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
                        fit = None
                        troubles[name] = Trouble("failed", str(error))
                heard += _of_member(name, caught, options.method)
                if fit is not None:
                    fits[name] = fit
                    errors[name] = _past_error_or_nan(model, ordinary_table(bound.data, events))
                advance(1)
        good = [name for name in fits if not troubles[name]] or list(fits)
        if not good:
            first = next(iter(tried))
            raise ValueError(f"No member could be fitted. {first} {troubles[first]}")
        members = {name: fits[name] for name in good}
        warn_again(heard)
        _warn_of_members(members, troubles)
        if len(tried) == 1 < len(unsuited):
            _warn_of_pool_of_one(good[0], unsuited)
        past_errors = pd.Series(errors, dtype=float)
        weights = pd.DataFrame({"weight": _weights(past_errors[good])}, list(unsuited))
        weights = weights.fillna(0.0).assign(past_error=past_errors).rename_axis("model")
        weights["status"] = [str(x or troubles[name] or "ok") for name, x in unsuited.items()]
        return AveragedMortalityFit._pooled(describe(self), members, weights, options)

    def prior_predictive(
        self, data: Any, *, exog: None = None, draws: int = 500, random_seed: Seed = None
    ) -> Any:
        """Draw tables of deaths from the members' priors, in even shares.

        Parameters
        ----------
        data, exog, draws, random_seed
            As in :meth:`LeeCarter.prior_predictive`.

        Returns
        -------
        ArviZ data
            ``prior`` has only each draw's ``member``.
        """
        import xarray as xr

        names = self._suited(table := as_table(data))[0]
        counts = shares(np.ones(len(names)), check_int("draws", draws, 1))
        rng = generator(random_seed)
        parts = [
            to_groups(names[name].prior_predictive(table, exog=exog, draws=count, random_seed=rng))
            for name, count in zip(names, counts, strict=True)
            if count
        ]
        deaths = xr.concat([x["prior_predictive"] for x in parts], "draw", join="inner")
        deaths = deaths.assign_coords(draw=np.arange(draws))
        member = (("chain", "draw"), np.repeat(np.arange(len(names)), counts)[None])
        prior = xr.Dataset({"member": member}, {"chain": [0], "draw": deaths["draw"]})
        observed = parts[0]["observed_data"].sel(age=deaths["age"])
        return to_idata({"prior": prior, "prior_predictive": deaths, "observed_data": observed}, {})


def _share_of(options: Options, seed: np.random.SeedSequence, members: int) -> Options:
    """Give one member's options: its own seed, no bar of its own, and fewer classical draws.

    Chains keep their length: at half of it, R-hat passes 1.01 by chance alone.
    """
    halved = members > 2 and options.method != "bayes"
    count = max(options.count // 2, 2) if halved else options.count
    return replace(options, seed=seed, progressbar=False, count=count)


def _trouble(fit: DynamicMortalityFit) -> Trouble | None:
    if fit.method != "bayes":
        return None
    r_hat = fit._convergence["r_hat"].max()
    divergent = float(fit._estimated["sample_stats"]["diverging"].mean())
    if r_hat > _UNCONVERGED_R_HAT or divergent > _DIVERGENT:
        return Trouble(f"did not converge (R-hat {r_hat:.3f}, {divergent:.1%} divergent)")
    return None


def _of_member(name: str, caught: list[Notice], method: str) -> list[Notice]:
    """Give the warnings that the pool passes on. It judges the members' chains itself."""
    passed = []
    for notice in caught:
        of_convergence = notice.category == ConvergenceWarning.__name__
        if of_convergence and method == "bayes":
            continue
        if notice.key == "open_group":
            more = f"{name} cannot fit it, and the pool has only the ages of all members."
            notice = notice._replace(cause=f"{notice.cause} {more}")
        elif of_convergence:
            notice = notice._replace(cause=f"{notice.cause} This is in the pool's member {name}.")
        passed.append(notice)
    return passed


def _warn_of_members(
    kept: Mapping[str, DynamicMortalityFit],
    troubles: Mapping[str, Trouble | None],
) -> None:
    """Name the members that are left out, and warn of the others as a single fit would."""
    for name, trouble in troubles.items():
        if trouble:
            fate = (
                "but is kept, as none converged" if name in kept else "and is left out of the pool"
            )
            warn(
                f"The member {name} {trouble.what}, {fate}. {trouble.error}".strip(),
                ModelWarning,
                key="member_in_trouble",
            )
        elif kept[name].method == "bayes":
            fit = kept[name]
            if problem := convergence_problem(fit._convergence, fit._estimated["sample_stats"]):
                cause = f"{problem.cause} This is in the pool's member {name}."
                problem._replace(cause=cause).give()


def _warn_of_pool_of_one(name: str, unsuited: Mapping[str, str | None]) -> None:
    reasons = "; ".join(f"{other}, as {reason}" for other, reason in unsuited.items() if reason)
    warn(
        f"This pool is {name} alone, so its intervals hold no doubt about the model. It leaves "
        f"out {reasons}.",
        ModelWarning,
        key="pool_of_one",
        remedy=f"Give single ages and years, or ages from {_YOUNGEST_LINE} up.",
    )


def _past_error_or_nan(model: DynamicModel, data: Table) -> float:
    with recording():
        try:
            return _past_error(model, data)
        except (ValueError, ZeroDivisionError):  # too few years or deaths for a classical fit
            return np.nan
