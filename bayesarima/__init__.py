"""Bayesian ARIMA and mortality models, beside maximum likelihood and the bootstrap."""

from bayesarima._version import __version__
from bayesarima._warnings import BayesARIMAWarning, ConvergenceWarning, DataWarning, ModelWarning
from bayesarima.mortality import (
    DynamicGompertz,
    DynamicMortalityFit,
    Gompertz,
    GompertzFit,
    LeeCarter,
    MortalityForecast,
    life_table,
    mortality_data,
    read_hmd,
)

__all__ = [
    "BayesARIMAWarning",
    "ConvergenceWarning",
    "DataWarning",
    "DynamicGompertz",
    "DynamicMortalityFit",
    "Gompertz",
    "GompertzFit",
    "LeeCarter",
    "ModelWarning",
    "MortalityForecast",
    "__version__",
    "life_table",
    "mortality_data",
    "read_hmd",
]
