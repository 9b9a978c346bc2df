"""Reference data that the project may not ship. Tests skip where the folder is absent."""

import os
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(os.environ.get("BAYESARIMA_REFERENCE_DATA") or Path(__file__).parents[2] / "shared")


def reference_file(relative):
    if not ROOT.is_dir():
        pytest.skip("no reference data; set BAYESARIMA_REFERENCE_DATA")
    path = ROOT / relative
    if not path.exists():
        report = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        report(f"the reference data lack {relative}")
    return path


def reference_frame(name):
    return pd.read_csv(reference_file(f"data/series/{name}.csv"), index_col=0)


def reference_series(name):
    return reference_frame(name).iloc[:, 0]
