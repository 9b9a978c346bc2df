"""Small public data sets that ship with the package and load offline."""

from importlib import resources

import pandas as _pd

from bayesarima.data.checks import check_choice as _check_choice

__all__ = ["describe", "load", "names"]

_DESCRIPTIONS = {
    "airline": (
        "International airline passengers in thousands, by month, 1949-1960. Series G of Box and "
        "Jenkins, Time Series Analysis: Forecasting and Control (1976)."
    ),
    "nile": (
        "The Nile's flow at Aswan in 10^8 cubic metres, by year, 1871-1970. From Cobb, Biometrika "
        "65 (1978), as carried by statsmodels. Public domain."
    ),
    "sunspots": (
        "The mean sunspot number, by year, 1700-2008. From the US National Geophysical Data "
        "Center, as carried by statsmodels. Public domain."
    ),
    "us_macro": (
        "US real personal consumption and real disposable income in billions of chained 2005 "
        "dollars at annual rates, by quarter, 1959 Q1-2009 Q3. From FRED, Federal Reserve Bank of "
        "St. Louis, as compiled by Skipper Seabold for statsmodels. Public domain."
    ),
    "denmark": (
        "Danish deaths and person-years by year (1974-2012), sex and age (0-98, and 99 for 99+). "
        "From Statistics Denmark, as tabulated in M.dk of the R package Epi by Bendix Carstensen "
        "and others."
    ),
}


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
    """
    return list(_DESCRIPTIONS)


def describe(name: str) -> str:
    """Say what a data set holds, and whom to credit for it.

    Parameters
    ----------
    name : str
        One of :func:`names`.

    Returns
    -------
    str
    """
    return _DESCRIPTIONS[_check_choice("name", name, _DESCRIPTIONS)]


def load(name: str) -> _pd.Series | _pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : {"airline", "nile", "sunspots", "us_macro", "denmark"}
        The data set. :func:`describe` gives its units and its credit.

    Returns
    -------
    pandas.Series or pandas.DataFrame
        A Series indexed by time. ``"us_macro"`` has the columns ``consumption`` and ``income``.
        ``"denmark"`` is a tidy table of ``year``, ``age``, ``sex``, ``deaths`` and ``exposure``.
    """
    credit = describe(name)
    with resources.files(__name__).joinpath(f"{name}.csv").open() as file:
        table = _pd.read_csv(file, index_col=None if name == "denmark" else 0)
    if name in ("airline", "us_macro"):
        periods = _pd.PeriodIndex(table.index, freq="M" if name == "airline" else "Q")
        table.index = _pd.DatetimeIndex(periods.to_timestamp(), freq="infer")
    data = table.iloc[:, 0].astype(float) if table.shape[1] == 1 else table
    data.attrs["description"] = credit
    if name == "denmark":
        data.attrs["open_age"] = 99
    return data
