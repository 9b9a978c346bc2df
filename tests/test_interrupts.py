"""Ctrl-C is a ``KeyboardInterrupt``, whenever it comes."""

import contextlib
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.interrupts import interruptible
from bayesarima.sampling import nuts
from bayesarima.studies.running import attempt
from tests.mortality.tables import denmark

NILE = ba.datasets.load("nile")
QUIET = {"random_seed": 1, "progressbar": False}

# An interrupt that is not handled can crash Python, so these run in a process of their own.
AT_ANY_MOMENT = """
import os, signal, threading, time, warnings
import numpy as np, pandas as pd
import bayesarima as ba

warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
y = pd.Series(rng.normal(size=3000).cumsum())
model, quiet = ba.ARIMA((1, 1, 1)), {"random_seed": 1, "progressbar": False}
fit = model.fit(y, method="mle", draws=200, **quiet)
verbs = {
    "fit": lambda: model.fit(y, method="mle", **quiet),
    "forecast": lambda: fit.forecast(500).to_frame(),
    "average": lambda: ba.AveragedARIMA(max_order=1).fit(y[:500], draws=100, **quiet),
    "many": lambda: ba.forecast_many(model, y.to_frame(), horizon=2, method="mle", **quiet),
}
for name, verb in verbs.items():
    verb()
    for delay in rng.uniform(0.002, 0.03, 12):
        try:
            threading.Timer(delay, os.kill, [os.getpid(), signal.SIGINT]).start()
            deadline = time.monotonic() + 10
            while time.monotonic() < deadline:
                verb()
            raise SystemExit(f"{name} lost an interrupt")
        except KeyboardInterrupt:
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
print("all interrupted")
"""


@pytest.fixture(autouse=True)
def pythons_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def disguised(error):
    """Stand in for a library that turns an interrupt into an error of its own."""

    def function(*arguments, **options):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        raise error

    return function


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill ends the process there")
def test_an_interrupt_in_a_kernel():
    done = subprocess.run([sys.executable, "-c", AT_ANY_MOMENT], capture_output=True, text=True)
    assert done.stdout.strip() == "all interrupted", done.stderr


def test_an_interrupt_in_a_destructor_comes_out_at_once():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    steps = []

    def work():
        Doomed()
        steps.append("went on")

    with pytest.raises(KeyboardInterrupt):
        interruptible(work)()
    assert not steps and sys.getprofile() is None


def test_it_is_no_failed_task():
    with pytest.raises(KeyboardInterrupt):
        attempt(disguised(SystemError()), ())


def test_it_is_no_reason_to_fall_back(monkeypatch):
    monkeypatch.setattr(nuts, "_finished", disguised(ImportError()))
    with pytest.raises(KeyboardInterrupt) as caught:
        ba.AR(1).fit(NILE, **QUIET)
    assert not isinstance(caught.value.__context__, Warning)


def test_it_is_no_failed_member_of_a_pool(monkeypatch):
    calls = []
    monkeypatch.setattr(nuts, "_run", lambda *_, **__: calls.append(1) or disguised(ValueError())())
    with pytest.raises(KeyboardInterrupt):
        ba.AveragedMortality().fit(denmark().sel(age=slice(60, 69)), **QUIET)
    assert len(calls) == 1


def test_a_programs_own_handler_and_other_threads_are_left_alone():
    heard = []
    signal.signal(signal.SIGINT, lambda *_: heard.append(1))
    interruptible(signal.raise_signal)(signal.SIGINT)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    assert heard == [1]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(interruptible(np.add), 1, 2).result() == 3
