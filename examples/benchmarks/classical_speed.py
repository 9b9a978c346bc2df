"""Time maximum likelihood, the bootstrap and the automatic models beside their peers.

Each program runs in its own process on one core, after a first call that loads or compiles it.
R, statsforecast and statsmodels fit the airline model to the differenced series,
which is their fastest exact way.
The automatic models are timed with their forecast, on every third of R's reference series.
"""

import argparse
import json
import os
import statistics
import sys
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import ONE_THREAD, m3_series, r_results, run_json

ORDERS = (0, 1, 1), (0, 1, 1, 12)


def typical(call: Callable[[], Any], number: int) -> float:
    call()
    return statistics.median(timeit.repeat(call, number=number, repeat=7)) / number


def per_series(call: Callable[[Any], Any], series: list[Any]) -> float:
    call(np.array(series[0]))
    return timeit.timeit(lambda: [call(np.array(y)) for y in series], number=1) / len(series)


def ours(given: dict[str, Any]) -> dict[str, float]:
    import bayesarima as ba

    model, y = ba.ARIMA(*ORDERS), np.log(ba.datasets.load("airline"))

    def search(automatic: Any, method: str, horizon: int) -> Callable[[Any], Any]:
        options = {"method": method, "random_seed": 1, "progressbar": False}
        return lambda y: automatic.fit(y, **options).forecast(horizon).to_frame()

    return {
        "mle": typical(lambda: model.fit(y, method="mle"), 10),
        "bootstrap": typical(lambda: model.fit(y, method="bootstrap", progressbar=False), 1),
        "monthly": per_series(search(ba.AutoARIMA(12), "mle", 18), given["monthly"]),
        "averaged monthly": per_series(search(ba.AveragedARIMA(12), "bayes", 18), given["monthly"]),
        "averaged yearly": per_series(search(ba.AveragedARIMA(1), "bayes", 6), given["yearly"]),
    }


def beside_statsmodels(given: dict[str, Any]) -> dict[str, Any]:
    from fastest_statsmodels import fastest

    import bayesarima as ba

    model, y = ba.ARIMA(*ORDERS), np.log(ba.datasets.load("airline"))
    settings, theirs = fastest(given["airline"])
    own = typical(lambda: model.fit(y, method="mle"), 10)
    return {"ours": own, "statsmodels": typical(theirs, 10), "settings": settings}


def statsforecast(given: dict[str, Any]) -> dict[str, float]:
    from statsforecast.models import ARIMA, AutoARIMA

    y = np.array(given["airline"])
    differences, season = (
        np.diff(y[12:] - y[:-12]),
        {"seasonal_order": (0, 0, 1), "season_length": 12},
    )
    models = [ARIMA((0, 0, 1), **season, include_mean=False, method=x) for x in ("ML", "CSS-ML")]
    return {
        "mle": min(typical(lambda m=model: m.fit(differences), 10) for model in models),
        "monthly": per_series(
            lambda y: AutoARIMA(season_length=12).fit(y).predict(18, level=[80, 95]),
            given["monthly"],
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--statsforecast-python", default=sys.executable)
    parser.add_argument("--quick", action="store_true", help="skip R's two slowest tasks")
    parser.add_argument("--statsmodels", action="store_true", help="only the fit beside theirs")
    children = ["ours", "beside_statsmodels", "statsforecast"]
    parser.add_argument("--child", choices=children, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        warnings.simplefilter("ignore")
        print(json.dumps(globals()[args.child](json.load(sys.stdin))))
        return
    import bayesarima as ba

    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    given = {"airline": np.log(ba.datasets.load("airline")).tolist()}
    pair = run_json(
        [sys.executable, __file__, "--child", "beside_statsmodels"], given, **ONE_THREAD
    )
    print(
        f"mle {1000 * pair['ours']:.2f} ms | statsmodels {1000 * pair['statsmodels']:.1f} ms, "
        f"{pair['statsmodels'] / pair['ours']:.2f} x ours, with {pair['settings']}"
    )
    if args.statsmodels:
        return
    m3 = m3_series()
    for kind in ("monthly", "yearly"):
        names = r_results().query("type == @kind").index[::3]
        given[kind] = [np.asarray(m3[name].x, float).tolist() for name in names]
    given["quick"] = args.quick
    own = run_json([sys.executable, __file__, "--child", "ours"], given, **ONE_THREAD)
    r = run_json(["Rscript", Path(__file__).with_suffix(".R")], given, **ONE_THREAD)
    command = [args.statsforecast_python, __file__, "--child", "statsforecast"]
    peers = {"R": r, "statsforecast": run_json(command, given, **ONE_THREAD)}
    print(f"{len(given['monthly'])} monthly and {len(given['yearly'])} yearly series")
    for task, seconds in own.items():
        print(f"{task:17} {1000 * seconds:8.2f} ms", end="")
        for peer, found in peers.items():
            if theirs := found.get(task.split()[-1]):
                print(f" | {peer} {1000 * theirs:.1f} ms, {theirs / seconds:.2f} x ours", end="")
        print()


if __name__ == "__main__":
    main()
