"""Try each classical remedy on the case that it is meant for."""

import argparse
import time
import warnings
from typing import Any

import numpy as np

import bayesarima as ba

PLAIN = {"method": "bootstrap"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=400, help="5 times that for conformal")
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)

    def show(title: str, ar: float, level: float, **options: Any) -> None:
        shared = {"simulations": args.simulations, "random_seed": 1, "n_jobs": args.jobs}
        study = ba.coverage_study(ba.ARMAProcess(ar=[ar]), levels=level, **shared | options)
        column = f"coverage_{level}"
        table = study.forecasts.pivot(index="method", columns="horizon", values=column)[[1, 10]]
        table["ar[1]"] = study.parameters.query("parameter == 'ar[1]'").set_index("method")[column]
        print(f"{title}, {len(study.failures)} failed\n{table.round(3).to_string()}", flush=True)

    methods = {"plain": PLAIN, "corrected": PLAIN | {"bias_correction": True}}
    show("AR(1) with 0.85, n = 40", 0.85, 95, n=40, methods=methods, replicates=args.replicates)
    y = ba.ARMAProcess(ar=[0.85]).simulate(40, random_seed=1)
    costs = np.zeros((9, 2))
    for row in costs:
        for i, options in enumerate(methods.values()):
            start = time.process_time()
            ba.AR(1).fit(y, progressbar=False, **options)
            row[i] = time.process_time() - start
    print(f"The correction costs {np.median(costs[:, 1] / costs[:, 0]):.2f} plain bootstraps")
    show(
        "AR(1) with 0.5, n = 300, and an sd 4 times as large in the last fifth",
        0.5,
        95,
        n=300,
        volatility=np.where(np.arange(310) < 240, 1, 4),
        methods={"plain": PLAIN, "wild": PLAIN | {"scheme": "wild"}},
        replicates=args.replicates,
    )
    for law in ({"df": 3}, {"skew": 2}):
        title = f"90% intervals, AR(1) with 0.6, n = 500, {law}"
        show(title, 0.6, 90, n=500, methods="conformal", simulations=5 * args.simulations, **law)


if __name__ == "__main__":
    main()
