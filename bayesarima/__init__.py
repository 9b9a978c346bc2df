"""Bayesian ARIMA and mortality models, beside maximum likelihood and the bootstrap."""

from bayesarima._version import __version__
from bayesarima._warnings import BayesARIMAWarning, ConvergenceWarning, DataWarning, ModelWarning

__all__ = [
    "BayesARIMAWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ModelWarning",
    "__version__",
]
