"""The PyMC model, and the parts for a user's own."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.arima.spec.design import Design
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.kernels.polynomials import to_partials
from bayesarima.kernels.posterior import log_posterior
from bayesarima.sampling import pytensor_model
from bayesarima.sampling.compiler.functions import FUNCTIONS
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.pytensor_model import PyTensorModel
from tests.dense import Dense
from tests.monte_carlo import chosen_example

pm = import_pymc()
PLAIN = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    index = pd.period_range("2000Q1", periods=60, freq="Q")
    exog = pd.DataFrame({"a": rng.normal(5, 1, 60), "b": rng.normal(size=60)}, index=index)
    errors = ba.ARMAProcess(ar=[0.5], seasonal_ma=[-0.4], period=4, constant=0.3)
    y = 2 * exog["a"] + errors.simulate(60, seasonal_d=1, random_seed=1).to_numpy()
    y.iloc[[2, 30, 59]] = np.nan
    return ba.ARIMA((1, 0, 0), (0, 1, 1, 4), constant=True), y, exog


def test_the_distribution_equals_the_dense_normal():
    y = np.random.default_rng(0).normal(size=(2, 30)).cumsum(axis=1)
    y[0, [1, 12]] = np.nan
    ar, sigma, mean = np.array([[0.5, -0.2], [0.1, 0.3]]), np.array([1.0, 2.0]), np.arange(30) * 0.1
    with pm.Model() as model:
        ba.ARIMAErrors("y", mean, sigma, ar=ar, seasonal_ma=[0.4], d=1, period=4, observed=y)
    terms = model.logp(sum=False)[0].eval(**PLAIN)
    for i in range(2):
        dense = Dense(y[i] - mean, d=1, period=4, ar=ar[i], seasonal_ma=[0.4], sigma=sigma[i])
        np.testing.assert_allclose(terms[i, dense.scored], dense.terms(), atol=1e-9)
        assert terms[i].sum() == pytest.approx(dense.loglik(), abs=1e-8)


def test_draws_keep_the_start_up_points_and_have_the_right_moments():
    y = np.array([1.0, np.nan, 4.0, 2.0, 7.0, 3.0, np.nan, 5.0])
    with pm.Model():
        variable = ba.ARIMAErrors("y", 0.0, 0.7, ma=[0.5], d=1, seasonal_d=1, period=2, observed=y)
    draws = pm.draw(variable, 3000, random_seed=np.random.default_rng(1), **PLAIN)
    dense = Dense(y, d=1, seasonal_d=1, period=2, ma=[0.5], sigma=0.7)
    sd = np.linalg.norm(dense.root, axis=1)
    assert np.all(np.abs(draws.mean(axis=0) - dense.mean) <= 4 * sd / np.sqrt(3000) + 1e-9)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.06, atol=1e-9)


def test_dist_takes_a_shape_and_gives_no_density_to_a_unit_root():
    dist = ba.ARIMAErrors.dist(ar=[0.6], shape=(3, 20))
    assert pm.draw(dist, random_seed=1, **PLAIN).shape == (3, 20)
    explosive = ba.ARIMAErrors.dist(ar=[1.1], shape=5)
    assert pm.logp(explosive, np.zeros(5)).sum().eval(**PLAIN) == -np.inf


@pytest.mark.parametrize("options", [{}, {"sigma": -1, "shape": 3}, {"ar": [np.nan], "shape": 3}])
def test_bad_arguments_of_the_distribution(options):
    with pytest.raises(ValueError):
        ba.ARIMAErrors.dist(**options)


def test_the_compiled_posterior_is_the_pymc_model_with_the_regression_integrated_out(case):
    model, y, exog = case
    built = model.build(y, exog=exog)
    functions = PyTensorModel(built)
    density = functions.density
    design = Design(model._structure, model._spec.read(y, exog))
    problem, constant = SeriesPriors.resolve(design, {}).for_kernels(design)
    assert list(functions.point)[3:] == ["beta_scaled__", "mu_scaled__"]
    for position in np.random.default_rng(1).normal(0, 0.6, (4, 3)):
        uniform = stats.norm.cdf(position[:2])
        at = np.array(
            [*np.log(uniform / (1 - uniform)), position[2] + np.log(design.scale), 0, 0, 0]
        )
        value, gradient = density(at)
        moves = 1e-5 * np.eye(6)
        slopes = [(density(at + move)[0] - density(at - move)[0]) / 2e-5 for move in moves]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)
        # The density is quadratic in the last three, so their integral has a closed form.
        precision = np.array([(gradient - density(at + move)[1])[3:] for move in np.eye(6)[3:]])
        value += gradient[3:] @ np.linalg.solve(precision, gradient[3:]) / 2
        value -= np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
        value += np.sum(stats.norm.logpdf(position[:2]) - np.log(uniform * (1 - uniform)))
        found = log_posterior(position, problem, False).value + constant + design.log_jacobian
        assert found == pytest.approx(value, rel=1e-8)


def test_a_compiled_model_serves_other_series_but_not_other_priors(case, capsys, monkeypatch):
    _, y, exog = case
    monkeypatch.delitem(FUNCTIONS, "Exp")  # so that PyTensor compiles it

    def fit(nu, y, exog):
        model = ba.AR(1, priors={"beta[b]": pm.StudentT.dist(nu, mu=0, sigma=1)})
        table = model.fit(y, exog=exog, random_seed=1).summary()
        return table, "compiling the PyMC model" in capsys.readouterr().err

    other = 1000 + 50 * y[:40].interpolate(), 3 * exog[:40]
    pytensor_model._FUNCTIONS.clear()
    fresh, compiles = fit(5, *other)
    assert compiles
    pytensor_model._FUNCTIONS.clear()
    fit(5, y, exog)
    shared, compiles = fit(5, *other)
    assert not compiles
    pd.testing.assert_frame_equal(shared, fresh)
    assert fit(6, *other)[1]


def test_the_pymc_workflow_agrees_with_fit(case):
    model, y, exog = case
    with model.build(y, exog=exog) as built, warnings.catch_warnings():
        assert built.observed_RVs == [built["y"]]
        warnings.simplefilter("ignore")
        prior = pm.sample_prior_predictive(50, random_seed=1)
        idata = pm.sample(1000, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
        predictive = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert np.isfinite(prior.prior_predictive["y"]).all()
    assert predictive.posterior_predictive["y"].dims == ("chain", "draw", "time")
    assert idata.posterior["beta"].dims == ("chain", "draw", "regressor")
    own = model.from_idata(idata, y, exog=exog)
    terms = own.idata.log_likelihood["y"]
    np.testing.assert_allclose(idata.log_likelihood["y"].sel(time=terms.time), terms, atol=1e-8)
    np.testing.assert_allclose(idata.posterior["constant"], own.idata.posterior["constant"])
    direct_fit = model.fit(y, exog=exog, random_seed=1)
    direct, sampled = direct_fit.summary(), own.summary()
    assert ((direct["estimate"] - sampled["estimate"]).abs() < 0.25 * direct["sd"]).all()
    # The mean has heavy tails, which make its sd a noisy measure of the spread.
    widths = [x.summary(68).eval("upper - lower") for x in (own, direct_fit)]
    np.testing.assert_allclose(*widths, rtol=0.2)
    assert own.forecast(2, exog={"a": 5, "b": 0}).draws.shape == (2, 1000, 2)
    with pytest.raises(ValueError, match="same model"):
        ba.AR(1).from_idata(idata, y)


def test_coefficients_pooled_over_several_series():
    process = ba.ARMAProcess(ar=[0.6], ma=[0.3])
    y = np.array([level + process.simulate(80, random_seed=level) for level in range(6)])
    y[2, 10:15] = np.nan
    with pm.Model(coords={"series": range(6), "time": range(80)}) as model:
        ba.ARIMAErrors(
            "y",
            mean=pm.Normal("level", 0, 10, dims="series")[:, None],
            sigma=pm.HalfNormal("sigma", 2),
            ar=ba.stationary_prior("ar", 1),
            ma=ba.stationary_prior("ma", 1, kind="ma"),
            observed=y,
            dims=("series", "time"),
        )
    from bayesarima.sampling.nuts import NutsSettings
    from bayesarima.sampling.whitened import sample_whitened

    settings = NutsSettings(400, 300, 2, 0.8)
    flat = PyTensorModel(model)
    draws = sample_whitened(flat, flat.start(), settings, np.random.default_rng(0), False)[
        "posterior"
    ]
    for name, truth in {"ar": 0.6, "ma": 0.3, "sigma": 1.0}.items():
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std() < 0.4
    np.testing.assert_allclose(
        draws["level"].mean(("chain", "draw")), np.nanmean(y, axis=1), atol=0.4
    )


@pytest.mark.parametrize(("kind", "sign"), [("ar", -1), ("ma", 1)])
def test_stationary_prior_has_all_roots_outside_the_circle(kind, sign):
    with pm.Model(coords={"series": "abc"}):
        variable = ba.stationary_prior("c", 3, kind=kind, dims=("series", "lag"))
    draws = pm.draw(variable, 50, random_seed=1, **PLAIN)
    assert draws.shape == (50, 3, 3)
    assert max(np.abs(np.roots([1, *sign * row])).max() for row in draws.reshape(-1, 3)) < 1


def test_a_prior_on_coefficients_is_cut_down_to_the_stationary_region():
    with chosen_example():
        y = ba.ARMAProcess(ar=[0.5, 0.2]).simulate(12, random_seed=3)
    priors = {"ar": pm.Normal.dist([0.6, 0.0, 0.1], 0.4), "sigma": pm.Gamma.dist(4, 4)}
    model = ba.AR(3, constant=False, priors=priors)
    orders, rng = np.array([3, 0, 0, 0, 1]), np.random.default_rng(0)
    ar = rng.normal([0.6, 0.0, 0.1], 0.4, (10_000, 3))
    ar = ar[(np.abs(to_partials(ar, orders)) < 1).all(axis=1)]
    prior = pm.draw(model.build(y)["ar"], 600, random_seed=rng, **PLAIN)
    assert (np.abs(to_partials(prior, orders)) < 1).all()
    np.testing.assert_allclose(prior.mean(axis=0), ar.mean(axis=0), atol=0.07)
    sigma = rng.gamma(4, 1 / 4, len(ar))
    weights = np.exp([Dense(y, ar=a, sigma=s).loglik() for a, s in zip(ar, sigma, strict=True)])
    expected = weights @ np.column_stack([ar, sigma]) / weights.sum()
    fit = model.fit(y, random_seed=1, progressbar=False)
    np.testing.assert_allclose(fit.summary()["estimate"], expected, atol=0.04)


def test_priors_of_other_families_on_single_columns_and_on_the_constant(case, tmp_path):
    _, y, exog = case
    priors = {
        "beta[b]": pm.Weibull.dist(40, 0.5),
        "constant": pm.StudentT.dist(5, mu=1, sigma=0.01),
    }
    model = ba.ARIMA((1, 0, 0), (0, 1, 0, 4), constant=True, priors=priors)
    fit = model.fit(y, exog=exog, random_seed=1, progressbar=False)
    estimates = fit.summary()["estimate"]
    assert estimates["beta[b]"] == pytest.approx(0.49, abs=0.03)
    assert estimates["constant"] == pytest.approx(1, abs=0.01)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    with pytest.raises(ValueError, match="came from a file"):
        loaded.model.build(y, exog=exog)
