import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesarima as ba
from bayesarima.messages import ignoring
from bayesarima.sampling.imports import import_pymc
from tests.monte_carlo import assert_converged, chosen_example, may_not_converge
from tests.mortality.tables import gompertz_lines, lee_carter, z_scores
from tests.mortality.test_kernels import centred_walk
from tests.reference import reference_file

BAYES = {"random_seed": 1, "progressbar": False}
CASES = {"lee_carter": (ba.LeeCarter, lee_carter), "gompertz": (ba.DynamicGompertz, gompertz_lines)}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model, simulate = CASES[request.param]
    with chosen_example():
        data, truth = simulate(years=40, lasting=0.01, passing=0.02)
    past = data.isel(year=slice(30))
    truth = {
        name: truth[name]
        for name in ("drift", "sigma", "correlation", "level", "beta")
        if name in truth
    }
    truth |= {"misfit_lasting": 0.01, "misfit_passing": 0.02}
    truth |= {"level": truth["level"][:30]} if "level" in truth else {}
    with ignoring(ba.ConvergenceWarning):
        return model().fit(past, **BAYES), past, data, truth


def test_recovery_and_convergence(case):
    fit, _, _, truth = case
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    assert fit.summary().loc["misfit_passing", "sd"] < 0.002
    assert_converged(fit)


def test_forecast_holds_the_future(case):
    fit, _, data, _ = case
    draws = fit.forecast(10, random_seed=1).observed_rates(data, random_seed=2)
    ranks = (draws < data["deaths"] / data["exposure"]).mean(["chain", "draw"])
    assert (np.abs(ranks - 0.5) < 0.475).mean() > 0.85
    assert (np.abs(ranks - 0.5) < 0.1).mean() < 0.5


def test_log_likelihood_and_saving(case, tmp_path):
    fit, past, _, _ = case
    terms = stats.poisson.logpmf(past["deaths"], past["exposure"].values * fit.rates()[2, 777])
    np.testing.assert_allclose(fit.idata.log_likelihood["deaths"][2, 777], terms)
    fit.save(tmp_path / "fit.nc")
    expected = fit.forecast(3, random_seed=1).rates()
    for again in (ba.load(tmp_path / "fit.nc"), fit.model.from_idata(fit.idata, past)):
        xr.testing.assert_identical(again.forecast(3, random_seed=1).rates(), expected)
    with pytest.raises(ValueError, match="other deaths"):
        fit.model.from_idata(fit.idata, past.assign(deaths=past["deaths"] + 1))
    with pytest.raises(ValueError, match="other exposure"):
        fit.model.from_idata(fit.idata, past.assign(exposure=2 * past["exposure"]))
    with pytest.raises(ValueError, match="'misfit', which this model has not"):
        type(fit.model)(misfit=False).from_idata(fit.idata, past)


@pytest.mark.parametrize("name", CASES)
@may_not_converge
def test_sparse_counts_and_missing_years(name):
    model, simulate = CASES[name]
    with chosen_example():
        data, truth = simulate(seed=1, years=14, ages=6, exposure=80)
    data["exposure"][5:7] = 0
    assert (data["deaths"] == 0).any()
    with pytest.warns(ba.DataWarning, match="12 of 84 cells"):
        fit = model().fit(data, **BAYES, target_accept=0.9)
    assert np.abs(z_scores(fit, truth)).max() < 3.5
    assert fit.idata.log_likelihood.sizes["cell"] == 72
    assert_converged(fit)


@may_not_converge
def test_a_real_population_converges():
    data = ba.mortality_data(reference_file("data/mortality/uk_1950_2022.csv"), sex="female")
    fit = ba.LeeCarter().fit(data.sel(age=slice(60, 89), year=slice(1966, 1994)), **BAYES)
    assert_converged(fit)


def whitened(values, covariance):
    return np.linalg.solve(np.linalg.cholesky(covariance), values)


