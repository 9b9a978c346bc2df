"""Check the cohort models on ages 55-89.

speed: maximum likelihood beside R's gnm on the same formulas, for England & Wales men.
convergence: the default posteriors, on that table and on three countries.
recovery: how often 95% intervals hold the parameters of simulated tables.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import REFERENCE, country
from scipy.signal import lfilter

import bayesarima as ba

AGES = slice(55, 89)
KINDS = (ba.RenshawHaberman, ba.M7, ba.Plat)
# Each formula is timed as it stands, and with the cohorts eliminated, which is gnm's fastest way.
# Renshaw-Haberman starts from Lee-Carter, untimed.
GNM = """
suppressMessages(library(gnm)); set.seed(1)
d <- read.csv(commandArgs(TRUE)[1]); d$u <- d$age - mean(d$age); d$v <- d$u^2 - mean(d$u^2)
d$x <- factor(d$age); d$t <- factor(d$year); d$c <- factor(d$year - d$age)
lc <- coef(gnm(deaths ~ -1 + x + Mult(x, t), offset = log(exposure), family = poisson, data = d,
  verbose = FALSE))
x <- nlevels(d$x)
starts <- list(c(lc, rep(0, nlevels(d$c) - 1)), c(lc[2:x] - lc[1], lc[-(1:x)]))
calls <- list(
  RenshawHaberman = alist(gnm(deaths ~ -1 + x + Mult(x, t) + c, start = starts[[1]]),
    gnm(deaths ~ x + Mult(x, t), eliminate = c, start = starts[[2]])),
  M7 = alist(gnm(deaths ~ t + t:u + t:v + c), gnm(deaths ~ t + t:u + t:v, eliminate = c)),
  Plat = alist(gnm(deaths ~ x + t + t:u + c), gnm(deaths ~ x + t + t:u, eliminate = c)))
