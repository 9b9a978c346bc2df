"""What the plots of a series shade, and what their legends name and cover."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayesarima as ba

NILE = ba.datasets.load("nile").astype(float)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.filterwarnings("ignore:The series is too short")
def test_an_interval_without_bounds_is_not_in_the_legend():
    ax = ba.AR(1).fit(NILE[:22], method="conformal").forecast(3).plot()
    assert labels(ax) == ["observed", "80% interval", "median"]


def test_comparisons_and_diagnostics_shade_the_events():
    event = ba.Event(1960, 1962, kind="passing")
    fits = [ba.AR(1, events=own).fit(NILE, method="mle") for own in (None, [event])]
    compared = ba.compare_uncertainty(fits, 3, random_seed=1).plot().axes[-2]
    for ax in (compared, fits[1].plot_diagnostics().axes[0]):
        (patch,) = ax.patches
        span = patch.get_window_extent().transformed(ax.transData.inverted())
        np.testing.assert_allclose(span.intervalx, [1960, 1962])
    assert "event" in labels(compared)
    assert not fits[0].plot_diagnostics().axes[0].patches


def test_legends_lie_above_the_data():
    fit = ba.AR(1).fit(ba.ARMAProcess().simulate(200, random_seed=1), method="mle")
    compared = ba.compare_uncertainty([fit] * 4, 5).plot().axes[-2]
    for ax in (fit.forecast(5).plot(), compared):
        ax.figure.canvas.draw()
        box = ax.get_legend().get_window_extent().transformed(ax.transData.inverted())
        assert np.concatenate([line.get_ydata() for line in ax.lines]).max() < box.y0
