"""Import ArviZ and PyMC on first use, without their notices."""

import warnings
from functools import cache
from typing import Any


@cache
def import_arviz() -> Any:
    """Import ArviZ without the notice of its next major version. PyMC and nutpie import it too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def is_arviz_1() -> bool:
    """Tell whether the installed ArviZ keeps its data in ``xarray.DataTree``."""
    return not import_arviz().__version__.startswith("0.")


@cache
def import_pymc() -> Any:
    """Import PyMC without its dependencies' notices."""
    import_arviz()
    import pymc

    return pymc
