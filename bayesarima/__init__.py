"""Bayesian ARIMA and mortality models, beside maximum likelihood and the bootstrap.

The public interface is the names in ``__all__``, and their methods that have no underscore.
"""

import importlib as _importlib
import typing as _typing

from bayesarima import datasets
from bayesarima._identification.correlation import CorrelogramReading, acf, pacf, read_correlogram
from bayesarima._identification.differencing import difference, inv_difference, ndiffs, nsdiffs
from bayesarima._identification.hypotheses import HypothesisTest, adf, kpss, ljung_box
from bayesarima._identification.process import ARMAProcess
from bayesarima._identification.transforms import boxcox, fourier, guerrero, inv_boxcox
from bayesarima._load import load
from bayesarima._plotting.series import plot_series
from bayesarima._studies._backtest import backtest
from bayesarima._studies._backtest_result import Backtest
from bayesarima._studies._compare import UncertaintyComparison, compare_uncertainty
from bayesarima._studies._coverage import CoverageStudy, coverage_study
from bayesarima._studies._many import forecast_many
from bayesarima._version import __version__
from bayesarima._warnings import BayesARIMAWarning, ConvergenceWarning, DataWarning, ModelWarning
from bayesarima.arima._auto import AutoARIMA
from bayesarima.arima._averaged import AveragedARIMA
from bayesarima.arima._averaged_fit import AveragedFit
from bayesarima.arima._diagnostics import Diagnostics
from bayesarima.arima._fit import ARIMAFit
from bayesarima.arima._forecast import Forecast
from bayesarima.arima._lfo import LeaveFutureOut, compare_lfo
from bayesarima.arima._model import ARIMA
from bayesarima.arima._named import AR, MA, SARIMA, DynamicRegression, LinearRegression
from bayesarima.mortality import (
    DynamicGompertz,
    DynamicMortalityFit,
    Gompertz,
    GompertzFit,
    LeeCarter,
    MortalityDiagnostics,
    MortalityForecast,
    group_ages,
    life_table,
    mortality_data,
    read_hmd,
)

if _typing.TYPE_CHECKING:
    from bayesarima.arima._distribution import ARIMAErrors
    from bayesarima.arima._stationary import stationary_prior

__all__ = [
    "AR",
    "ARIMA",
    "MA",
    "SARIMA",
    "ARIMAErrors",
    "ARIMAFit",
    "ARMAProcess",
    "AutoARIMA",
    "AveragedARIMA",
    "AveragedFit",
    "Backtest",
    "BayesARIMAWarning",
    "ConvergenceWarning",
    "CorrelogramReading",
    "CoverageStudy",
    "DataWarning",
    "Diagnostics",
    "DynamicGompertz",
    "DynamicMortalityFit",
    "DynamicRegression",
    "Forecast",
    "Gompertz",
    "GompertzFit",
    "HypothesisTest",
    "LeaveFutureOut",
    "LeeCarter",
    "LinearRegression",
    "ModelWarning",
    "MortalityDiagnostics",
    "MortalityForecast",
    "UncertaintyComparison",
    "__version__",
    "acf",
    "adf",
    "backtest",
    "boxcox",
    "compare_lfo",
    "compare_uncertainty",
    "coverage_study",
    "datasets",
    "difference",
    "forecast_many",
    "fourier",
    "group_ages",
    "guerrero",
    "inv_boxcox",
    "inv_difference",
    "kpss",
    "life_table",
    "ljung_box",
    "load",
    "mortality_data",
    "ndiffs",
    "nsdiffs",
    "pacf",
    "plot_series",
    "read_correlogram",
    "read_hmd",
    "stationary_prior",
]

# These import PyMC, which takes seconds and which the classical methods never need.
_ON_FIRST_USE = {"ARIMAErrors": "_distribution", "stationary_prior": "_stationary"}


def __getattr__(name: str) -> _typing.Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'bayesarima' has no attribute {name!r}")
    _importlib.import_module("bayesarima._inference.imports").import_pymc()
    return getattr(_importlib.import_module(f"bayesarima.arima.{_ON_FIRST_USE[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
