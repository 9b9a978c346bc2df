"""Back-test ``LiLee(events="auto")`` beside ``LiLee()``, on data that end in the pandemic.

Both sexes of the USA, Poland and Spain, ages 60-89, from 1985 to 2020 and to 2021, scored on all
later years by the 95% interval score of log rates; lower is better.
"""

import argparse
import itertools
import sys
import time
import warnings
from typing import Any

import pandas as pd
from common import country, judge_rates

import bayesarima as ba

COUNTRIES = ("usa", "poland", "spain")
SEXES = ("female", "male")


def score(model: Any, name: str, last: int, options: dict[str, Any]) -> dict[str, float]:
    data = {x: country(name, x).sel(age=slice(60, 89), year=slice(1985, None)) for x in SEXES}
    past = {sex: table.sel(year=slice(last)) for sex, table in data.items()}
    future = {sex: table.sel(year=slice(last + 1, None)) for sex, table in data.items()}
    start = time.process_time()
    fit = model.fit(past, progressbar=False, **options)
    seconds = time.process_time() - start
    forecast = fit.forecast(future["male"].sizes["year"], random_seed=1)
    row = pd.DataFrame([judge_rates(forecast[sex], future[sex]) for sex in SEXES]).mean().to_dict()
    if fit.method == "bayes":
        row["R-hat"] = fit.summary()["r_hat"].max()
    return row | {"years": future["male"].sizes["year"], "CPU seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=["bayes", "mle", "bootstrap"], default="bayes")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sizes = {"bayes": {"chains": 2, "draws": 500}, "mle": {}, "bootstrap": {"replicates": 300}}
    options = {"method": args.method, "random_seed": args.seed, "n_jobs": 1, **sizes[args.method]}
    rows = {}
    for events, name, last in itertools.product(("auto", None), COUNTRIES, (2020, 2021)):
        key = f"LiLee({events=})", f"{name}, {last}"
        rows[key] = score(ba.LiLee(events=events), name, last, options)
        print(*key, rows[key], file=sys.stderr)
    table = pd.DataFrame(rows).T
    means = table.groupby(level=0).mean()
    print(table.round(3).to_string(), means.round(3).to_string(), sep="\n\n")
    cells = table.mul(table["years"], axis=0).groupby(level=0).sum()[["95% covers", "score"]]
    cells = cells.div(table["years"].groupby(level=0).sum(), axis=0)
    print("\nWith each rate counted once, in place of each fit:", cells.round(3), sep="\n")
    print(f"\nRatio of the scores: {means['score'].iloc[0] / means['score'].iloc[1]:.2f}")


if __name__ == "__main__":
    main()
