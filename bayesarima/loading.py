"""Open a saved fit of any kind."""

from typing import Any

from bayesarima.arima.results.averaged_fit import AveragedFit
from bayesarima.arima.results.fit import ARIMAFit
from bayesarima.core import storage
from bayesarima.interrupts import interruptible
from bayesarima.mortality import (
    AveragedMortalityFit,
    DynamicMortalityFit,
    GompertzFit,
    JointMortalityFit,
)
from bayesarima.mortality.results.population_fit import PopulationFit

_FITS: list[Any] = [
    GompertzFit,
    AveragedMortalityFit,
    DynamicMortalityFit,
    JointMortalityFit,
    PopulationFit,
    ARIMAFit,
    AveragedFit,
]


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
    kinds = {fit._kind: fit for fit in _FITS}
    if stored.kind not in kinds:
        raise ValueError(
            f"{path} holds a fit of the unknown kind {stored.kind!r}. Upgrade bayesarima."
        )
    try:
        return kinds[stored.kind]._restore(stored)
    except (KeyError, IndexError, TypeError) as error:
        raise ValueError(
            f"{path} has lost part of its fit ({error}). Save the fit again."
        ) from error
