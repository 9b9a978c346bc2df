"""Compare ``LiLee`` on the two sexes with a ``LeeCarter`` for each, at ages 50-89 from 1985.

The spread is the sd of the log ratio of male to female rates in 2069, from data to 2019. The
back-test forecasts from 2004 and 2009 to 2019. With --scaling: the time and the memory of a fit to
so many populations of 40 ages by 50 years.
"""

import argparse
import itertools
import resource
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import country, judge_rates

import bayesarima as ba

SEXES = ("female", "male")
AGES = slice(50, 89)
SAMPLER = {"random_seed": 1, "progressbar": False, "chains": 1, "draws": 600, "tune": 200}


def forecasts(data: dict[str, xr.Dataset], horizon: int) -> dict[str, Any]:
    joint = ba.LiLee().fit(data, **SAMPLER).forecast(horizon, random_seed=1)
    apart = {
        sex: ba.LeeCarter()
        .fit(table, **SAMPLER | {"random_seed": i})
        .forecast(horizon, random_seed=i)
        for i, (sex, table) in enumerate(data.items())
    }
    return {"LiLee": joint, "separate": apart}


def compare() -> None:
    spreads = {}
    scores = {}
    for name, last in itertools.product(("poland", "spain", "sweden"), (2019, 2009, 2004)):
        data = {sex: country(name, sex).sel(age=AGES, year=slice(1985, 2019)) for sex in SEXES}
        past = {sex: x.sel(year=slice(last)) for sex, x in data.items()}
        for model, ahead in forecasts(past, 2019 - last or 50).items():
            if last == 2019:
                ratio = np.log(ahead["male"].rates() / ahead["female"].rates()).sel(year=2069)
                spreads[model, name] = float(ratio.std(["chain", "draw"]).mean())
                continue
            for sex in SEXES:
                future = data[sex].sel(year=slice(last + 1, None))
                scores[model, name, sex, last] = judge_rates(ahead[sex], future)
    table = pd.DataFrame(scores).T
    print("Spread", pd.Series(spreads).unstack().round(3), sep="\n")
    print(
        table.groupby(level=[1, 0]).mean().round(3),
        table.groupby(level=0).mean().round(3),
        sep="\n",
    )


def scaling(counts: list[int]) -> None:
    names = itertools.product(("denmark", "france", "netherlands", "spain", "sweden"), SEXES)
    data = [(" ".join(x), country(*x).sel(age=AGES, year=slice(1970, 2019))) for x in names]
    ba.LiLee().fit(dict(data[:2]), **SAMPLER | {"draws": 10, "tune": 10})  # compiles
    for count in counts:
        start = time.process_time()
        fit = ba.LiLee().fit(dict(data[:count]), random_seed=1, progressbar=False, n_jobs=1)
        seconds = time.process_time() - start
        table = fit.summary()
        stats = fit._estimated["sample_stats"]  # idata would add the log-likelihood of every cell
        print(
            f"{count} populations: {seconds:.0f} CPU seconds, peak "
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB, R-hat "
            f"{table['r_hat'].max():.3f}, least ESS {table['ess_bulk'].min():.0f}, "
            f"{int(stats['diverging'].sum())} divergences",
            flush=True,
        )
        del fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scaling", type=int, nargs="+", metavar="POPULATIONS")
    warnings.simplefilter("ignore")
    counts = parser.parse_args().scaling
    scaling(counts) if counts else compare()


if __name__ == "__main__":
    main()
