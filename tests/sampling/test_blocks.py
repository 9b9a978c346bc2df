"""The sampler of large models, on posteriors that are known or known to be hard."""

import numpy as np
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.sampling.blocks import sample_in_blocks
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building
from bayesarima.sampling.nuts import NutsSettings
from bayesarima.sampling.translated import TranslatedModel
from tests.monte_carlo import assert_converged, may_not_converge
from tests.mortality.tables import one_year
from tests.reference import reference_file

pm = import_pymc()
QUIET = {"random_seed": 1, "progressbar": False}


def test_short_paths_sample_a_skewed_and_correlated_density():
    with building(), pm.Model() as model:
        many = pm.Gamma("many", 12, 1, shape=200)
        first = pm.Gamma("first", 6, 1)
        pm.Deterministic(
            "gap", pm.Normal("second", 100 * pm.math.log(first), 1) - 100 * pm.math.log(first)
        )
        pm.Deterministic("total", many.sum())
    flat, how = TranslatedModel(model, scaled=["many_log__"]), NutsSettings(2000, 300, 2, 0.8)
    rng = np.random.default_rng(0)
    groups = sample_in_blocks(
        flat, flat.start(), scaled=["many_log__"], settings=how, rng=rng, progressbar=False
    )
    assert groups["sample_stats"].attrs["chosen_tree_depth"] <= 4
    laws = {"many": stats.gamma(12), "first": stats.gamma(6), "total": stats.gamma(2400)}
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    for name, law in (laws | {"gap": stats.norm()}).items():
        draws = groups["posterior"][name].to_numpy().reshape(-1, 1)
        # The draws are taken to be worth a third as many independent ones.
        errors = np.sqrt(3 * levels * (1 - levels) / len(draws))
        assert np.abs(((draws < law.ppf(levels)).mean(axis=0) - levels) / errors).max() < 4


@may_not_converge
def test_a_posterior_whose_mode_is_far_from_its_draws_converges():
    women = ba.mortality_data(reference_file("data/countries/iceland.csv"), sex="female")
    fit = ba.DynamicGompertz().fit(women.sel(year=slice(1970, 1999), age=slice(60, 89)), **QUIET)
    assert_converged(fit)


def test_only_a_prior_that_cannot_be_translated_is_compiled_by_pytensor(capfd):
    fits = []
    # With no skew, this is the same prior, written with a function that has no translation.
    for prior in (pm.Normal.dist(0.1, 0.002), pm.SkewNormal.dist(0.0, 0.1, 0.002)):
        fits.append(ba.Gompertz(priors={"slope": prior}).fit(one_year(), random_seed=1).summary())
        assert ("compiling the PyMC model" in capfd.readouterr().err) == (len(fits) == 2)
    first, second = (x.loc["slope"] for x in fits)
    assert first["estimate"] == pytest.approx(second["estimate"], abs=0.2 * first["sd"])


def test_short_paths_that_diverge_give_way_to_plain_nuts(monkeypatch):
    with building(), pm.Model() as model:
        pm.Normal("x", shape=5)
    flat = TranslatedModel(model)
    chains, how = flat.chains, NutsSettings(100, 100, 1, 0.8)

    def diverging(*arguments, **options):
        found = chains(*arguments, **options)
        found.stats["diverging"][0, 0] = "maxdepth" in options
        return found

    monkeypatch.setattr(flat, "chains", diverging)
    found = sample_in_blocks(
        flat, flat.start(), scaled=[], settings=how, rng=np.random.default_rng(0), progressbar=False
    )["sample_stats"]
    assert not found["diverging"].any() and found.attrs["target_accept"] >= 0.95
    assert "chosen_tree_depth" not in found.attrs
    assert "1 divergence(s)" in found.attrs["sampled_again"]
