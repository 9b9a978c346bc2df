"""Back-test the default Bayesian mortality forecasts beside the classical variants.

Ages 60-89, up to 30 years of data before each origin, horizons 1-10. All forecasts get the noise of
counts. Scores are 95% interval scores of log((deaths + 1/2) / exposure); lower is better.
"""

import argparse
import itertools
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import REFERENCE

import bayesarima as ba

SEXES = ("female", "male")
COUNTRIES = ("denmark", "france", "iceland", "netherlands", "poland", "spain", "sweden", "usa")
#: The populations on which the models' form was chosen.
DEVELOPMENT = {
    "australia_1950_2020": SEXES,
    "ew_female_1960_2018": ("female",),
    "ew_male_1961_2011": ("male",),
    "uk_1950_2022": SEXES,
}
ORIGINS = {"countries": (1989, 1999, 2009), "development": (1989, 1994, 1999), "shipped": (2002,)}
SCHEMES = ("residual", "residual_fitted", "parametric")
PATHS = 1000
REPLICATES = 100
TEXTBOOK = "LeeCarter, poisson, mle, fitted"
# Counts this small hide the differences between models, and would make up most of a mean score.
APART = "iceland"


def variants() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield each name, model and options of ``fit``."""
    families = (ba.LeeCarter, ba.DynamicGompertz)
    for family in families:
        yield f"{family.__name__}, bayes", family(), {"chains": 2, "draws": 500, "n_jobs": 1}
    methods: dict[str, dict[str, Any]] = {"mle": {"method": "mle", "draws": 1000}}
    for scheme in SCHEMES:
        methods[scheme] = {"method": "bootstrap", "scheme": scheme, "replicates": REPLICATES}
    for method, family, likelihood in itertools.product(
        methods, families, ("poisson", "negative_binomial")
    ):
        name = f"{family.__name__}, {likelihood}, {method}"
        yield name, family(likelihood=likelihood), methods[method]


def populations(which: str) -> dict[str, xr.Dataset]:
    if which == "shipped":
        sources = [("denmark", ba.datasets.load("denmark"), sex) for sex in SEXES]
    elif not REFERENCE.is_dir():
        sys.exit("No reference data. Set BAYESARIMA_REFERENCE_DATA, or use --data shipped.")
    else:
        folder = REFERENCE / "data" / ("countries" if which == "countries" else "mortality")
        files = dict.fromkeys(COUNTRIES, SEXES) if which == "countries" else DEVELOPMENT
        sources = [(name, folder / f"{name}.csv", sex) for name in files for sex in files[name]]
    return {
        f"{name} {sex}": ba.mortality_data(source, sex=sex).sel(age=slice(60, 89))
        for name, source, sex in sources
    }


def judge(rates: xr.DataArray, future: xr.Dataset) -> dict[str, float]:
    """Return the coverage of the intervals, the sides of the misses, and the interval score."""
    # Half a death keeps a count of zero finite. The exposure cancels in every difference of logs.
    draws = np.log((rates * future["exposure"]).round().to_numpy() + 0.5)
    seen = np.log(future["deaths"].to_numpy() + 0.5)
    lower, low, high, upper = np.quantile(draws, [0.025, 0.1, 0.9, 0.975], axis=(0, 1))
    miss = np.maximum(lower - seen, 0) + np.maximum(seen - upper, 0)
    cells = {
        "95% covers": miss == 0,
        "80% covers": (low <= seen) & (seen <= high),
        "below": seen < lower,
        "width": upper - lower,
        "score": upper - lower + miss / 0.025,
    }
    return {name: float(x.mean()) for name, x in cells.items()}


def backtest(
    data: xr.Dataset, origin: int, model: Any, options: dict[str, Any]
) -> Iterator[tuple[str, dict[str, float]]]:
    """Fit once, and judge each jump-off: for Bayes, only the default."""
    past = data.sel(year=slice(origin - 29, origin))
    future = data.sel(year=slice(origin + 1, origin + 10))
    fit = model.fit(past, random_seed=origin, progressbar=False, **options)
    checks = {}
    repeats = PATHS // options.get("replicates", PATHS)
    if fit.method == "bayes":
        summary = fit.summary()
        checks = {"R-hat": summary["r_hat"].max(), "ESS": summary["ess_bulk"].min()}
        checks["divergent"] = float(fit.idata.sample_stats["diverging"].mean())
    for jump_off in ("fitted",) if checks else ("fitted", "observed"):
        # Quantiles of few paths are too close together, so each replicate gives several.
        rates = [
            fit.forecast(10, jump_off=jump_off, random_seed=seed).observed_rates(
                future, random_seed=seed + 1
            )
            for seed in range(origin + 1, origin + 1 + 2 * repeats, 2)
        ]
        yield jump_off, judge(xr.concat(rates, "draw"), future) | checks


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Average over origins and populations, and name the worst population."""
    measures = ["95% covers", "80% covers", "below", "width", "score"]
    means = table.groupby(["variant", "population"])[measures].mean()
    summary = means.groupby("variant").mean()
    covers = means["95% covers"].unstack()
    scores = means["score"].unstack()
    summary["least covered"] = covers.idxmin(axis=1)
    summary["covers"] = covers.min(axis=1)
    summary["worst scored"] = scores.idxmax(axis=1)
    summary["scores"] = scores.max(axis=1)
    return summary.sort_values("score")


