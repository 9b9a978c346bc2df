"""Back-test the default Bayesian forecasts against classical Lee-Carter on six populations.

Ages 60-89, 29 years of data up to 1989, 1994 and 1999, horizons 1-10. The classical forecast is
Poisson maximum likelihood with its drift held fixed. All forecasts get the noise of counts. Scores
are 95% interval scores of log rates; lower is better.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from common import REFERENCE

import bayesarima as ba

POPULATIONS = {
    "Australia, female": ("australia_1950_2020", "female"),
    "Australia, male": ("australia_1950_2020", "male"),
    "England & Wales, female": ("ew_female_1960_2018", "female"),
    "England & Wales, male": ("ew_male_1961_2011", "male"),
    "United Kingdom, female": ("uk_1950_2022", "female"),
    "United Kingdom, male": ("uk_1950_2022", "male"),
}
MODELS = {
    "classical": (ba.LeeCarter(), "mle"),
    "LeeCarter": (ba.LeeCarter(), "bayes"),
    "DynamicGompertz": (ba.DynamicGompertz(), "bayes"),
}


def years_lived(rates: xr.DataArray) -> xr.DataArray:
    """Return the years lived from 60 to 90."""
    dying = rates / (1 + rates / 2)
    alive = (1 - dying).cumprod("age").shift(age=1, fill_value=1)
    return (alive * (1 - dying / 2)).sum("age")


def judge(draws: xr.DataArray, seen: xr.DataArray, level: float = 95) -> tuple[float, float]:
    """Return an interval's coverage and its interval score."""
    tail = (100 - level) / 200
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=(0, 1))
    miss = np.maximum(lower - seen.values, 0) + np.maximum(seen.values - upper, 0)
    return float((miss == 0).mean()), float((upper - lower + miss / tail).mean())


def one(data: xr.Dataset, origin: int, name: str, seed: int) -> dict[str, float]:
    model, method = MODELS[name]
    past, future = (
        data.sel(year=slice(origin - 28, origin)),
        data.sel(year=slice(origin + 1, origin + 10)),
    )
    fit = model.fit(past, method=method, random_seed=seed, progressbar=False)
    draws = fit.forecast(10, random_seed=seed).observed_rates(future, random_seed=seed + 1)
    seen = future["deaths"] / future["exposure"]
    row = dict(zip(["95% covers", "score"], judge(np.log(draws), np.log(seen)), strict=True))
    row["80% covers"] = judge(draws, seen, 80)[0]
    row["years lived, 95% covers"] = judge(years_lived(draws), years_lived(seen))[0]
    if method == "bayes":
        summary = fit.summary()
        row["R-hat"], row["ESS"] = summary["r_hat"].max(), summary["ess_bulk"].min()
        row["divergent"] = float(fit.idata.sample_stats["diverging"].mean())
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--denmark", action="store_true", help="use the shipped data, up to 2002")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ba.ModelWarning)  # the classical fit is overdispersed
    if args.denmark:
        frame, origins = ba.datasets.load("denmark"), [2002]
        tables = {
            f"Denmark, {sex}": ba.mortality_data(frame, sex=sex) for sex in ("female", "male")
        }
    elif REFERENCE.is_dir():
        origins = [1989, 1994, 1999]
        tables = {
            name: ba.mortality_data(REFERENCE / f"data/mortality/{file}.csv", sex=sex)
            for name, (file, sex) in POPULATIONS.items()
        }
    else:
        sys.exit("The reference data are absent. Set BAYESARIMA_REFERENCE_DATA, or use --denmark.")
    rows = {}
    for name in MODELS:
        for population, data in tables.items():
            for origin in origins:
                rows[name, population, origin] = one(
                    data.sel(age=slice(60, 89)), origin, name, len(rows)
                )
            print(f"{name}: {population}", file=sys.stderr, flush=True)
    table = pd.DataFrame(rows).T.rename_axis(["model", "population", "origin"])
    how = dict.fromkeys(table.columns, "mean") | {"R-hat": "max", "ESS": "min", "divergent": "max"}
    print("Means over the origins, with the worst R-hat, bulk ESS and share of divergences")
    for keys in (["model", "population"], ["model"]):
        print(
            table.groupby(keys, sort=False).agg(how).to_string(float_format="{:.3f}".format), "\n"
        )


if __name__ == "__main__":
    main()
