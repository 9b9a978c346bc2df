"""R-hat, effective sample sizes, and the warning that follows from them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.kernels.jit import Floats
from bayesarima.messages import ConvergenceWarning, shared, warn
from bayesarima.sampling.imports import import_arviz, is_arviz_1
from bayesarima.sampling.nuts import NutsSettings

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005


@shared
@contextmanager
def _without_numba() -> Iterator[None]:
    """ArviZ 0.23 would compile helpers with Numba in every process, which costs more than a fit."""
    az = import_arviz()
    jitted = not is_arviz_1() and az.Numba.numba_flag
    if jitted:
        az.Numba.disable_numba()
    try:
        yield
    finally:
        if jitted:
            az.Numba.enable_numba()


def chain_diagnostics(scalars: dict[str, Floats]) -> pd.DataFrame:
    """Tabulate bulk and tail ESS and R-hat of scalars held by chain and draw."""
    az = import_arviz()
    rows = np.full((len(scalars), 3), np.nan)
    with _without_numba(), np.errstate(all="ignore"):
        for row, draws in zip(rows, scalars.values(), strict=True):
            if draws.shape[1] < 8 or not np.ptp(draws) > 0:
                continue
            draws = (draws - draws.mean()) / draws.std()  # ArviZ takes tiny values for a constant
            halves = np.stack(np.split(draws[0, draws.shape[1] % 2 :], 2))
            row[0] = az.ess(draws, method="bulk")
            row[1] = az.ess(draws, method="tail", prob=(0.05, 0.95))
            row[2] = az.rhat(draws if len(draws) > 1 else halves)
    return pd.DataFrame(rows, index=list(scalars), columns=["ess_bulk", "ess_tail", "r_hat"])


def warn_if_unconverged(
    table: pd.DataFrame, stats: xr.Dataset, settings: NutsSettings, advice: str = ""
) -> None:
    """Warn once of divergences, a high R-hat or a low ESS, each with its remedy."""
    problems = []
    diverging = stats["diverging"].to_numpy()
    if diverging.mean() >= MAX_DIVERGENT:
        higher = 1 - (1 - settings.target_accept) / 5
        problems.append(
            f"{diverging.sum()} of {diverging.size} transitions diverged: "
            f"try target_accept={higher:.4g}."
        )
    if table["r_hat"].max() > MAX_R_HAT:
        problems.append(
            f"R-hat is {table['r_hat'].max():.3f} for {table['r_hat'].idxmax()}, above "
            f"{MAX_R_HAT}, so the chains disagree: raise tune and draws."
        )
    if table["ess_bulk"].isna().all():
        problems.append("The chains are too short to check, or did not move: raise tune and draws.")
    elif table["ess_bulk"].min() < MIN_ESS:
        problems.append(
            f"The bulk ESS is {table['ess_bulk'].min():.0f} for {table['ess_bulk'].idxmin()}, "
            f"below {MIN_ESS}: raise draws."
        )
    if problems:
        message = " ".join(["The posterior sample may be unreliable.", *problems, advice])
        warn(message.strip(), ConvergenceWarning, key="unconverged")
