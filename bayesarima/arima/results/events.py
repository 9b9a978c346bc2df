"""The events of a fit, with the size of each."""

import numpy as np
import pandas as pd

from bayesarima.arima.departures import Spell, present
from bayesarima.arima.observations import Observations
from bayesarima.arima.parameters import DrawsByModel, Parameters, gather
from bayesarima.arima.results import filtered, predict
from bayesarima.data.labels import show
from bayesarima.kernels.jit import Floats, Ints

_DRAWS = 1000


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
