"""How forecast_many scales: workers, Dask, the number of series, and resuming a killed run.

Every run is a new process, so its time includes starting its workers and loading the kernels.
Targets: identical tables; two workers at least 1.6 times as fast as one on 200 series; time linear
in the number of series, and memory growing only by the results.
"""

import argparse
import contextlib
import hashlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from common import ONE_THREAD, run_json

import bayesarima as ba

COMMAND = [sys.executable, __file__, "--child"]


def series(count: int) -> pd.DataFrame:
    """Simulate series of 200 years, each a random walk with drift in noise."""
    rng = np.random.default_rng(0)
    values = 100 + rng.normal(0.1, 1, (count, 200)).cumsum(axis=1)
    times = pd.period_range("1800", periods=200, freq="Y")
    return pd.DataFrame((values + rng.normal(size=values.shape)).T, times).add_prefix("s")


def child(count: int, jobs: int | str, light: bool = False, folder: str | None = None) -> None:
    warnings.simplefilter("ignore", ba.BayesARIMAWarning)
    model = ba.ARIMA((1, 1, 1)) if light else ba.AveragedARIMA()
    data = series(count)
    options = {"horizon": 8, "method": "mle" if light else "bayes", "random_seed": 1}
    with contextlib.ExitStack() as stack:
        if jobs == "dask":
            from distributed import Client, LocalCluster

            cluster = LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            )
            stack.enter_context(Client(stack.enter_context(cluster)))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        if light:  # the fixed cost of loading would hide whether the rest is linear
            ba.forecast_many(model, data.iloc[:, :2], **options)
        start = time.perf_counter()
        table = ba.forecast_many(
            model, data, checkpoint=folder, n_jobs=None if jobs == "dask" else jobs, **options
        )
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result = {
        "seconds": seconds,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "table_mb": table.memory_usage(deep=True).sum() / 2**20,
        "failed": len(table.attrs["failures"]),
        "digest": hashlib.sha256(repr(table.to_dict("list")).encode()).hexdigest(),
    }
    print(json.dumps(result))


def run(**arguments: Any) -> dict[str, Any]:
    return run_json(COMMAND, arguments, **ONE_THREAD)


def kill_halfway(count: int, folder: str) -> int:
    """Kill a run when half of its series are in the folder, and count those that it left."""

    def finished() -> int:
        return len(list(Path(folder).glob("*.json"))) - 1

    environment = os.environ | ONE_THREAD
    with subprocess.Popen(COMMAND, stdin=subprocess.PIPE, text=True, env=environment) as process:
        process.stdin.write(json.dumps({"count": count, "jobs": 1, "folder": folder}))
        process.stdin.close()
        while finished() < count // 2:
            if process.poll() is not None:
                sys.exit("The run ended before it could be killed.")
            time.sleep(0.02)
        process.kill()
    return finished()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 300, 1000])
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        return child(**json.load(sys.stdin))
    count = arguments.series
    for light in (False, True):  # fill the disk cache
        run(count=4, jobs=1, light=light)
    runs = {
        name: run(count=count, jobs=jobs)
        for name, jobs in {"one worker": 1, "two workers": 2, "Dask, two workers": "dask"}.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        kept = kill_halfway(count, folder)
        runs[f"killed at {kept}, resumed"] = run(count=count, jobs=2, folder=folder)
    table = pd.DataFrame.from_dict(runs, "index")
    table["speed_up"] = table["seconds"].iloc[0] / table["seconds"]
    table["identical"] = table["digest"] == table["digest"].iloc[0]
    print(f"AveragedARIMA on {count} yearly series")
    print(table[["seconds", "speed_up", "failed", "identical"]].round(2).to_string())
    sizes = {size: run(count=size, jobs=1, light=True) for size in arguments.sizes}
    table = pd.DataFrame.from_dict(sizes, "index").drop(columns="digest").rename_axis("series")
    table.insert(1, "ms_each", 1000 * table["seconds"] / table.index)
    print("\nARIMA(1,1,1) by maximum likelihood, one worker")
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
