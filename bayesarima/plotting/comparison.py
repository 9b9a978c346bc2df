"""The figure that lays several fits' intervals side by side."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesarima.plotting.studies import MARKERS
from bayesarima.plotting.style import (
    COLOURS,
    OBSERVED,
    label_time,
    legend_above,
    literal,
    shade_steps,
    time_values,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 12
_COLUMNS = 4
#: Each fit's colour and marker.
_Styles = Mapping[str, tuple[str, str]]


def _intervals(ax: "Axes", rows: pd.DataFrame, styles: _Styles, labelled: bool) -> None:
    names = list(styles)
    for row in rows.itertuples():
        colour, marker = styles[row.fit]
        place = names.index(row.fit)
        ax.plot([row.lower, row.upper], [place, place], color=colour, linewidth=2)
        ax.plot(row.estimate, place, marker, color=colour)
    ax.set_yticks(range(len(names)), [literal(name) if labelled else "" for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel(literal(rows["parameter"].iloc[0]))


def _forecasts(
    panels: Any,
    table: pd.DataFrame,
    history: pd.Series,
    styles: _Styles,
    level: float,
    spells: Sequence[tuple[int, int]],
) -> None:
    fan, split = panels
    horizon = table["horizon"].max()
    times = pd.Index(table["time"].iloc[:1])
    # The rows of a plain regression have labels, but no order in time.
    same_kind = times.dtype.kind == history.index.dtype.kind and times.dtype != object
    timed = same_kind and history.index.is_monotonic_increasing and times[0] > history.index[-1]
    if timed:
        past = history.tail(max(30, 2 * horizon))
        fan.plot(time_values(past.index), past.to_numpy(), color=OBSERVED, lw=1, label="observed")
        shown = past.index.append(pd.Index(table["time"].iloc[:horizon]))
        shade_steps(fan, shown, spells, len(history) - len(past))
    for name, rows in table.groupby("fit", sort=False):
        colour, marker = styles[name]
        label = literal(name)
        x = time_values(pd.Index(rows["time" if timed else "horizon"]))
        dots = {"marker": marker if horizon <= 12 else None, "markersize": 3, "color": colour}
        fan.plot(x, rows["estimate"].to_numpy(), label=label, **dots)
        bounds = rows[["lower", "upper"]].to_numpy()
        fan.plot(x, bounds, "--" if horizon > 1 else "_", color=colour, linewidth=1)
        split.plot(rows["horizon"], 100 * rows["parameter_share"], label=label, **dots)
    label_time(fan, history.index if timed else pd.Index([1], name="new row"))
    fan.set(ylabel=literal(history.name), title=f"Median forecasts and {level:g}% intervals")
    label_time(split, pd.Index([1], name="horizon"))
    split.set(ylabel="share of the variance (%)", title="Variance from the parameters")
    legend_above(fan)


def comparison_figure(
    parameters: pd.DataFrame,
    forecasts: pd.DataFrame,
    history: pd.Series | None,
    level: float,
    spells: Sequence[tuple[int, int]] = (),
) -> "Figure":
    """Draw a small panel for each parameter, above the forecasts if there is a ``history``."""
    import matplotlib.pyplot as plt

    names = pd.unique(pd.Series([*parameters["fit"], *forecasts["fit"]]))
    styles = dict(zip(names, cycle(zip(COLOURS, MARKERS, strict=True))))
    groups = [rows for _, rows in parameters.groupby("parameter", sort=False)][:_MOST_PARAMETERS]
    columns = min(len(groups), _COLUMNS)
    lines = math.ceil(len(groups) / _COLUMNS)
    heights = [0.4 + lines * (0.7 + 0.25 * len(styles))]
    if history is not None:
        heights.append(3.8)
    figure = plt.figure(figsize=(10, sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    parts[0].suptitle(f"Estimates and {level:g}% intervals")
    for i, rows in enumerate(groups):
        ax = parts[0].add_subplot(lines, columns, i + 1)
        _intervals(ax, rows, styles, labelled=i % columns == 0)
    if history is not None:
        panels = parts[1].subplots(1, 2, width_ratios=[2, 1])
        _forecasts(panels, forecasts, history, styles, level, spells)
    return figure
