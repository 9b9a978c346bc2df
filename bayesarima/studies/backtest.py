"""Forecast from origins in the past, and compare with what then happened."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.arima.departures import named_spells
from bayesarima.arima.observations import Observations
from bayesarima.core.fit import METHOD_LABELS
from bayesarima.data.checks import MAX_HORIZON, Seed, SeriesMethod, check_int, check_levels
from bayesarima.data.labels import show
from bayesarima.interrupts import interruptible
from bayesarima.mortality import AveragedMortality, LiLee
from bayesarima.mortality.dynamic import DynamicModel
from bayesarima.studies.backtest_result import Backtest
from bayesarima.studies.fitter import SERIES_MODELS, Fitter, check_model
from bayesarima.studies.mortality_origins import MortalityOrigins
from bayesarima.studies.origins import SeriesOrigins, training_ends
from bayesarima.studies.running import Runner, incidents, report


@interruptible
def backtest(
    model: Any,
    data: Any,
    *,
    horizon: int,
    origins: int | Iterable[Any] = 10,
    step: int | None = None,
    window: int | None = None,
    exog: Any = None,
    method: SeriesMethod = "bayes",
    levels: float | Sequence[float] = (80, 95),
    period: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    n_jobs: int | None = None,
    **options: Any,
) -> Backtest:
    """Refit a model at several origins in the past, and score its forecasts.

    Each fit sees only the data up to its origin, so the transform, the priors' scales and any
    choice of orders are made afresh from those data.

    Parameters
    ----------
    model : object
        Any model of a series, or of mortality by age and year.
    data : Series, array_like or mortality data
        As for the model's ``fit``.
    horizon : int
        The number of steps to forecast from each origin.
    origins : int or sequence of times, default 10
        An origin is the last time that a fit sees. A count takes the latest origins that leave a
        whole horizon. From listed times, forecasts stop at the end of the data.
    step : int, optional
        The distance between counted origins, by default 1.
    window : int, optional
        Fit to this many latest steps (a rolling window). By default the window expands.
    exog : DataFrame or array_like, optional
        Regressors for the whole of ``data``. Their future values are taken as known.
    method : {"bayes", "mle", "bootstrap", "conformal"}, default "bayes"
        How to fit.
    levels : float or sequence of float, default (80, 95)
        The percentages that the intervals hold.
    period : int, optional
        The lag of the naive forecast that scales MASE. By default the seasonal period of the index,
        or 1, whatever the model: all models of one series then share the scale.
    random_seed : int or numpy.random.Generator, optional
        The seed. An origin's numbers do not depend on the other origins or on ``n_jobs``.
    progressbar : bool, default True
        Whether to show progress.
    n_jobs : int, optional
        Workers, as in joblib. By default those of ``joblib.parallel_config``, or else one.
    **options
        Options of the model's ``fit``, such as ``draws`` or ``replicates``; for mortality also
        the forecast's ``jump_off``.

    Returns
    -------
    Backtest

    Warns
    -----
    ModelWarning
        If some origins fail. It is a ``ValueError`` if all do.

    Examples
    --------
    >>> import bayesarima as ba
    >>> nile = ba.datasets.load("nile")
    >>> result = ba.backtest(ba.ARIMA((0, 1, 1)), nile, horizon=3, origins=20, method="mle")
    >>> result.summary()["n"].tolist()
    [20, 20, 20]
    """
    check_model(model, (*SERIES_MODELS, DynamicModel, AveragedMortality, LiLee))
    horizon, levels = check_int("horizon", horizon, 1, MAX_HORIZON), check_levels(levels)
    step, window, period = (
        None if value is None else check_int(name, value, low)
        for name, value, low in (("step", step, 1), ("window", window, 2), ("period", period, 1))
    )
    runner = Runner.checked(random_seed, progressbar, n_jobs)
    source: SeriesOrigins | MortalityOrigins
    if isinstance(model, SERIES_MODELS):
        source = SeriesOrigins.read(data, exog, period)
        if isinstance(model.events, tuple):  # no window would see that one is before the data
            named_spells(model.events, Observations.read(source.y, None))
    elif exog is not None or period is not None:
        raise ValueError("exog and period do not apply to a mortality model. Leave them out.")
    else:
        jump_off = options.pop("jump_off", "fitted")
        source = MortalityOrigins.read(data, jump_off, joint=isinstance(model, LiLee))
    fitter = Fitter.checked(model, method, options)
    ends = training_ends(origins, source.timeline, horizon, step)
    times = source.timeline.index[np.array(ends) - 1]
    if window is not None and window > ends[0]:
        raise ValueError(
            f"window={window} is longer than the {ends[0]} steps up to the first origin, "
            f"{show(times[0])}. Use a shorter window or later origins."
        )
    tasks = (
        (
            *source.cut(slice(end - (window or end), end), slice(end, end + horizon)),
            fitter,
            levels,
            runner.seed_of(f"origin {time}"),
        )
        for end, time in zip(ends, times, strict=True)
    )
    outcomes = list(runner.run("Back-test", source.score, tasks, len(ends)))
    scored = [i for i, outcome in enumerate(outcomes) if outcome.error is None]
    if not scored:
        raise ValueError(f"Every origin failed. The last, {show(times[-1])}: {outcomes[-1].error}")
    report(dict(zip(map(show, times), outcomes, strict=True)), "origins", ".failures")
    owners = np.repeat(scored, [len(outcomes[i].value) for i in scored])
    forecasts = pd.concat([outcomes[i].value for i in scored], ignore_index=True)
    forecasts.insert(0, "origin", times[owners])
    kind = "an expanding window" if window is None else f"a rolling window of {window}"
    heading = [
        f"Back-test of {fitter.name}, {METHOD_LABELS[method]}",
        f"{len(ends)} origin(s) from {show(times[0])} to {show(times[-1])}, with {kind}; "
        f"{len(ends) - len(scored)} failed",
        f"MASE is scaled by the changes over {getattr(source, 'period', 1)} step(s)",
    ]
    if exog is not None:
        heading.append("The forecasts were given the regressors' true future")
    tables = incidents(pd.DataFrame({"origin": times}), outcomes)
    how, lived = (*tables, source.timeline.index, levels), None
    if isinstance(source, MortalityOrigins):
        summed = forecasts["until"].notna()
        rows = forecasts[summed].astype({"until": int}).reset_index(drop=True)
        span = f"from age {rows['age'].min()} to {rows['until'].max()}"
        lived = Backtest(rows, *how, [*heading, f"scored on the years lived {span}"])
        forecasts = forecasts[~summed].drop(columns="until").reset_index(drop=True)
    return Backtest(forecasts, *how, heading, lived, exog is not None)
