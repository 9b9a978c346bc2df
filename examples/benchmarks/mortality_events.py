"""Back-test ``events="auto"`` on data that end in the pandemic, and on data that end before it.

Ages 60-89 from 1985 to 2020 and to 2021, scored on all later years by the 95% interval score of
log rates; lower is better. With --ordinary: ages 55-89, 30 years up to 1989, 1999 and 2009, scored
up to 20 years ahead and no later than 2019.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import COUNTRIES, country, judge_rates

import bayesarima as ba

POPULATIONS = [(name, "male") for name in ("usa", "poland", "sweden")]
POPULATIONS += [(name, "female") for name in ("spain", "france", "netherlands")]
SAMPLER = {"random_seed": 1, "progressbar": False, "chains": 2, "draws": 500}


def score(model: Any, past: xr.Dataset, future: xr.Dataset) -> dict[str, float]:
    fit = model.fit(past, **SAMPLER)
    last = int(past["year"][-1])
    forecast = fit.forecast(2050 - last, random_seed=1)
    lived = forecast.life_expectancy_frame(int(past["age"][0]), until=90).loc[2050]
    ahead = fit.forecast(int(future["year"][-1]) - last, random_seed=1)
    row = judge_rates(ahead, future) | {"width in 2050": lived["upper_95"] - lived["lower_95"]}
    return row | {"R-hat": fit.summary()["r_hat"].max(), "events": len(fit.events)}


def pandemic(kinds: list[Any]) -> pd.DataFrame:
    rows = {}
    for name, sex in POPULATIONS:
        data = country(name, sex).sel(age=slice(60, 89), year=slice(1985, None))
        for kind in kinds:
            cut = score(kind(), data.sel(year=slice(2019)), data.sel(year=slice(2020, None)))
            for last in (2020, 2021):
                past, future = data.sel(year=slice(last)), data.sel(year=slice(last + 1, None))
                for events in (None, "auto") if kind is ba.LeeCarter else ("auto",):
                    row = score(kind(events=events), past, future)
                    row["width over 2019's"] = row["width in 2050"] / cut["width in 2050"]
                    rows[f"{kind.__name__}({events=})", f"{name}, {sex}, {last}"] = row
    return pd.DataFrame(rows).T


def ordinary() -> pd.DataFrame:
    """Fit only where an event is found. Elsewhere the two models are the same."""
    rows = {}
    for name, sex, last in np.ndindex(len(COUNTRIES), 2, 3):
        key = COUNTRIES[name], ("female", "male")[sex], 1989 + 10 * last
        data = country(*key[:2]).sel(age=slice(55, 89))
        past, future = (
            data.sel(year=slice(key[2] - 29, key[2])),
            data.sel(year=slice(key[2] + 1, min(key[2] + 20, 2019))),
        )
        if len(ba.DynamicGompertz(events="auto").fit(past, method="mle", draws=2).events):
            for events in (None, "auto"):
                rows[f"LeeCarter({events=})", str(key)] = score(
                    ba.LeeCarter(events=events), past, future
                )
    print(f"Events are found in {len(rows) // 2} of {6 * len(COUNTRIES)} tables.")
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ordinary", action="store_true")
    warnings.simplefilter("ignore")
    table = (
        ordinary() if parser.parse_args().ordinary else pandemic([ba.LeeCarter, ba.DynamicGompertz])
    )
    if len(table):
        print(
            table.sort_index().round(3).to_string(),
            table.groupby(level=0).mean().round(3).to_string(),
            sep="\n\n",
        )


if __name__ == "__main__":
    main()