rest <- alist(offset = log(exposure), family = poisson, data = d, verbose = FALSE)
for (name in names(calls)) {
  seconds <- sapply(calls[[name]], function(call) min(replicate(5, sum(system.time(
    found <<- suppressWarnings(eval(as.call(c(as.list(call), rest)))))[1:2]))))
  cat(name, seconds, deviance(found), "\\n")
}
"""


def england() -> xr.Dataset:
    return ba.mortality_data(REFERENCE / "data/mortality/ew_male_1961_2011.csv").sel(age=AGES)


def least_seconds(model: Any, data: xr.Dataset, draws: bool = False) -> float:
    times = []
    for _ in range(5):
        start = time.process_time()
        fit = model.fit(data, method="mle")
        _ = fit.summary() if draws else fit.deviance
        times.append(time.process_time() - start)
    return min(times)


def speed() -> pd.DataFrame:
    data = england()
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        data.to_dataframe().to_csv(table := Path(folder, "table.csv"))
        (script := Path(folder, "fit.R")).write_text(GNM)
        lines = subprocess.run(
            ["Rscript", script, table], stdout=subprocess.PIPE, text=True, check=True
        )
    for name, seconds, eliminating, deviance in map(str.split, lines.stdout.splitlines()):
        model = getattr(ba, name)()
        rows[name] = {
            "gnm deviance": float(deviance),
            "deviance": model.fit(data, method="mle").deviance,
            "gnm seconds": float(seconds),
            "gnm, eliminating": float(eliminating),
            "seconds": least_seconds(model, data),
            "with draws and summary": least_seconds(model, data, draws=True),
        }
    return pd.DataFrame(rows).T


def convergence(kinds: list[Any]) -> pd.DataFrame:
    tables = {"england and wales, male": england()}
    rows = {}
    for name, sex in (("france", "female"), ("poland", "male"), ("sweden", "female")):
        tables[f"{name}, {sex}"] = country(name, sex).sel(age=AGES, year=slice(1980, 2019))
    for kind in kinds:
        for name, data in tables.items():
            start = time.process_time()
            fit = kind().fit(data, random_seed=1, progressbar=False, n_jobs=1)
            seconds = time.process_time() - start
            table = fit.summary()
            rows[kind.__name__, name] = {
                "R-hat": table["r_hat"].max(),
                "least ESS": table["ess_bulk"].min(),
                "divergences": int(fit._estimated["sample_stats"]["diverging"].sum()),
                "CPU seconds": seconds,
            }
            print(
                kind.__name__, name, rows[kind.__name__, name], table["r_hat"].idxmax(), flush=True
            )
    return pd.DataFrame(rows).T


def simulate(kind: Any, rng: np.random.Generator) -> tuple[xr.Dataset, dict[str, Any]]:
    """Give a table of 30 years by 20 ages, and its parameters under the model's constraints."""
    years = 30
    u = np.arange(20) - 9.5
    at = np.arange(years + len(u) - 1)
    gamma = lfilter([1], [1, -0.3], rng.normal(0, 0.015, len(at))).cumsum()
    gamma -= np.polyval(np.polyfit(at, gamma, 1 if kind is ba.RenshawHaberman else 2), at)
    drift, sigma = np.array([-0.02, 3e-4, 0.0]), np.array([0.02, 8e-4, 4e-5])
    walks = rng.normal(drift, sigma, (years, 3)).cumsum(axis=0)
    walks = (walks - walks.mean(axis=0)).T
    alpha = -3 + 0.1 * u
    truth: dict[str, Any] = {"gamma": gamma, "cohort_ar": 0.3, "cohort_sigma": 0.015}
    if kind is ba.RenshawHaberman:
        truth |= {"alpha": alpha, "beta": (1 - 0.04 * u) / 20, "kappa": 20 * walks[0]}
        logs = alpha + np.outer(truth["kappa"], truth["beta"])
        truth |= {"drift": 20 * drift[0], "sigma": 20 * sigma[0]}
    elif kind is ba.Plat:
        truth |= {"alpha": alpha, "kappa1": walks[0], "kappa2": walks[1]}
        logs = alpha + walks[0][:, None] - np.outer(walks[1], u)
        truth |= {"drift": drift[:2], "sigma": sigma[:2]}
    else:
        truth |= {"kappa1": walks[0] - 3, "kappa2": walks[1] + 0.1, "kappa3": walks[2]}
        logs = alpha + walks.T @ np.array([u**0, u, u**2 - u.var()])
        truth |= {"drift": drift, "sigma": sigma}
    misfit = rng.normal(0, 0.004, logs.shape).cumsum(axis=0) + rng.normal(0, 0.008, logs.shape)
    logs += misfit - misfit.mean(axis=0) + gamma[np.arange(years)[:, None] - np.arange(20) + 19]
    cells = {"year": 1990 + np.arange(years), "age": 70 + np.arange(20)}
    deaths = xr.DataArray(rng.poisson(1e5 * np.exp(logs)), cells)
    return xr.Dataset({"deaths": deaths, "exposure": 0 * deaths + 1e5}), truth


def recovery(kinds: list[Any], runs: int = 10) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    rows = {}
    for kind in kinds:
        for run in range(runs):
            data, truth = simulate(kind, rng)
            table = (
                kind()
                .fit(data, random_seed=run, progressbar=False, chains=1, draws=400, tune=150)
                .summary()
            )
            names = table.index.str.split("[").str[0]
            held = {}
            for name, x in truth.items():
                own = table[names == name]
                held[name] = np.mean((own["lower"] <= x) & (x <= own["upper"]))
            rows[kind.__name__, run] = held
    return pd.DataFrame(rows).T.groupby(level=0).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=["speed", "convergence", "recovery"])
    parser.add_argument("--models", nargs="+", default=[kind.__name__ for kind in KINDS])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    kinds = [getattr(ba, name) for name in args.models]
    checks = {"convergence": convergence, "recovery": recovery}
    table = speed() if args.check == "speed" else checks[args.check](kinds)
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
