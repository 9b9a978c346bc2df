"""Fit the airline model, forecast two years, and forecast Danish life expectancy."""

import argparse
from pathlib import Path

import matplotlib

import bayesarima as ba


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"), help="the folder for plots")
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    matplotlib.use("Agg")

    model = ba.ARIMA((0, 1, 1), seasonal_order=(0, 1, 1, 12), transform="log")
    fit = model.fit(ba.datasets.load("airline"), random_seed=1)
    forecast = fit.forecast(24, random_seed=1)
    print(fit, forecast, sep="\n\n")
    forecast.plot().figure.savefig(folder / "airline.png", dpi=110)

    women = ba.mortality_data(ba.datasets.load("denmark"), sex="female").sel(age=slice(60, 89))
    ahead = ba.LeeCarter().fit(women, random_seed=1).forecast(20, random_seed=1)
    print("\nLife expectancy of Danish women at 65, by Bayesian Lee-Carter")
    print(ahead.life_expectancy_frame(65).iloc[4::5].round(2))
    ahead.plot_life_expectancy(65).figure.savefig(folder / "life_expectancy.png", dpi=110)
    print(f"\nThe fan charts are in {folder}/.")


if __name__ == "__main__":
    main()
