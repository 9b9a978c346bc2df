"""How often AveragedARIMA's intervals hold, on ARIMA series whose order is among its candidates.

The target is 93-98% for 95% intervals, with the model's defaults.
"""

import argparse

import numpy as np
import pandas as pd

import bayesarima as ba

HORIZON = 8
# Each process, with its differencing.
PROCESSES = {
    "AR(1)": (ba.ARMAProcess(ar=[0.6], constant=2), {}),
    "AR(2)": (ba.ARMAProcess(ar=[1.0, -0.5]), {}),
    "ARMA(1,1)": (ba.ARMAProcess(ar=[0.7], ma=[0.4]), {}),
    "random walk": (ba.ARMAProcess(), {"d": 1}),
    "ARIMA(0,1,1)": (ba.ARMAProcess(ma=[-0.5]), {"d": 1}),
    "ARIMA(1,1,0), drift": (ba.ARMAProcess(ar=[0.5], constant=0.3), {"d": 1}),
    "ARIMA(0,2,1)": (ba.ARMAProcess(ma=[-0.6]), {"d": 2}),
    "ARIMA(0,1,1)(0,1,1)[4]": (
        ba.ARMAProcess(ma=[-0.4], seasonal_ma=[-0.6], period=4),
        {"d": 1, "seasonal_d": 1},
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=200, help="for each process")
    parser.add_argument("--length", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    rows = {}
    for seed, (name, (process, differencing)) in enumerate(PROCESSES.items()):
        study = ba.coverage_study(
            process,
            ba.AveragedARIMA(),
            n=arguments.length,
            horizon=HORIZON,
            simulations=arguments.simulations,
            random_seed=seed,
            n_jobs=arguments.jobs,
            **differencing,
        )
        table = study.forecasts.set_index("horizon")
        rows[name] = {
            "95% at 1": table.loc[1, "coverage_95"],
            f"95% at {HORIZON}": table.loc[HORIZON, "coverage_95"],
            "95%, all horizons": table["coverage_95"].mean(),
            # However the horizons are correlated, their mean's error is at most their mean error.
            "its error, at most": table["coverage_95_se"].mean(),
            "80%, all horizons": table["coverage_80"].mean(),
            "failed": len(study.failures),
        }
    results = pd.DataFrame.from_dict(rows, "index")
    pooled = results.mean()
    pooled["its error, at most"] = np.linalg.norm(results["its error, at most"]) / len(results)
    pooled["failed"] = results["failed"].sum()
    results.loc["pooled"] = pooled
    results["on target"] = results["95%, all horizons"].between(0.93, 0.98)
    print(results.round(3).to_string())


if __name__ == "__main__":
    main()
