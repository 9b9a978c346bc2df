"""Plots of calibration and coverage."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesarima.kernels.jit import Floats
from bayesarima.plotting.style import COLOURS, OBSERVED, axes, label_time, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MARKERS = "osD^vP"


def calibration(
    nominal: Floats, covered: Floats, lower: Floats, upper: Floats, title: str, ax: "Axes | None"
) -> "Axes":
    """Draw the share of observations inside central intervals, against the share promised."""
    ax = axes(ax, (5.6, 5.2))
    x = 100 * nominal
    band = "its 95% interval"
    ax.plot(x, 100 * covered, color=COLOURS[0], label="observed coverage")
    ax.fill_between(x, 100 * lower, 100 * upper, color=COLOURS[0], alpha=0.18, lw=0, label=band)
    ax.plot([0, 100], [0, 100], "--", color=OBSERVED, linewidth=1, label="calibrated")
    ax.set(xlim=(0, 100), ylim=(0, 100), xlabel="level of the interval (%)", ylabel="coverage (%)")
    ax.set_title(literal(title), fontsize="medium", wrap=True)
    ax.legend(frameon=False, loc="best")
    return ax


def pit_histogram(values: Floats, bins: int, title: str, ax: "Axes | None") -> "Axes":
    """Draw a histogram of probability integral transforms."""
    ax = axes(ax, (6.4, 4.2))
    label = f"{len(values):,} forecasts"
    ax.hist(
        values, bins, range=(0, 1), density=True, color=COLOURS[0], edgecolor="white", label=label
    )
    ax.axhline(1, linestyle="--", color=OBSERVED, linewidth=1, label="calibrated")
    ax.set(xlim=(0, 1), xlabel="quantile of the observed value in its forecast", ylabel="density")
    ax.margins(y=0.2)
    ax.set_title(literal(title), fontsize="medium", wrap=True)
    ax.legend(frameon=False, ncols=2, loc="upper center")
    return ax


def _coverage_panel(ax: "Axes", table: pd.DataFrame, level: float, order: list[str]) -> None:
    axis = table.columns[1]
    methods = table.groupby("method", sort=False)
    labels = table[axis].unique()
    places = np.arange(len(labels)) if axis == "parameter" else labels
    # The methods stand side by side, centred on each place.
    gap = min(0.18, 0.7 / methods.ngroups)
    middle = (methods.ngroups - 1) / 2
    for i, (method, rows) in enumerate(methods):
        errors = rows[["lower", "upper"]].sub(rows["covered"], axis=0).abs()
        ax.errorbar(
            places + gap * (i - middle),
            100 * rows["covered"].to_numpy(),
            100 * errors.to_numpy().T,
            fmt=MARKERS[order.index(method) % len(MARKERS)],
            color=COLOURS[order.index(method) % len(COLOURS)],
            markersize=4,
            linewidth=1,
            label=method,
        )
    ax.axhline(level, linestyle="--", color=OBSERVED, linewidth=1, label="nominal")
    label_time(ax, pd.Index(places, name=axis))
    if axis == "parameter":
        ax.set_xticks(places, labels, rotation=30 if len(labels) > 4 else 0)
        ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.set_title({"parameter": "Parameters", "horizon": "Forecasts", "age": "Death rates"}[axis])


def coverage(
    parameters: pd.DataFrame, forecasts: pd.DataFrame, level: float, title: str
) -> "Figure":
    """Draw the columns ``covered``, ``lower`` and ``upper`` of two tables, by method."""
    import matplotlib.pyplot as plt

    tables = [table for table in (parameters, forecasts) if len(table)]
    figure = plt.figure(figsize=(10, 4.6), layout="constrained")
    ratios = [3] if len(tables) == 1 else [2, 3]
    panels = figure.subplots(1, len(tables), sharey=True, squeeze=False, width_ratios=ratios)[0]
    for ax, table in zip(panels, tables, strict=True):
        _coverage_panel(ax, table, level, list(forecasts["method"].unique()))
    panels[0].set_ylabel(f"coverage of {level:g}% intervals (%)")
    entries = panels[-1].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(literal(title), fontsize="medium", wrap=True)
    return figure
