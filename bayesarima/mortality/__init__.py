"""Models of deaths and exposures, life tables, and forecasts of life expectancy."""

from bayesarima.mortality._diagnostics import MortalityDiagnostics
from bayesarima.mortality._dynamic_fit import DynamicMortalityFit
from bayesarima.mortality._dynamic_gompertz import DynamicGompertz
from bayesarima.mortality._forecast import MortalityForecast
from bayesarima.mortality._gompertz import Gompertz, GompertzFit
from bayesarima.mortality._grouping import group_ages
from bayesarima.mortality._lee_carter import LeeCarter
from bayesarima.mortality._life_table import life_table
from bayesarima.mortality._readers import mortality_data, read_hmd

__all__ = [
    "DynamicGompertz",
    "DynamicMortalityFit",
    "Gompertz",
    "GompertzFit",
    "LeeCarter",
    "MortalityDiagnostics",
    "MortalityForecast",
    "group_ages",
    "life_table",
    "mortality_data",
    "read_hmd",
]
