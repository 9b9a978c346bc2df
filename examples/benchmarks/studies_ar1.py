"""How often each method's 95% forecast interval holds, on AR(1) series of 100 points.

The target is 92-97% at horizons 1 and 10, with phi = 0.6 and every method's defaults.
"""

import argparse

import bayesarima as ba


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    study = ba.coverage_study(
        ba.ARMAProcess(ar=[0.6]),
        n=100,
        horizon=10,
        simulations=arguments.simulations,
        levels=95,
        random_seed=1,
        n_jobs=arguments.jobs,
    )
    columns = ["n", "coverage_95", "coverage_95_se", "width_95", "bias"]
    table = study.forecasts.set_index(["method", "horizon"])[columns].query("horizon in (1, 10)")
    print(table.assign(on_target=table["coverage_95"].between(0.92, 0.97)).round(3).to_string())
    print(study.parameters.set_index(["method", "parameter"])[columns].round(3).to_string())
    print(f"{len(study.failures)} failed fits, {len(study.warnings)} warnings")


if __name__ == "__main__":
    main()
