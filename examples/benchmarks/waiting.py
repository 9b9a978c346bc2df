"""Time what users wait for: gaps, long series, and the first fit on a new machine.

Each timing is a fit with its forecast, in a new process.
"""

import argparse
import itertools
import json
import resource
import statistics
import sys
import tempfile
import time
import warnings
from typing import Any

from common import ONE_THREAD, REPOSITORY, run_json

ORDERS = (1, 0, 1), (0, 1, 1, 24)


def hourly(n: int, missing: float, seed: int = 1) -> Any:
    import numpy as np

    import bayesarima as ba

    process = ba.ARMAProcess(ar=[0.6], ma=[0.3], seasonal_ma=[-0.7], period=24)
    y = process.simulate(n, seasonal_d=1, random_seed=seed)
    return y.mask(np.random.default_rng(seed).random(n) < missing)


def seconds(y: Any, method: str) -> float:
    import bayesarima as ba

    start = time.perf_counter()
    fit = ba.ARIMA(*ORDERS).fit(y, method=method, random_seed=1, progressbar=False)
    fit.forecast(24, random_seed=1).to_frame()
    return time.perf_counter() - start


def gaps(n: int, method: str) -> list[float]:
    for missing in (0, 0.02):
        seconds(hourly(min(n, 2100), missing), method)
    repeats = 5 if method == "mle" or n < 1000 else 1
    seeds = range(1, repeats + 1)
    pairs = [[seconds(hourly(n, missing, seed), method) for missing in (0, 0.02)] for seed in seeds]
    return [statistics.mean(column) for column in zip(*pairs, strict=True)]


def long(n: int) -> list[float]:
    seconds(hourly(2100, 0), "bayes")
    taken = seconds(hourly(n, 0), "bayes")
    return [taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


def first(name: str) -> float:
    start = time.perf_counter()
    import bayesarima as ba

    if name == "airline":
        model = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
        model.fit(ba.datasets.load("airline"), random_seed=1).forecast(24).to_frame()
    else:
        women = ba.mortality_data(ba.datasets.load("denmark"), sex="female")
        ba.LeeCarter().fit(women.sel(age=slice(60, 89)), random_seed=1)
    return time.perf_counter() - start


def child(name: str, *arguments: Any, **environment: str) -> Any:
    return run_json(
        [sys.executable, __file__, "--child"], [name, arguments], **ONE_THREAD, **environment
    )


def cold(name: str, checkout: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("BAYESARIMA_CACHE_DIR", "NUMBA_CACHE_DIR"), folder)
        flags = f"base_compiledir={folder}"
        return child("first", name, PYTHONPATH=str(checkout), PYTENSOR_FLAGS=flags, **caches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["gaps", "long", "first"])
    parser.add_argument("--lengths", type=int, nargs="+", default=[500, 5000, 50_000])
    parser.add_argument("--methods", nargs="+", default=["mle", "bayes"])
    parser.add_argument("--beside", help="a checkout of another version, for the first fits")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.child:
        warnings.simplefilter("ignore")
        name, arguments = json.load(sys.stdin)
        print(json.dumps(globals()[name](*arguments)))
        return
    if "gaps" in args.parts:
        for method, n in itertools.product(args.methods, args.lengths):
            whole, gappy = child("gaps", n, method)
            print(
                f"{method}, {n:,} points: {whole:.3f} s; 2% missing x{gappy / whole:.1f}",
                flush=True,
            )
    if "long" in args.parts:
        short, _ = child("long", 12_000)
        longer, peak = child("long", 120_000)
        print(
            f"12,000 points: {short:.1f} s; 120,000: x{longer / short:.1f}, in {peak:.2f} GB",
            flush=True,
        )
    if "first" in args.parts:
        for name in ("airline", "Lee-Carter"):
            ours = cold(name, REPOSITORY)
            line = f"{name}, with empty caches: {ours:.1f} s"
            if args.beside:
                theirs = cold(name, args.beside)
                line += f"; {theirs:.1f} s beside it, x{theirs / ours:.1f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
