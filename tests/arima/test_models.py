"""Specifications, priors and checks of arguments. Nothing here samples."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from bayesarima.sampling.imports import import_pymc

NILE = ba.datasets.load("nile")


def test_named_forms_and_the_default_constant():
    assert (ba.AR(2).order, ba.MA(3).order) == ((2, 0, 0), (0, 0, 3))
    assert ba.AR(2).constant
    assert not ba.SARIMA((1, 0, 0), (0, 1, 0, 4)).constant
    assert ba.ARIMA([0, 1, 0], (0, 0, 0, 12)) == ba.ARIMA((0, 1, 0), constant=False)
    with pytest.warns(ba.ModelWarning, match="polynomial"):
        ba.ARIMA((0, 2, 0), constant=True)


@pytest.mark.parametrize(
    "model", [ba.AR(1), ba.LinearRegression(), ba.AutoARIMA(), ba.AveragedARIMA(4)]
)
def test_models_are_immutable_values(model):
    with pytest.raises(AttributeError):
        model.transform = "log"
    if isinstance(model, ba.ARIMA):
        with pytest.raises(TypeError):
            model.priors["sigma"] = 1
    assert len({model, pickle.loads(pickle.dumps(model))}) == 1


def test_the_repr_has_the_equation():
    model = ba.ARIMA((1, 1, 0), (0, 1, 1, 12), transform="log")
    equation = "(1 - ar[1] B)(1 - B)(1 - B^12) log y_t = (1 + seasonal_ma[1] B^12) e_t"
    assert equation in repr(model)
    assert equation in model._repr_html_()


def test_names_are_escaped_in_html():
    exog = pd.DataFrame({"<script>": np.sin(np.arange(100))}, index=NILE.index)
    fit = ba.AR(1).fit(NILE.rename("<b onload>"), exog=exog, method="mle")
    for shown in (fit, fit.forecast(1, exog={"<script>": 0})):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;b onload&gt;" in shown._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([(1, 0)], {}, "3 entries"),
        ([1], {}, "tuple"),
        ([(1.0, 0, 0)], {}, "whole number"),
        ([(-1, 0, 0)], {}, "at least 0"),
        ([(10**6, 0, 0)], {}, "limit"),
        ([(0, 0, 0), (1, 0, 0, 1)], {}, "period of at least 2"),
        ([(0, 0, 0), (1, 0, 0, 8760)], {}, "fourier"),
        ([(0, 0, 0)], {"constant": "yes"}, "True or False"),
        ([(0, 0, 0)], {"transform": "sqrt"}, "transform"),
        ([(0, 0, 0)], {"transform": np.nan}, "transform"),
        ([(0, 0, 0)], {"priors": {"ar": 1}}, "'ar'.*does not have"),
        ([(0, 0, 0)], {"priors": {"sigma": 1}}, r"\.dist"),
    ],
)
def test_bad_models(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.ARIMA(*arguments, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "css"}, "method"),
        ({"draws": 10**9}, "limit"),
        ({"chains": 0}, "at least 1"),
        ({"target_accept": 1}, "between"),
        ({"replicates": 10}, "does not apply"),
        ({"method": "mle", "tune": 10}, "does not apply"),
        ({"method": "bootstrap", "scheme": "pairs"}, "scheme"),
        ({"method": "bootstrap", "block_length": 5}, "needs scheme"),
        ({"method": "bootstrap", "n_jobs": 0}, "n_jobs"),
        ({"random_seed": "a"}, "random_seed"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ba.AR(1).fit(NILE, **options)


def test_data_that_leave_nothing_to_fit():
    with pytest.raises(ValueError, match="13 observed.*at least 15"):
        ba.ARIMA((0, 1, 1), (0, 1, 1, 12)).fit(NILE[:13])
    line = 3999 + 390 * np.arange(15)
    for model, y in [
        (ba.AR(1), np.ones(20)),
        (ba.ARIMA((0, 1, 1)), np.ones(20)),
        (ba.ARIMA((0, 1, 0), constant=True), line),
        (ba.ARIMA((1, 1, 0)), line),
        (ba.ARIMA((0, 2, 1)), line / 7),
    ]:
        with pytest.raises(ValueError, match="nothing to fit"):
            model.fit(y)
    with pytest.raises(ValueError, match="season of 1872"):
        ba.ARIMA((0, 0, 0), (0, 1, 0, 4)).fit(NILE.mask(np.arange(100) % 4 == 1))


@pytest.mark.parametrize("transform", ["log", 0, -0.5])
def test_a_transform_names_the_first_value_that_is_not_positive(transform):
    with pytest.raises(ValueError, match="0 at 1913"):
        ba.AR(1, transform=transform).fit(NILE - NILE.min())


def test_the_prior_table_follows_the_data_and_the_user():
    pm = import_pymc()
    table = ba.AR(1).prior_table(NILE)
    assert table.loc["sigma", "prior"] == f"HalfNormal(sigma={2.5 * NILE.std():.4g})"
    assert table.loc["mu", "prior"] == f"Normal(mu={NILE.mean():.4g}, sigma={2.5 * NILE.std():.4g})"
    own = ba.AR(1, priors={"sigma": pm.Gamma.dist(2, 0.01)}).prior_table(NILE)
    assert own.loc["sigma"].tolist() == ["Gamma(alpha=2, beta=0.01)", "user"]
    for priors, message in [
        ({"sigma": pm.Normal.dist()}, "negative"),
        ({"sigma": pm.Logistic.dist()}, "negative"),
        ({"mu": pm.Flat.dist()}, "improper"),
        ({"sigma": pm.Weibull.dist(2, pm.HalfNormal.dist())}, "random parameter"),
        ({"sigma": pm.HalfNormal.dist(-1)}, "not valid"),
        ({"ar": pm.Normal.dist([0, 0])}, "shape"),
        ({"mu": pm.Poisson.dist(1)}, "continuous"),
        ({"mu": pm.Normal.dist(), "constant": pm.Normal.dist()}, "Keep one"),
        ({"beta[x]": pm.Normal.dist()}, "regressors are"),
    ]:
        with pytest.raises(ValueError, match=message):
            ba.AR(1, priors=priors).fit(NILE)


def test_the_classical_methods_do_not_import_pymc():
    script = """