def report(table: pd.DataFrame) -> None:
    def show(title: str, frame: pd.DataFrame) -> None:
        print(title, frame.to_string(float_format="{:.3f}".format), "", sep="\n")

    apart = table["population"].str.startswith(APART)
    bayes = table.dropna(subset="R-hat")
    summary = summarise(table[~apart])
    show(f"All variants, without {APART}" if apart.any() else "All variants", summary)
    if apart.any():
        show(f"All variants, {APART}", summarise(table[apart]))
    classical = summary.drop(bayes["variant"].unique())
    best = [classical["score"].idxmin(), (classical["95% covers"] - 0.95).abs().idxmin()]
    print(f"Best classical variant by score: {best[0]}. By coverage: {best[1]}.\n")
    chosen = table["variant"].isin([*bayes["variant"], *best, TEXTBOOK])
    for measure in ("95% covers", "score"):
        for by, rows in (("population", chosen), ("origin", chosen & ~apart)):
            show(f"{measure} by {by}", table[rows].pivot_table(measure, by, "variant"))
    worst = {"R-hat": "max", "ESS": "min", "divergent": "max"}
    show("The worst of the Bayesian fits", bayes.groupby("variant").agg(worst))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", choices=list(ORIGINS), default="countries")
    parser.add_argument("--results", type=Path, help="a file to keep results in, and resume from")
    args = parser.parse_args()
    for category in (ba.ModelWarning, ba.DataWarning):  # overdispersion, and zeros at the jump-off
        warnings.simplefilter("ignore", category)
    saved = args.results.read_text() if args.results and args.results.exists() else ""
    done = {tuple(key): rows for key, rows in map(json.loads, saved.splitlines())}
    table = []
    for (name, model, options), (population, data), origin in itertools.product(
        variants(), populations(args.data).items(), ORIGINS[args.data]
    ):
        if (key := (name, population, origin)) not in done:
            done[key] = dict(backtest(data, origin, model, options))
            print(*key, file=sys.stderr, flush=True)
            if args.results:
                with args.results.open("a") as file:
                    print(json.dumps([key, done[key]]), file=file)
        for jump_off, row in done[key].items():
            labels = {"variant": f"{name}, {jump_off}", "population": population, "origin": origin}
            table.append(labels | row)
    report(pd.DataFrame(table))


if __name__ == "__main__":
    main()
