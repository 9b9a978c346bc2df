"""Checks of a mortality fit's deviance residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.core.tables import Printed, verdict_frame
from bayesarima.kernels.jit import Floats
from bayesarima.mortality.data.table import Table
from bayesarima.mortality.results.outliers import name_outliers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class MortalityDiagnostics(Printed):
    """The checks of a mortality fit. Made by ``fit.diagnose``.

    Attributes
    ----------
    title : str
        The population, the model and the method.
    residuals : xarray.DataArray
        The deviance residuals.
    outliers : pandas.DataFrame
        The extreme years and cells, as from ``fit.outliers``.
    """

    title: str
    residuals: xr.DataArray
    outliers: pd.DataFrame
    _tests: pd.DataFrame
    _plot: Callable[[], "Figure"]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the tests for overdispersion, and for correlation between neighbours.

        The p-values are approximate, and poor where expected counts are below about 5.

        Returns
        -------
        pandas.DataFrame
            A row for each test, with its ``statistic``, its ``pvalue`` and a ``conclusion`` at
            the 5% level.
        """
        return self._tests.copy()

    def plot(self) -> "Figure":
        """Draw the panels of ``fit.plot_diagnostics``."""
        return self._plot()

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        lines = [self.title, f"Outliers: {name_outliers(self.outliers)}."]
        return lines, self._tests.rename_axis([None] * self._tests.index.nlevels)


def _neighbours(first: Floats, second: Floats) -> tuple[float, float]:
    """The correlation of paired residuals, and its two-sided p-value under independence."""
    from scipy.special import stdtr

    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 4 or not (np.ptp(first[both]) > 0 and np.ptp(second[both]) > 0):
        return np.nan, np.nan
    r = np.corrcoef(first[both], second[both])[0, 1]
    df = both.sum() - 2
    return r, 2 * stdtr(df, -abs(r) * np.sqrt(df / max(1 - r**2, 1e-300)))


def residual_tests(r: Floats, df: int, data: Table) -> pd.DataFrame:
    """Test residuals by year and age, which have ``df`` degrees of freedom."""
    from scipy.special import chdtrc

    deviance = np.nansum(r**2)
    dispersion = (deviance / df, chdtrc(df, deviance)) if df > 0 else (np.nan, np.nan)
    tests = {
        "dispersion": (*dispersion, "overdispersion"),
        "age_correlation": (*_neighbours(r[:, 1:], r[:, :-1]), "correlation along age"),
    }
    if len(r) > 1:
        tests["year_correlation"] = (*_neighbours(r[1:], r[:-1]), "correlation over the years")
    if len(r) > 1 and data.year_widths[0] == np.median(data.age_widths):
        diagonal = _neighbours(r[1:, 1:], r[:-1, :-1])
        tests["cohort_correlation"] = (*diagonal, "correlation along cohorts")
    rows = {}
    for name, (statistic, pvalue, what) in tests.items():
        verdict = f"sign of {what}" if pvalue < 0.05 else f"no sign of {what}"
        rows[name] = statistic, pvalue, "too few cells" if np.isnan(pvalue) else verdict
    return verdict_frame(rows)
