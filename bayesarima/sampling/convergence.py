"""R-hat, effective sample sizes, and the warning that follows from them."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr

from bayesarima.kernels.jit import Floats
from bayesarima.messages import ConvergenceWarning, Notice, shared
from bayesarima.sampling.imports import import_arviz, is_arviz_1

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT = 0.005
# Past these, a higher target_accept or longer chains are unlikely to help.
_HIGHEST_ACCEPT = 0.99
_MOST_DRAWS = 10_000
#: After a shorter warm-up, chains may disagree because they have not yet settled.
_LEAST_TUNE = 200
_SIMPLER = "Use a simpler model, or priors that say more."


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


def _notice(key: str, cause: str, remedy: str) -> Notice:
    cause = f"The posterior sample may be unreliable. {cause}"
    return Notice(ConvergenceWarning.__name__, key, cause, remedy)


def _of_divergences(stats: xr.Dataset, simpler: str) -> Notice:
    diverging = stats["diverging"].to_numpy()
    used = stats.attrs["target_accept"]  # which the sampler may have raised above the user's
    cause = (
        f"{diverging.sum()} of {diverging.size} transitions diverged, "
        f"with target_accept={used:.4g}."
    )
    if used >= _HIGHEST_ACCEPT:
        return _notice("divergences", cause, simpler or _SIMPLER)
    return _notice("divergences", cause, f"Use target_accept={1 - (1 - used) / 5:.3g}.")


def convergence_problem(
    table: pd.DataFrame, stats: xr.Dataset, simpler: str = "", *, walls: bool = False
) -> Notice | None:
    """Give the gravest fault of a run, with its remedy, or ``None``.

    ``table`` is from :func:`chain_diagnostics`. ``simpler`` is the model's own remedy for a
    posterior that is too hard for the sampler. A posterior with ``walls`` ends abruptly, so its
    divergences are no sign of trouble.
    """
    if not walls and stats["diverging"].mean() >= MAX_DIVERGENT:
        return _of_divergences(stats, simpler)
    ess = table[["ess_bulk", "ess_tail"]].rename(columns={"ess_bulk": "bulk", "ess_tail": "tail"})
    if ess["bulk"].isna().all():
        cause = "The chains are too short to check, or did not move."
        return _notice("too_short", cause, "Raise tune and draws.")
    kind = ess.min().idxmin()
    least = ess[kind].min()
    # Twice what would just do, since a low ESS is itself uncertain.
    times = 2 * max(MIN_ESS / least, 1)
    needed = 100 * int(np.ceil(times * stats.sizes["draw"] / 100))
    remedy = f"Use draws={needed}." if needed <= _MOST_DRAWS else simpler or _SIMPLER
    r_hat = table["r_hat"].max()
    if r_hat > MAX_R_HAT:
        if stats.attrs["tuning_steps"] < _LEAST_TUNE:
            remedy = "Raise tune and draws."
        cause = (
            f"R-hat is {r_hat:.3f} for {table['r_hat'].idxmax()}, above {MAX_R_HAT}, so the chains "
            "disagree."
        )
        return _notice("r_hat", cause, remedy)
    if least < MIN_ESS:
        unsure = "its interval" if kind == "tail" else "its estimate"
        cause = (
            f"The {kind} ESS is {least:.0f} for {ess[kind].idxmin()}, below {MIN_ESS}, so {unsure} "
            "is imprecise."
        )
        return _notice("low_ess", cause, remedy)
    return None


def warn_if_unconverged(
    table: pd.DataFrame, stats: xr.Dataset, simpler: str = "", *, walls: bool = False
) -> None:
    """Warn of the :func:`convergence_problem`, if there is one."""
    if problem := convergence_problem(table, stats, simpler, walls=walls):
        problem.give()
