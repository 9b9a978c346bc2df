"""The part of a table that its events leave undisturbed."""

from dataclasses import replace

import numpy as np

from bayesarima.mortality.data.table import Table
from bayesarima.mortality.processes.events import EventTerm

#: The years after a fading event that are left out of the trend, and show how fast it fades.
TAIL = 3


def ordinary_table(events: EventTerm) -> Table:
    """Leave out the years that events disturb, and take lasting steps into the exposure."""
    data, years = events.data, events.years
    # The last year of a step stays in, so its exposure takes the step too.
    rows, out = list(events.steps), np.isin(years, events.rows)
    last = years[:, None] == events.rows[rows]
    own = last @ events.rough["event_effect"][rows] @ events.basis
    exposure, out = data.exposure * np.exp(events.rough_steps + own), out & ~last.any(axis=1)
    for spell in events.fading:
        out |= (spell.end < years) & (years <= spell.end + TAIL) & ~last.any(axis=1)
    return replace(data, exposure=np.where(out[:, None], np.nan, exposure))
