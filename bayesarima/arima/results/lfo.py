"""Leave-future-out cross-validation by Pareto-smoothed importance sampling."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters, gather
from bayesarima.arima.results import predict
from bayesarima.arima.shocks import ShockLaw
from bayesarima.core.tables import Printed
from bayesarima.data.checks import Seed, check_flag, check_int, generator
from bayesarima.kernels.jit import Floats
from bayesarima.messages import ModelWarning, warn
from bayesarima.sampling.importance import log_sum_exp, pareto_smooth
from bayesarima.workers import progress


def _standard_error(terms: Floats, horizon: int) -> float:
    """Give the standard error of a sum whose neighbouring terms share ``horizon - 1`` points."""
    return float(np.sqrt(horizon * len(terms) * terms.var(ddof=1))) if len(terms) > 1 else np.nan


@dataclass(frozen=True, repr=False, eq=False)
class LeaveFutureOut(Printed):
    """The result of ``fit.lfo``.

    Attributes
    ----------
    elpd, se : float
        The sum of the log predictive densities, and its standard error.
    refits : int
        The number of fits that it took, the first included.
    horizon : int
        The number of points in each prediction.
    pointwise : pandas.DataFrame
        By the first time predicted: the ``observed`` value, ``elpd``, ``pareto_k`` of the
        reweighting, and whether the model was ``refitted`` instead.
    """

    elpd: float
    se: float
    refits: int
    horizon: int
    pointwise: pd.DataFrame

    def _lines(self) -> list[str]:
        return [
            f"Leave-future-out ELPD {self.elpd:.2f} (s.e. {self.se:.2f})",
            f"{len(self.pointwise)} predictions of {self.horizon} step(s); {self.refits} fit(s)",
        ]


class Refitter(NamedTuple):
    """What leave-future-out needs of a model."""

    #: Chooses the transform for some data.
    prepare: Callable[[Observations], Observations]
    #: Samples from prepared data, and gives each model's draws and log evidence.
    posterior: Callable[[Observations, np.random.Generator], tuple[DrawsByModel, list[float]]]
    #: Gives the power of the evidence in the models' weights.
    power: Callable[[Observations], float]
    law: ShockLaw
    #: Whether its orders were chosen on the whole series.
    searched: bool
    #: The first steps of its events, which only a refit can take in.
    starts: list[int]


def _terms(parts: DrawsByModel, data: Observations, law: ShockLaw) -> Floats:
    """Give each draw's one-step log densities in the data's units; 0 where there is none."""

    def one_model(places: Any, parameters: Parameters) -> Floats:
        terms, steps = predict.scored_terms(parameters, data, law)
        out = np.zeros((len(parameters), len(data)))
        if np.isinf(data.log_slopes[steps]).any():
            raise ValueError(
                f"lfo needs a density in the data's units, and a Box-Cox lambda of {data.lam:g} "
                "has none at 0. Use transform='log1p', or ba.backtest."
            )
        out[:, steps] = terms + data.log_slopes[steps]
        return out

    return gather(parts, one_model)


def _carried_on(parts: DrawsByModel, data: Observations, law: ShockLaw, origin: int) -> Floats:
    """Give the terms from an origin inside an event, which goes on as it does in a forecast."""
    seen = int(np.flatnonzero(~np.isnan(data.values[:origin]))[-1]) + 1
    parts = [(at, replace(x, departures=replace(x.departures, origin=seen))) for at, x in parts]
    return _terms(parts, data, law)[:, origin:]


def _tempered(
    ratios: Floats, parts: DrawsByModel, evidence: list[float], old: float, new: float
) -> Floats:
    """Let new points move the weights between models only as far as a refit would."""
    for (places, _), before in zip(parts, evidence, strict=True):
        gain = log_sum_exp(ratios[places]) - np.log(len(places))
        ratios[places] += new * (before + gain) - old * before - gain
    return ratios


def leave_future_out(
    model: Refitter,
    whole: Observations,
    initial: int | None,
    horizon: int,
    k_threshold: float,
    random_seed: Seed,
    progressbar: bool,
) -> LeaveFutureOut:
    """Run ``fit.lfo``."""
    horizon = check_int("horizon", horizon, 1, len(whole) - 2)
    initial = len(whole) // 2 if initial is None else initial
    initial = check_int("initial", initial, 1, len(whole) - horizon)
    if not isinstance(k_threshold, numbers.Real) or not k_threshold <= 1:
        raise ValueError(f"k_threshold must be a number of at most 1, not {k_threshold!r}.")
    rng, rows = generator(random_seed), {}
    origins = [t for t in range(initial, len(whole) - horizon + 1) if not np.isnan(whole.values[t])]
    if not origins:
        raise ValueError(f"Nothing is observed after initial={initial}. Use a smaller value.")
    if model.searched:
        warn(
            "This model's orders and transform were chosen on the whole series, so its ELPD is "
            "optimistic. ba.backtest repeats the choice at each origin.",
            ModelWarning,
            key="chosen_on_all_data",
        )
    parts: DrawsByModel = []
    evidence: list[float] = []
    terms, fitted_to, scaled = np.empty((0, 0)), 0, whole
    with progress(
        "Leave future out", len(origins), check_flag("progressbar", progressbar)
    ) as advance:
        for origin in origins:
            weights, k = np.empty(0), np.nan
            if fitted_to:
                powers = [model.power(whole.head(n)) for n in (fitted_to, origin)]
                ratios = _tempered(terms[:, fitted_to:origin].sum(axis=1), parts, evidence, *powers)
                weights, k = pareto_smooth(ratios)
            refit = not (k <= k_threshold and np.isfinite(k_threshold))
            refit |= any(fitted_to <= step < origin for step in model.starts)
            if refit:
                # The transform and the priors' scales are chosen anew, from the past alone.
                past = model.prepare(replace(whole.head(origin), scale=None))
                (parts, evidence), fitted_to = model.posterior(past, rng), origin
                if not all(part.sigma.all() for _, part in parts):
                    raise ValueError(f"The first {origin} steps have no noise. Raise initial.")
                terms = _terms(parts, scaled := replace(whole, scale=past.scale), model.law)
                weights = np.zeros(len(terms))
            if any(x.first < origin <= x.last for x in parts[0][1].departures.spells):
                ahead = _carried_on(parts, scaled.head(origin + horizon), model.law, origin)
            else:
                ahead = terms[:, origin : origin + horizon]
            elpd = log_sum_exp(weights + ahead.sum(axis=1)) - log_sum_exp(weights)
            rows[origin] = whole.series.values[origin], elpd, k, refit
            advance(1)
    columns = ["observed", "elpd", "pareto_k", "refitted"]
    table = pd.DataFrame(rows.values(), index=whole.series.timeline.index[origins], columns=columns)
    elpds = table["elpd"].to_numpy()
    refits = int(table["refitted"].sum())
    return LeaveFutureOut(
        float(elpds.sum()), _standard_error(elpds, horizon), refits, horizon, table
    )


def compare_lfo(
    fits: Mapping[str, Any],
    initial: int | None = None,
    *,
    horizon: int = 1,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank Bayesian fits to one series by their leave-future-out ELPD.

    Parameters
    ----------
    fits : dict
        By name: Bayesian fits, or results of ``fit.lfo`` for the same predictions.
    initial, horizon, random_seed, progressbar
        As in ``fit.lfo``, for those entries that are fits.

    Returns
    -------
    pandas.DataFrame
        Best first: ``rank``, ``elpd``, ``se``, ``elpd_diff`` from the best, the standard error
        ``diff_se`` of that paired difference, and ``refits``.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("fits must be a dict from names to Bayesian fits of a series.")
    for name, fit in fits.items():
        if not (isinstance(fit, LeaveFutureOut) or (hasattr(fit, "lfo") and fit.method == "bayes")):
            raise TypeError(
                f"fits[{name!r}] must be a Bayesian fit of a series, or its lfo result."
            )
    options = {"horizon": horizon, "random_seed": random_seed, "progressbar": progressbar}
    results = {
        name: fit if isinstance(fit, LeaveFutureOut) else fit.lfo(initial, **options)
        for name, fit in fits.items()
    }
    ranked = sorted(results.items(), key=lambda item: -item[1].elpd)
    best, rows = ranked[0][1], {}
    for rank, (name, result) in enumerate(ranked):
        same = result.pointwise["observed"].equals(best.pointwise["observed"])
        if not same or result.horizon != best.horizon:
            raise ValueError(
                f"{name!r} and {ranked[0][0]!r} predict different points. Compare fits to the same "
                "data, with the same initial and horizon."
            )
        gaps = (result.pointwise["elpd"] - best.pointwise["elpd"]).to_numpy()
        spread = _standard_error(gaps, best.horizon)
        rows[name] = rank, result.elpd, result.se, gaps.sum(), spread, result.refits
    columns = ["rank", "elpd", "se", "elpd_diff", "diff_se", "refits"]
    return pd.DataFrame(rows.values(), index=list(rows), columns=columns)
