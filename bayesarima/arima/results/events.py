"""The events of a fit, with the size of each."""

import contextlib

import numpy as np
import pandas as pd

from bayesarima.arima.departures import Spell, present
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters, gather
from bayesarima.arima.results import filtered, predict
from bayesarima.core.events import Event
from bayesarima.core.spans import span_of
from bayesarima.data.labels import show
from bayesarima.kernels.jit import Floats, Ints
from bayesarima.messages import ModelWarning, warn

_DRAWS = 1000
# A spell ends too early if its effect later passes this multiple of its largest, by so many sds.
_GROWTH, _GROWTH_SIGMAS = 1.5, 4.0


def spell_times(spells: tuple[Spell, ...], data: Observations) -> list[pd.Index]:
    """Label the spells' starts and their ends, which can lie in the future."""
    timeline = data.series.timeline
    index, ahead = timeline.index, max([0, *(spell.last + 1 - len(data) for spell in spells)])
    index = index.append(timeline.future(ahead)) if ahead else index
    return [index[np.array([spell[side] for spell in spells], int)] for side in (0, 1)]


def name_spells(spells: tuple[Spell, ...], data: Observations) -> str:
    """List the spells in words."""
    words = (
        f"{show(start)}{f' to {show(end)}' * (spell.last > spell.first)} ({spell.kind})"
        for spell, start, end in zip(spells, *spell_times(spells, data), strict=True)
    )
    return ", ".join(words) or "none"


def shares_left(
    estimate: Parameters, spells: tuple[Spell, ...], fitted: Observations, other: Observations
) -> dict[int, float]:
    """Give the share of each fading effect in the fitted data that is left where others start."""
    if not (fading := estimate.departures.fading):
        return {}
    timeline, start = fitted.series.timeline, 0
    first = other.series.timeline.index[np.argmin(np.isnan(other.values))]
    with contextlib.suppress(ValueError):  # the others may start earlier
        start = (span_of(Event(timeline.index[0], first), timeline) or (0, 0))[1]
    rates = estimate.further[0, estimate.departures.places["fade_rate"]]
    return {i: x ** max(start - spells[i].last, 0) for i, x in zip(fading, rates, strict=True)}


def mean_effects(estimate: Parameters, data: Observations) -> Floats:
    """Give each event's expected effect at each step, on the scale of one set of parameters."""
    window = predict.window_of(estimate, data)
    effects = next(filtered.smoothed(estimate, window, None))[2][0]
    return np.pad(effects, ((0, 0), (window.start, 0)))


def warn_of_early_end(estimate: Parameters, data: Observations) -> bool:
    """Warn if a fading event's effect goes on growing after its end, and tell whether it does."""
    spells = estimate.departures.spells
    fading = [i for i, x in enumerate(spells) if x.kind == "fading" and 0 <= x.last < len(data) - 1]
    if not fading:
        return False
    sizes = np.abs(mean_effects(estimate, data))
    for i in fading:
        inside, peak = sizes[i, : spells[i].last + 1].max(), int(np.argmax(sizes[i]))
        if sizes[i, peak] > _GROWTH * inside + _GROWTH_SIGMAS * estimate.sigma[0]:
            warn(
                f"The event {name_spells(spells[i : i + 1], data)} goes on growing after its end, "
                f"until {show(data.series.timeline.index[peak])}. That is taken for noise in its "
                "fading, which makes the forecast far too wide. End it there, as in "
                "ba.Event(start, end), or use events='auto'.",
                ModelWarning,
                key="early_end",
            )
            return True
    return False


def event_frame(parts: DrawsByModel, data: Observations) -> pd.DataFrame:
    """Tabulate each event's largest effect in its spell, or a lasting one's final step."""
    every_spell, rng = parts[0][1].departures.spells, np.random.default_rng(0)
    spells, numbers = present(every_spell), np.flatnonzero([x.last >= 0 for x in every_spell])
    seen = np.flatnonzero(~np.isnan(data.values))
    spans = [np.arange(max(x.first, seen[0]), min(x.last, seen[-1]) + 1) for x in spells]
    # A missing point in a spell says nothing of its own effect.
    spans = [
        np.intersect1d(span, seen)
        if np.isin(span, seen).any()
        else np.clip([x.last], seen[0], seen[-1])
        for span, x in zip(spans, spells, strict=True)
    ]
    sizes = np.empty((len(spells), 3))
    if spells:
        steps, owners = np.concatenate(spans), np.repeat(range(len(spans)), [*map(len, spans)])

        def one_model(places: Ints, draws: Parameters) -> Floats:
            own = data.on(draws.scale)
            window, out = predict.window_of(draws, own), np.empty((len(draws), len(steps)))
            for rows, series, effects in filtered.smoothed(draws, window, rng):
                value, effect = (
                    series[:, steps - window.start],
                    effects[:, numbers[owners], steps - window.start],
                )
                out[rows] = (
                    effect
                    if draws.scale is None
                    else own.untransform(value) - own.untransform(value - effect)
                )
            return out

        every = -(-sum(len(part) for _, part in parts) // _DRAWS)
        found = gather([(at[::every], part[::every]) for at, part in parts], one_model)
        for i, spell in enumerate(spells):
            effects = found[:, owners == i]
            middle = np.median(effects, axis=0)
            at = -1 if spell.kind == "lasting" else np.argmax(np.abs(middle))
            sizes[i] = middle[at], *np.quantile(effects[:, at], [0.025, 0.975])
            sizes[i] *= np.nan if spell.last < seen[0] else 1.0  # nothing was observed of it
    starts, ends = spell_times(spells, data)
    kinds = np.array([spell.kind for spell in spells], str)
    table = pd.DataFrame({"start": starts, "end": ends, "kind": kinds})
    table = table.join(pd.DataFrame(sizes, columns=["effect", "lower", "upper"]))
    return table.set_axis(pd.Index(numbers.tolist(), dtype=int, name="event"))
