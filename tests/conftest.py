import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="give every seed other random numbers, one set for each positive N",
    )


def pytest_configure(config):
    # Many small bootstraps have a bias within chance of this warning's limit. It has its own tests.
    config.addinivalue_line("filterwarnings", "ignore:.*has a bias of:bayesarima.ModelWarning")
    if shift := config.getoption("--shift-seeds"):
        from tests.shifted_seeds import sitecustomize

        os.environ[sitecustomize.VARIABLE] = str(shift)
        folders = [str(Path(sitecustomize.__file__).parent), os.environ.get("PYTHONPATH")]
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


@pytest.fixture
def unshifted_seeds(monkeypatch):
    """For a test that pins the numbers of a seed."""
    monkeypatch.delenv("BAYESARIMA_SEED_SHIFT", raising=False)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
