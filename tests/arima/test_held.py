"""Chosen lags and held coefficients."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import bayesarima as ba
from bayesarima.arima.spec.design import Design
from bayesarima.kernels.optimise import POSTERIOR, objective
from tests.dense import Dense
from tests.kernels.test_likelihood import finite_difference
from tests.monte_carlo import chosen_example, may_not_converge

with chosen_example():
    Y = 5 + ba.ARMAProcess(ar=[0.5, 0, 0, 0.3], ma=[0, 0.4]).simulate(150, random_seed=1)
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 2)), columns=["a", "b"])
QUICK = {"bayes": {"draws": 500}, "mle": {}, "bootstrap": {"replicates": 100}, "conformal": {}}


@pytest.mark.parametrize(
    ("order", "seasonal"),
    [
        (([1, 4], 0, 0), None),
        (([1, 4], 0, [2]), None),
        (([2], 1, [1, 3]), None),
        ((1, 0, 0), ([2], 0, 0, 2)),
    ],
)
def test_chosen_lags_reach_the_maximum_of_statsmodels(order, seasonal):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = sm.tsa.ARIMA(
            Y.to_numpy(), order=order, seasonal_order=seasonal or (0, 0, 0, 0)
        ).fit()
    fit = ba.ARIMA(order, seasonal).fit(Y, method="mle")
    assert fit.loglik > theirs.llf - 0.01
    assert fit.aic + 2 * fit.loglik == pytest.approx(theirs.aic + 2 * theirs.llf)
    if not order[1]:
        assert fit.loglik == pytest.approx(theirs.llf, abs=0.01)


@pytest.mark.parametrize("method", QUICK)
@may_not_converge
def test_a_last_coefficient_held_at_zero_gives_the_smaller_model(method):
    options = {"method": method, "random_seed": 1, **QUICK[method]}
    small, held = (x.fit(Y, **options) for x in (ba.AR(1), ba.AR(2, fixed={"ar[2]": 0})))
    assert held.summary().loc["ar[2]", ["estimate", "sd", "lower", "upper"]].eq(0).all()
    columns = ["estimate", "sd"]
    ours, theirs = held.summary().drop("ar[2]")[columns], small.summary()[columns]
    assert ((ours - theirs).abs().max(axis=1) < 0.15 * theirs["sd"]).all()
    if method != "bayes":
        assert (held.loglik, held.aicc) == pytest.approx((small.loglik, small.aicc))


@pytest.mark.parametrize("method", QUICK)
@may_not_converge
def test_every_method_holds_the_values_and_saves(method, tmp_path):
    fixed = {"ar[1]": 0.4, "beta[a]": 0.25, "mu": 5.0}
    model = ba.ARIMA(([1, 4], 0, [2]), fixed=fixed)
    fit = model.fit(Y, exog=X, method=method, random_seed=1, **QUICK[method])
    assert list(fit.summary().index[:3]) == ["ar[1]", "ar[4]", "ma[2]"]
    for name, value in fixed.items():
        np.testing.assert_allclose(fit.summary().loc[name, ["lower", "upper"]].astype(float), value)
    assert fit._draws.allowed().all()
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == model
    frames = [x.forecast(3, exog={"a": 1, "b": 0}, random_seed=1).to_frame() for x in (fit, loaded)]
    pd.testing.assert_frame_equal(*frames)
    assert "ARIMA([1,4],0,[2])" in repr(fit)
    assert fit.diagnose().ljung_box.pvalue > 0.01


def test_a_held_regression_coefficient_is_an_offset():
    held = ba.AR(1, fixed={"beta[a]": 2}).fit(Y + 2 * X["a"], exog=X, method="mle")
    plain = ba.AR(1).fit(Y, exog=X[["b"]], method="mle")
    assert (held.loglik, held.bic) == pytest.approx((plain.loglik, plain.bic))
    np.testing.assert_allclose(held.summary().drop("beta[a]"), plain.summary(), rtol=1e-5)
    walk = ba.ARIMA((0, 0, 0), (0, 1, 0, 4), constant=True, fixed={"drift": 0.5}).fit(
        Y, method="mle"
    )
    np.testing.assert_allclose(walk.forecast(4).to_frame()["mean"], Y[-4:] + 2)


@may_not_converge
def test_the_posterior_is_that_of_a_grid_and_of_the_pymc_model():
    y = (Y - 5)[:40]
    model = ba.AR(2, constant=False, fixed={"ar[1]": 1.1})
    draws = model.fit(y, random_seed=1).idata.posterior
    scale = 2.5 * np.sqrt((y**2).mean())
    grid, sigmas = np.linspace(-0.995, -0.105, 90), np.linspace(0.8, 2.5, 60)
    units = [Dense(y, ar=[1.1, x]) for x in grid]
    density = np.array(
        [
            stats.norm.logpdf(x.white[:, None], 0, sigmas).sum(axis=0) - np.log(x.sd).sum()
            for x in units
        ]
    )
    density += stats.norm.logpdf(grid)[:, None] + stats.halfnorm.logpdf(sigmas, scale=scale)
    weights = np.exp(density - density.max()).sum(axis=1)
    assert float(draws["ar"].sel(ar_lag=2).mean()) == pytest.approx(
        np.average(grid, weights=weights), abs=0.015
    )
    logp = model.build(y).compile_logp(jacobian=False, mode="FAST_COMPILE")
    found = [logp({"ar_free": [grid[i]], "sigma_log__": np.log(sigmas[9])}) for i in (20, 60)]
    assert found[1] - found[0] == pytest.approx(density[60, 9] - density[20, 9])
    assert logp({"ar_free": [0.0], "sigma_log__": 0.0}) == -np.inf


def test_a_maximum_on_the_edge_is_found_and_stays_invertible():
    with chosen_example():
        y = np.random.default_rng(3).normal(size=60)
    with pytest.warns(ba.ModelWarning, match="boundary|flat"):
        fit = ba.ARIMA((0, 1, [1, 3])).fit(y, method="mle")
    # The edge on which the polynomial is 0 at 1.
    edge = optimize.minimize_scalar(lambda x: -_profile(y, [-1 - x, 0, x]), bounds=(-0.3, 0.3))
    assert fit.loglik == pytest.approx(-edge.fun, abs=1e-3)
    assert fit._ml.estimates.allowed().all()


def _profile(y, ma):
    unit = Dense(y, d=1, ma=ma)
    return Dense(y, d=1, ma=ma, sigma=np.sqrt((unit.white**2).mean())).loglik()


@given(st.integers(0, 2**32), st.sampled_from([POSTERIOR, 0]))
def test_gradients_equal_finite_differences(seed, integrated):
    model = ba.ARIMA(([1, 3], 0, 3), (0, 0, [2], 4), fixed={"ma[2]": 0.2})
    problem = Design(model._structure, model._spec.read(Y, None)).problem(model._structure)
    problem = problem._replace(held=problem.held._replace(barrier=0.3))
    at = np.random.default_rng(seed).uniform(-0.3, 0.3, 5 + (integrated == POSTERIOR))
    expected = finite_difference(lambda x: objective(x, problem, integrated)[0], at)
    np.testing.assert_allclose(
        objective(at, problem, integrated)[1], expected, rtol=1e-5, atol=1e-4
    )


@may_not_converge
@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap"])
def test_held_coefficients_go_with_events_and_heavy_tails(method):
    y = Y.copy()
    y[70] += 15
    model = ba.AR([1, 4], events="auto", errors="student_t", fixed={"mu": 5})
    fit = model.fit(y, method=method, random_seed=1, **QUICK[method])
    assert fit.events["start"].tolist() == [70]
    plain = ba.AR([1, 4], fixed={"mu": 5}).fit(Y, method="mle").summary()["estimate"]
    np.testing.assert_allclose(fit.summary()["estimate"][:3], plain[:3], atol=0.04)


@may_not_converge
def test_prior_and_posterior_predictive_draws_keep_the_held_values():
    model = ba.ARIMA(([1, 4], 0, 2), fixed={"ma[2]": 0.3, "ar[1]": 0.5, "beta[b]": 0})
    prior = model.prior_predictive(Y, exog=X, draws=20, random_seed=1).prior
    assert (prior["ma"].sel(ma_lag=2) == 0.3).all()
    assert (prior["beta"].sel(regressor="b") == 0).all()
    assert (np.abs(prior["ar"].sel(ar_lag=4)) < 1).all()
    fit = model.fit(Y, exog=X, random_seed=1, draws=500)
    found = fit.posterior_predictive(random_seed=1).log_prior
    assert {"ar_free", "ma_partial", "beta_0"} <= set(found.data_vars)
    assert model.from_idata(fit.idata, Y, exog=X).summary().equals(fit.summary())
    assert model.prior_table(Y, exog=X).loc["beta[b]", "prior"] == "held at 0"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.ARIMA(([1, 12, 1], 0, 0)), "lag 1 twice"),
        (lambda: ba.AR([1, 0, 1]), "lags start at 1"),
        (lambda: ba.AR(2, fixed={"ar[3]": 0}), r"names 'ar\[3\]'.*'ar\[1\]', 'ar\[2\]'"),
        (lambda: ba.AR([1, 3], fixed={"ar[2]": 0}), r"names 'ar\[2\]'"),
        (lambda: ba.AR(1, fixed={"sigma": 1}), "narrow prior"),
        (lambda: ba.AR(1, fixed={"ar[1]": 1}), "no stationary"),
        (lambda: ba.AR(2, fixed={"ar[1]": 2.01}), "no stationary"),
        (lambda: ba.MA(3, fixed={"ma[3]": -1.2}), "no invertible"),
        (lambda: ba.AR(1, fixed={"ar[1]": np.nan}), "must be a number"),
        (lambda: ba.AR(1, fixed={"beta[c]": 1}).fit(Y, exog=X), "the regressors are"),
        (lambda: ba.LeeCarter(index=ba.ARIMA(([2], 1, 0))), "no chosen lags"),
    ],
)
def test_bad_lags_and_values_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@given(
    st.lists(st.floats(-0.9, 0.9), min_size=4, max_size=4), st.sets(st.integers(0, 3), min_size=1)
)
def test_values_from_a_stationary_model_are_always_accepted(partials, held):
    ar = sm.tsa.statespace.tools.constrain_stationary_univariate(-np.tan(np.arcsin(partials)))
    structure = ba.AR(4, fixed={f"ar[{i + 1}]": ar[i] for i in held})._structure
    found = np.nan_to_num(structure.held_values)
    found[structure.free] = structure.origin
    assert np.abs(np.roots([1, *-found])).max() < 1 or not structure.direct.any()
