"""The package's warning classes."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class BayesARIMAWarning(UserWarning):
    """Base class of every warning that bayesarima gives."""


class DataWarning(BayesARIMAWarning):
    """The data were read in a way that you should know about."""


class ModelWarning(BayesARIMAWarning):
    """The model is doubtful for these data."""


class ConvergenceWarning(BayesARIMAWarning):
    """A sampler, an optimiser or an approximation may not have done its job."""


def warn(message: str, category: type[BayesARIMAWarning]) -> None:
    """Warn, pointing at the nearest line outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
