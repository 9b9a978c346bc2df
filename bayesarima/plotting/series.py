"""Plots of a series and its correlograms, of residual checks, and of fitted values."""

from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesarima.data.series import read_series
from bayesarima.identification.correlation import acf, pacf, read_correlogram
from bayesarima.plotting.fan import shade_intervals
from bayesarima.plotting.style import COLOURS, OBSERVED, axes, label_time, literal, time_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def panels(layout: list[list[str]], size: tuple[float, float]) -> tuple["Figure", Any]:
    """Make a figure with named axes."""
    import matplotlib.pyplot as plt

    return plt.subplot_mosaic(layout, figsize=size, layout="constrained")  # type: ignore[arg-type]


def _line(ax: "Axes", series: pd.Series, ylabel: str) -> None:
    ax.plot(time_values(series.index), series.to_numpy(), ".-", color=OBSERVED, lw=0.9, ms=2.5)
    label_time(ax, series.index)
    ax.set_ylabel(literal(ylabel))


def _by_lag(ax: "Axes", ylabel: str) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.axhline(0, color=OBSERVED, linewidth=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="lag", ylabel=ylabel)
    ax.margins(y=0.25)
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper right")


def _correlogram(ax: "Axes", table: pd.DataFrame) -> None:
    band = 2 * table["se"]
    ax.fill_between(table.index, -band, band, color=COLOURS[0], alpha=0.15, lw=0, label="2 s.e.")
    ax.vlines(table.index, 0, table["value"], color=COLOURS[0])
    spikes = table[table["spike"]]
    ax.plot(spikes.index, spikes["value"], "o", color=COLOURS[1], markersize=4, label="spike")
    _by_lag(ax, table.attrs["kind"])


def plot_series(y: Any, lags: int | None = None) -> "Figure":
    """Plot a series above its ACF and PACF.

    Parameters
    ----------
    y : array_like
        The series; gaps are allowed.
    lags : int, optional
        The last lag, as in :func:`acf`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    series = read_series(y, "y").labelled()
    tables = {"ACF": acf(series, lags), "PACF": pacf(series, lags)}
    figure, parts = panels([["series", "series"], ["ACF", "PACF"]], (9, 5.8))
    _line(parts["series"], series, str(series.name))
    for kind, table in tables.items():
        _correlogram(parts[kind], table)
        parts[kind].set_title(f"{kind}: {read_correlogram(table)}", fontsize="medium")
    return figure


def _histogram(ax: "Axes", residuals: pd.Series) -> None:
    values = residuals.dropna().to_numpy()
    ax.hist(values, "sturges", density=True, color=COLOURS[0], alpha=0.5, label="residuals")
    normal = NormalDist(values.mean(), values.std())
    grid = normal.mean + normal.stdev * np.linspace(-3.5, 3.5, 200)
    ax.plot(grid, list(map(normal.pdf, grid)), color=COLOURS[1], label="normal")
    ax.set(xlabel="residual", ylabel="density", title="Distribution")
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, fontsize="small")


def _unit_circle(ax: "Axes", roots: Mapping[str, np.ndarray]) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax.plot(circle.real, circle.imag, color=OBSERVED, linewidth=0.7)
    for (kind, points), marker, colour in zip(roots.items(), "ox", COLOURS, strict=False):
        if len(points):
            ax.plot(points.real, points.imag, marker, color=colour, markersize=5, label=kind)
    ax.set(xlabel="real", ylabel="imaginary", title="Inverse roots")
    ax.set_aspect("equal", adjustable="datalim")
    if any(map(len, roots.values())):
        ax.legend(frameon=False, fontsize="small", loc="upper right")


def _predictive_acf(ax: "Axes", table: pd.DataFrame) -> None:
    lower, upper = table["lower"], table["upper"]
    ax.fill_between(table.index, lower, upper, color=COLOURS[0], alpha=0.25, lw=0, label="95% band")
    ax.plot(table.index, table["observed"], "o", color=OBSERVED, ms=3, label="observed")
    ax.set_title("Posterior predictive ACF")
    _by_lag(ax, "ACF of the ARMA part")


def residual_panels(
    title: str,
    residuals: pd.Series,
    correlations: pd.DataFrame,
    test: str,
    roots: Mapping[str, np.ndarray],
    predictive: pd.DataFrame | None,
) -> "Figure":
    """Draw the checks of a fit."""
    top = ["time", "time", "time" if predictive is None else "predictive"]
    figure, parts = panels([top, ["acf", "histogram", "roots"]], (11.5, 6.4))
    figure.suptitle(literal(title))
    _line(parts["time"], residuals, "residual")
    parts["time"].axhline(0, color=COLOURS[0], linewidth=0.7)
    _correlogram(parts["acf"], correlations)
    parts["acf"].set_title(test)
    _histogram(parts["histogram"], residuals)
    _unit_circle(parts["roots"], roots)
    if predictive is not None:
        _predictive_acf(parts["predictive"], predictive)
    return figure


def fitted_band(
    observed: pd.Series,
    frame: pd.DataFrame,
    levels: Sequence[float],
    x: pd.Series | None,
    title: str,
    ax: "Axes | None",
) -> "Axes":
    """Draw observations and the fitted values' intervals, against time or against ``x``."""
    ax = axes(ax)
    across = time_values(observed.index) if x is None else x.to_numpy()
    order = np.argsort(across)
    across = across[order]
    frame = frame.iloc[order]
    ax.plot(across, observed.to_numpy()[order], ".", color=OBSERVED, markersize=4, label="observed")
    shade_intervals(ax, across, frame, levels, COLOURS[0], " of the fit")
    ax.plot(across, frame["fitted"].to_numpy(), color=COLOURS[0], linewidth=1.2, label="fitted")
    if x is None:
        label_time(ax, observed.index)
    else:
        ax.set_xlabel(literal(x.name))
    ax.set(ylabel=literal(observed.name), title=literal(title))
    ax.legend(frameon=False)
    return ax