import sys, bayesarima as ba
heavy = {"pymc", "pytensor", "arviz", "matplotlib", "statsmodels", "nutpie"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
for method in ("mle", "bootstrap"):
    fit = ba.AR(1).fit(ba.datasets.load("nile"), method=method)
    fit.summary(), fit.forecast(2).to_frame()
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("name", "length", "total"),
    [("airline", 144, 40363), ("nile", 100, 91935), ("sunspots", 309, 15373.4)],
)
def test_the_shipped_series(name, length, total):
    y = ba.datasets.load(name)
    assert (len(y), y.sum()) == (length, pytest.approx(total))
    assert ba.datasets.describe(name) == y.attrs["description"]


@pytest.mark.parametrize("part", ["season", "trend", "regression"])
def test_a_large_exact_part_does_not_change_the_likelihood_with_gaps(part):
    rng, big_d = np.random.default_rng(0), int(part != "regression")
    process = ba.ARMAProcess(ar=[0.5], seasonal_ma=[-0.7], period=12)
    y = process.simulate(1200, seasonal_d=big_d, random_seed=1).to_numpy().copy()
    y[[3, 1195, *rng.choice(1200, 120)]] = np.nan
    shape = np.arange(1200) / 12 if part == "trend" else np.resize(rng.normal(size=12), 1200)
    model, exog = ba.ARIMA((1, 0, 0), (0, big_d, 1, 12), constant=True), None if big_d else shape
    weak, strong = (model.fit(y + size * shape, exog=exog, method="mle") for size in (0, 1e6))
    assert strong.loglik == pytest.approx(weak.loglik, abs=1e-4)
