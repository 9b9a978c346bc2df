"""Compare every kind of uncertainty, on simulated series and on M3. docs/methods.md reports it."""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import m3_series, r_results
from joblib import Parallel, delayed

import bayesarima as ba

BOOTSTRAP = {"method": "bootstrap", "replicates": 300}
METHODS: dict[str, dict[str, Any]] = {
    "plug-in": {"method": "mle", "draws": 100},
    "bootstrap": BOOTSTRAP,
    "corrected": BOOTSTRAP | {"bias_correction": True},
    "wild, corrected": BOOTSTRAP | {"bias_correction": True, "scheme": "wild"},
    "conformal": {"method": "conformal", "draws": 100},
    "Bayes": {"method": "bayes", "chains": 1, "tune": 200, "draws": 600},
}
LENGTHS = (30, 100, 300)
COEFFICIENTS = (0.5, 0.9)
HORIZON = 6
LAWS = ("normal", "t(3)", "skewed", "variance break")
TARGETS = {
    "coefficient": "The AR coefficient",
    1: "1 step ahead",
    HORIZON: f"{HORIZON} steps ahead",
}


def simulated(seed: int, n: int, ar: float, law: str, simulations: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)
    louder = np.where(np.arange(n + HORIZON) < 0.8 * n, 1, 3)
    shocks = {"t(3)": {"df": 3}, "skewed": {"skew": 2}, "variance break": {"volatility": louder}}
    study = ba.coverage_study(
        ba.ARMAProcess(ar=[ar]),
        n=n,
        horizon=HORIZON,
        methods=METHODS,
        levels=90,
        simulations=simulations,
        random_seed=seed,
        progressbar=False,
        **shocks.get(law, {}),
    )
    own = study.parameters.query("parameter == 'ar[1]'").assign(horizon="coefficient")
    table = pd.concat([own, study.forecasts]).rename(columns={"horizon": "target"})
    kept = ["method", "target", "coverage_90", "width_90", "no_interval"]
    return table[table["target"].isin(TARGETS)][kept].assign(
        n=n, ar=ar, law=law, failed=len(study.failures)
    )


def on_m3(series: Any) -> list[dict[str, Any]]:
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)
    past, future = np.asarray(series.x, float), np.asarray(series.xx, float)
    m = series.period
    seed = int(series.sn[1:])
    chosen = ba.AutoARIMA(m).fit(past, method="mle").model
    runs = {name: (chosen, options) for name, options in METHODS.items()}
    runs["AveragedARIMA"] = ba.AveragedARIMA(m), {}
    scale = np.abs(past[m:] - past[:-m]).mean()
    rows = []
    for name, (model, options) in runs.items():
        fit = model.fit(past, random_seed=seed, progressbar=False, **options)
        frame = fit.forecast(len(future), random_seed=seed).to_frame(80)
        lower, upper = frame["lower_80"].to_numpy(), frame["upper_80"].to_numpy()
        # interval score = width + (2 / alpha) * distance outside the interval, with alpha = 0.2
        missed = np.maximum(lower - future, 0) + np.maximum(future - upper, 0)
        score = np.mean(upper - lower + 10 * missed) / scale
        rows.append(
            {
                "id": series.sn,
                "type": series.type,
                "method": name,
                "covers": np.mean(missed == 0),
                "score": score,
            }
        )
    return rows


def figure(table: pd.DataFrame, path: Path) -> None:
    colours = ["#767676", "#E69F00", "#D55E00", "#CC79A7", "#009E73", "#0072B2"]
    drawn, panels = plt.subplots(3, 3, figsize=(10, 8), sharey="row", layout="constrained")
    steady = table[table["law"] != "variance break"]
    views = {"n": ("Length", steady), "ar": ("AR coefficient", steady), "law": ("Shocks", table)}
    for row, (target, title) in zip(panels, TARGETS.items(), strict=True):
        for ax, (factor, (label, own)) in zip(row, views.items(), strict=True):
            means = (
                own[own["target"] == target]
                .groupby([factor, "method"], sort=False)["coverage_90"]
                .mean()
                .unstack()
            )
            means = means.loc[own[factor].unique()]
            for i, (method, colour) in enumerate(zip(METHODS, colours, strict=True)):
                if method in means:
                    style = "osD^vP"[i]
                    if factor != "law":  # the laws have no order for a line to follow
                        style += "-"
                    places = np.arange(len(means)) + 0.07 * (i - 2.5)
                    ax.plot(
                        places, 100 * means[method], style, color=colour, lw=1, ms=5, label=method
                    )
            ax.axhline(90, color="black", linestyle="--", linewidth=0.8)
            ax.set_xticks(range(len(means)), [str(x).replace(" ", "\n") for x in means.index])
            ax.set_xlabel(label if target == HORIZON else "")
            ax.spines[["top", "right"]].set_visible(False)
        row[0].set_ylabel(f"{title}\ncoverage of 90% intervals (%)")
    drawn.legend(
        *panels[1, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=6,
        frameon=False,
    )
    drawn.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["simulated", "m3"])
    parser.add_argument("--simulations", type=int, default=150, help="in each of the 24 cells")
    parser.add_argument("--every", type=int, default=4, help="take every so many M3 series")
    parser.add_argument("--output", type=Path, default=Path("output"))
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    args.output.mkdir(exist_ok=True)
    if "simulated" in args.parts:
        cells = enumerate(product(LENGTHS, COEFFICIENTS, LAWS))
        tasks = (delayed(simulated)(i, *cell, args.simulations) for i, cell in cells)
        table = pd.concat(Parallel(args.jobs)(tasks))
        table.to_csv(args.output / "methods.csv", index=False)
        figure(table, args.output / "methods.png")
        steady = table[table["law"] != "variance break"]
        for own, factors in ((steady, ["n", "ar"]), (table, ["law"])):
            for value in ("coverage_90", "width_90"):
                print(
                    value,
                    own.pivot_table(value, ["target", *factors], "method", sort=False)
                    .round(3)
                    .to_string(),
                )
        print("Failed fits in a cell, at most:", table["failed"].max(), flush=True)
    if "m3" in args.parts:
        m3 = m3_series()
        names = r_results().index[:: args.every]
        found = Parallel(args.jobs)(delayed(on_m3)(m3[name]) for name in names)
        rows = pd.DataFrame([row for own in found for row in own])
        rows.to_csv(args.output / "methods_m3.csv", index=False)
        bounded = rows[rows.groupby("id")["score"].transform(lambda x: np.isfinite(x).all())]
        print(
            f"Conformal intervals have bounds in {bounded['id'].nunique()} of {len(names)} series"
        )
        print(bounded.groupby("type")["id"].nunique().to_string())
        print(
            bounded.pivot_table(["covers", "score"], "method", "type", sort=False)
            .round(3)
            .to_string()
        )


if __name__ == "__main__":
    main()
