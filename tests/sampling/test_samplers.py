"""Plain ``pm.sample``, on request and as the fallback."""

import importlib

import numpy as np
import pytest

import bayesarima as ba
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.nuts import NutsSettings
from bayesarima.sampling.plain import sample_density_plainly
from tests.monte_carlo import may_not_converge
from tests.mortality.tables import lee_carter, one_year

QUIET = {"random_seed": 1, "progressbar": False}
NILE = ba.datasets.load("nile")


def assert_agree(plain, fast):
    assert plain.idata.sample_stats.attrs["inference_library"] == "pymc"
    assert set(plain.idata.posterior) == set(fast.idata.posterior)
    first, second = plain.summary(), fast.summary()
    error = np.sqrt(sum(x["sd"] ** 2 / x["ess_bulk"] for x in (first, second)))
    # The largest of some sixty errors is as seldom past 5 as one error is past 4.
    limit = 4 if len(first) < 10 else 5
    assert ((first["estimate"] - second["estimate"]).abs() < limit * error).all()
    np.testing.assert_allclose(first["sd"], second["sd"], rtol=0.25)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (ba.AR(1), NILE),
        (ba.Gompertz(), one_year()),
        (ba.LeeCarter(), lee_carter(years=10, ages=4, lasting=0.01, passing=0.02)[0]),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesarima.ConvergenceWarning")
def test_the_two_samplers_agree(model, data):
    assert_agree(model.fit(data, sampler="pymc", chains=2, **QUIET), model.fit(data, **QUIET))


def test_a_missing_private_name_gives_one_warning_and_the_same_posterior(monkeypatch):
    fast = ba.AR(1).fit(NILE, **QUIET)
    monkeypatch.delattr(importlib.import_module("nutpie.compile_pymc"), "CompiledPyMCModel")
    with pytest.warns(ba.BayesARIMAWarning, match="CompiledPyMCModel.*pm.sample") as caught:
        plain = ba.AR(1).fit(NILE, chains=2, draws=2000, **QUIET)
    assert len(caught) == 1
    assert_agree(plain, fast)


def test_a_bare_density_is_sampled_as_the_averages_candidates_need():
    def density(x):
        return -0.5 * np.sum(((x - [1, -2]) / [1, 3]) ** 2), -(x - [1, -2]) / [1, 9]

    settings, rng = NutsSettings(3000, 300, 1, 0.8), np.random.default_rng(0)
    (draws,) = sample_density_plainly(density, 2, settings, rng).positions
    z = (draws - [1, -2]) / [1, 3]
    np.testing.assert_allclose([z.mean(axis=0), z.std(axis=0)], [[0, 0], [1, 1]], atol=0.1)


@pytest.mark.parametrize("options", [{"sampler": "stan"}, {"sampler": "pymc", "method": "mle"}])
def test_a_sampler_that_does_not_apply_is_refused(options):
    for model, data in ((ba.AR(1), NILE), (ba.Gompertz(), one_year())):
        with pytest.raises(ValueError, match="sampler"):
            model.fit(data, **options)


@may_not_converge
def test_plain_sampling_with_regressors_and_an_interruption(monkeypatch):
    pm, exog = import_pymc(), np.random.default_rng(0).normal(50, 1, 100)
    plain = ba.AR(1).fit(NILE, exog=exog, sampler="pymc", chains=2, **QUIET)
    assert_agree(plain, ba.AR(1).fit(NILE, exog=exog, **QUIET))
    monkeypatch.setattr(pm, "sample", lambda *args, **options: plain.idata.isel(chain=[0]))
    with pytest.raises(KeyboardInterrupt):
        ba.AR(1).fit(NILE, exog=exog, sampler="pymc", chains=2, **QUIET)
