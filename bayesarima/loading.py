"""Open a saved fit of any kind."""

from collections.abc import Callable
from typing import Any

from bayesarima.arima.results.averaged_fit import AveragedFit
from bayesarima.arima.results.fit import ARIMAFit
from bayesarima.arima.saved import restore_arima, restore_average
from bayesarima.core import storage
from bayesarima.interrupts import interruptible
from bayesarima.mortality import (
    AveragedMortalityFit,
    DynamicMortalityFit,
    GompertzFit,
    JointMortalityFit,
)
from bayesarima.mortality.results.population_fit import PopulationFit

_MORTALITY_FITS: list[Any] = [
    GompertzFit,
    AveragedMortalityFit,
    DynamicMortalityFit,
    JointMortalityFit,
    PopulationFit,
]
_RESTORERS: dict[str, Callable[[storage.Stored], Any]] = {
    ARIMAFit._kind: restore_arima,
    AveragedFit._kind: restore_average,
    **{fit._kind: fit._restore for fit in _MORTALITY_FITS},
}


@interruptible
def load(path: storage.PathLike) -> Any:
    """Open a fit that ``fit.save`` wrote, under either PyMC stack. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The netCDF file. It is read whole and closed.

    Returns
    -------
    Fit
        The fit, which gives the same forecast for the same seed.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or has a newer format.
    """
    stored = storage.read(path)
    if stored.kind not in _RESTORERS:
        raise ValueError(
            f"{path} holds a fit of the unknown kind {stored.kind!r}. Upgrade bayesarima."
        )
    try:
        return _RESTORERS[stored.kind](stored)
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(
            f"{path} has lost part of its fit ({error}). Save the fit again."
        ) from error
