"""The events of a fit, with the size of each."""

import contextlib

import numpy as np
import pandas as pd

from bayesarima.arima.predict.one_step import window_of
from bayesarima.arima.predict.smoothing import mean_effects, smoothed
from bayesarima.arima.spec.events import EventSpan, present
from bayesarima.arima.spec.observations import Observations
from bayesarima.arima.spec.parameters import DrawsByModel, ParameterSets, gather
from bayesarima.core.events import Event
from bayesarima.core.spans import span_of
from bayesarima.data.labels import show
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.messages import ModelWarning, warn

_DRAWS = 1000
# An event ends too early if its effect later passes this multiple of its largest, by so many sds.
_GROWTH = 1.5
_GROWTH_SIGMAS = 4.0


def event_times(spans: tuple[EventSpan, ...], data: Observations) -> list[pd.Index]:
    """Label the events' starts and their ends, which can lie in the future."""
    timeline = data.series.timeline
    index = timeline.index
    ahead = max([0, *(span.last + 1 - len(data) for span in spans)])
    index = index.append(timeline.future(ahead)) if ahead else index
    return [index[np.array([span[side] for span in spans], int)] for side in (0, 1)]


def name_events(spans: tuple[EventSpan, ...], data: Observations) -> str:
    """List the events in words."""
    words = []
    for span, start, end in zip(spans, *event_times(spans, data), strict=True):
        times = f"{show(start)} to {show(end)}" if span.last > span.first else show(start)
        words.append(f"{times} ({span.kind})")
    return ", ".join(words) or "none"


def shares_left(
    estimate: ParameterSets, spans: tuple[EventSpan, ...], fitted: Observations, other: Observations
) -> dict[int, float]:
    """Give the share of each fading effect in the fitted data that is left where others start."""
    if not (fading := estimate.noise_model.fading):
        return {}
    timeline = fitted.series.timeline
    start = 0
    first = other.series.timeline.index[np.argmin(np.isnan(other.values))]
    with contextlib.suppress(ValueError):  # the others may start earlier
        start = (span_of(Event(timeline.index[0], first), timeline) or (0, 0))[1]
    rates = estimate.noise_parameters[0, estimate.noise_model.places["fade_rate"]]
    return {i: x ** max(start - spans[i].last, 0) for i, x in zip(fading, rates, strict=True)}


def warn_of_early_end(estimate: ParameterSets, data: Observations) -> bool:
    """Warn if a fading event's effect goes on growing after its end, and tell whether it does."""
    spans = estimate.noise_model.spans
    fading = [i for i, x in enumerate(spans) if x.kind == "fading" and 0 <= x.last < len(data) - 1]
    if not fading:
        return False
    sizes = np.abs(mean_effects(estimate, data))
    for i in fading:
        inside = sizes[i, : spans[i].last + 1].max()
        peak = int(np.argmax(sizes[i]))
        if sizes[i, peak] > _GROWTH * inside + _GROWTH_SIGMAS * estimate.sigma[0]:
            warn(
                f"The event {name_events(spans[i : i + 1], data)} goes on growing after its end, "
                f"until {show(data.series.timeline.index[peak])}. That is taken for noise in its "
                "fading, which makes the forecast far too wide.",
                ModelWarning,
                key="early_end",
                remedy="End it there, as in ba.Event(start, end).",
            )
            return True
    return False


def _observed_steps(span: EventSpan, seen: Ints) -> Ints:
    """Give an event's observed steps or, if it has none, the nearest to its end."""
    steps = np.intersect1d(np.arange(span.first, span.last + 1), seen)
    return steps if len(steps) else np.clip([span.last], seen[0], seen[-1])


def _effect_draws(parts: DrawsByModel, data: Observations, events: Ints, steps: Ints) -> Floats:
    """Draw the effects of some events, each at its own step, on the fit's scale."""
    rng = np.random.default_rng(0)

    def one_model(places: Ints, draws: ParameterSets) -> Floats:
        own = data.on(draws.scale)
        window = window_of(draws, own)
        out = np.empty((len(draws), len(steps)))
        for rows, series, effects in smoothed(draws, window, rng):
            out[rows] = effects[:, events, steps - window.start]
            if draws.scale is not None:
                values = series[:, steps - window.start]
                out[rows] = own.untransform(values) - own.untransform(values - out[rows])
        return out

    every = -(-sum(len(part) for _, part in parts) // _DRAWS)
    return gather([(places[::every], part[::every]) for places, part in parts], one_model)


def event_frame(parts: DrawsByModel, data: Observations) -> pd.DataFrame:
    """Tabulate each event's largest effect up to its end, or a lasting one's final step."""
    every_span = parts[0][1].noise_model.spans
    spans = present(every_span)
    numbers = np.flatnonzero([span.last >= 0 for span in every_span])
    seen = np.flatnonzero(~np.isnan(data.values))
    sizes = np.full((len(spans), 3), np.nan)
    if spans:
        steps = [_observed_steps(span, seen) for span in spans]
        events = np.repeat(numbers, [len(own) for own in steps])
        found = _effect_draws(parts, data, events, np.concatenate(steps))
        for row, number, span in zip(sizes, numbers, spans, strict=True):
            if span.last < seen[0]:  # nothing was observed of it
                continue
            effects = found[:, events == number]
            middle = np.median(effects, axis=0)
            at = -1 if span.kind == "lasting" else np.argmax(np.abs(middle))
            row[:] = middle[at], *np.quantile(effects[:, at], [0.025, 0.975])
    starts, ends = event_times(spans, data)
    kinds = np.array([span.kind for span in spans], str)
    table = pd.DataFrame({"start": starts, "end": ends, "kind": kinds})
    table = table.join(pd.DataFrame(sizes, columns=["effect", "lower", "upper"]))
    return table.set_axis(pd.Index(numbers.tolist(), dtype=int, name="event"))