@pytest.mark.parametrize("name", CASES)
def test_the_change_of_variables_leaves_the_documented_prior(name):
    model, simulate = CASES[name]
    built = model().build(simulate(years=6, ages=4)[0])
    names = [x.name for x in built.free_RVs + built.deterministics]
    rng = np.random.default_rng(1)
    drawn = import_pymc().draw([built[n] for n in names], 300, random_seed=rng, mode="FAST_COMPILE")
    index, misfit, steps = [], [], np.diff(np.eye(6), axis=0)
    for row in zip(*drawn, strict=True):
        x = dict(zip(names, row, strict=True))
        path = np.column_stack([x[n] for n in ("kappa", "level", "slope") if n in x])
        rho, size = x.get("correlation", 0), path.shape[1]
        over_time = np.eye(5) + x["drift_change"] ** 2 * centred_walk(5, 5)
        errors = (steps @ path - x["drift"]) / x["sigma"]
        index.append(
            whitened(
                errors.ravel(), np.kron(over_time, np.array([[1, rho], [rho, 1]])[:size, :size])
            )
        )
        covariance = x["misfit_lasting"] ** 2 * centred_walk(6, 6) + x[
            "misfit_passing"
        ] ** 2 * np.eye(6)
        seen = np.eye(6) if "misfit_offset" in x else steps
        covariance = seen @ (covariance + x.get("misfit_offset", 0) ** 2) @ seen.T
        misfit.extend(whitened(seen @ x["misfit"], covariance).T)
    for z in (np.array(index), np.array(misfit)):
        unit = np.eye(z.shape[1])
        errors = np.sqrt((1 + unit) / len(z))
        assert np.abs((z.T @ z / len(z) - unit) / errors).max() < 5
    if name == "lee_carter":
        beta = drawn[names.index("beta")]
        np.testing.assert_allclose(beta.sum(axis=1), 1)
        assert beta.std() == pytest.approx(0.25 * 0.75**0.5, rel=0.1)


def test_arima_index_replaces_the_random_walks_density():
    data = lee_carter(years=8, ages=4)[0]
    walk = ba.LeeCarter(changing_drift=False, likelihood="negative_binomial").build(data)
    arima = ba.LeeCarter(
        index=ba.ARIMA((1, 1, 0), constant=True), likelihood="negative_binomial"
    ).build(data)
    rng = np.random.default_rng(1)
    point = {k: 0.3 * rng.normal(size=x.shape) for k, x in arima.initial_point().items()}

    def value(model, graph):
        function = model.compile_fn(
            graph, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
        )
        return function({x.name: point[x.name] for x in model.value_vars})

    kappa, (ar,), drift, sigma = value(
        arima, arima.replace_rvs_by_values([arima[n] for n in ("kappa", "ar", "drift", "sigma")])
    )
    covariance = sigma**2 / (1 - ar**2) * ar ** np.abs(np.subtract.outer(range(7), range(7)))
    errors = np.diff(kappa) - drift
    change = (
        stats.multivariate_normal(cov=covariance).logpdf(errors)
        - stats.norm.logpdf(errors, 0, sigma).sum()
    )
    own_prior = np.log((1 - ar**2) / 4)
    assert value(arima, arima.logp()) - value(walk, walk.logp()) == pytest.approx(
        change + own_prior
    )


def test_soft_scale_has_the_right_jacobian():
    from bayesarima.sampling.soft_scale import SoftScale

    def run(function, values):
        return import_pymc().draw(function(values), mode="FAST_COMPILE")

    transform, x = SoftScale(0.01), np.linspace(-8, 8, 9)
    slope = (run(transform.backward, x + 1e-6) - run(transform.backward, x - 1e-6)) / 2e-6
    np.testing.assert_allclose(run(transform.log_jac_det, x), np.log(slope), atol=1e-6)
    np.testing.assert_allclose(run(transform.forward, run(transform.backward, x)), x, atol=1e-9)
