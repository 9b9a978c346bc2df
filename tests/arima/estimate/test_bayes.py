import functools
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.kernels import likelihood, prediction
from bayesarima.sampling import nuts
from bayesarima.sampling.imports import import_arviz, import_pymc
from tests.dense import Dense
from tests.monte_carlo import RARE, chosen_example, may_not_converge
from tests.r_fits import NAMES, r_fit
from tests.reference import reference_file

NILE = ba.datasets.load("nile")


def bayes(model, y, **options):
    return model.fit(y, **{"random_seed": 1, "progressbar": False, **options})


def test_the_posterior_equals_integration_on_a_grid():
    with chosen_example():
        y = ba.ARMAProcess(ar=[0.5], constant=2).simulate(20, random_seed=2).to_numpy().copy()
    y[7] = np.nan
    seen = ~np.isnan(y)
    mean, scale = np.nanmean(y), 2.5 * np.nanstd(y, ddof=1)
    ar, mu, sigma = (
        np.linspace(-0.995, 0.995, 200),
        np.linspace(-6, 14, 301),
        np.linspace(0.3, 3, 91),
    )
    density = np.empty((len(ar), len(mu), len(sigma)))
    for i, phi in enumerate(ar):
        cov = phi ** np.abs(np.subtract.outer(*[np.flatnonzero(seen)] * 2)) / (1 - phi**2)
        errors = y[seen] - mu[:, None]
        squares = np.sum(errors @ np.linalg.inv(cov) * errors, axis=1)[:, None]
        density[i] = -np.linalg.slogdet(cov)[1] / 2 - 19 * np.log(sigma) - squares / sigma**2 / 2
    density += stats.norm.logpdf(mu, mean, scale)[:, None] + stats.halfnorm.logpdf(sigma, 0, scale)
    weights = np.exp(density) / np.exp(density).sum()
    table = bayes(ba.AR(1), y, draws=10_000).summary()
    for name, grid in zip(
        ["ar[1]", "mu", "sigma"], np.meshgrid(ar, mu, sigma, indexing="ij"), strict=True
    ):
        centre = np.sum(weights * grid)
        sd = np.sqrt(np.sum(weights * (grid - centre) ** 2))
        assert table.loc[name, "estimate"] == pytest.approx(centre, abs=0.04 * sd)
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.07)


@pytest.mark.filterwarnings("ignore:Extreme")
def test_the_eleven_reference_models_converge_or_say_so():
    hard = []
    for name in NAMES:
        model, y, exog, _ = r_fit(name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ba.ConvergenceWarning)
            fit = bayes(model, y, exog=exog)
        table, divergent = fit.summary(), float(fit.idata.sample_stats["diverging"].mean())
        least = table[["ess_bulk", "ess_tail"]].min(axis=None)
        good = table["r_hat"].max() <= 1.01 and least >= 400 and divergent < 0.005
        assert good != any(w.category is ba.ConvergenceWarning for w in caught)
        hard += [] if good else [name]
    assert len(hard) <= 2


def test_the_posteriordb_autoregression():
    y = pd.read_csv(reference_file("data/posteriordb/arK.csv"))["y"]
    known = pd.read_csv(reference_file("data/posteriordb/arK-arK_summary.csv"), index_col=0)
    known = known.rename(lambda name: name.replace("alpha", "constant").replace("beta", "ar"))
    fit = bayes(ba.AR(5), y)
    gaps = (fit.summary()["estimate"][known.index] - known["mean"]) / known["sd"]
    assert gaps.drop("constant").abs().max() < 0.3
    # The reference leaves out the density of the first five points, which lie far above the mean
    # and move the constant by 0.4 sd. With that density divided out, the constant agrees too.
    weights = np.exp(-fit.idata.log_likelihood["y"][..., :5].sum("time"))
    constant = float(fit.idata.posterior["constant"].weighted(weights).mean())
    assert abs(constant - known["mean"]["constant"]) < 0.3 * known["sd"]["constant"]


def test_the_arviz_data():
    y = np.log(ba.datasets.load("airline"))
    y.iloc[40] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = bayes(ba.ARIMA((0, 1, 1), (0, 1, 1, 12)), y)
        idata = fit.idata
    assert idata.attrs["method"] == "bayes"
    assert idata.posterior["seasonal_ma"].shape == (4, 1000, 1)
    np.testing.assert_array_equal(idata.observed_data["y"], y)
    draw = idata.posterior.sel(chain=2, draw=5)
    arma = {name: draw[name].to_numpy() for name in ("ma", "seasonal_ma")}
    dense = Dense(y, d=1, seasonal_d=1, period=12, sigma=float(draw["sigma"]), **arma)
    np.testing.assert_allclose(idata.log_likelihood["y"][2, 5], dense.terms(), atol=1e-8)
    loo = import_arviz().loo(idata)
    assert loo["p" if hasattr(loo, "p") else "p_loo"] == pytest.approx(3.5, abs=1)
    before = fit.summary()
    idata.posterior["sigma"].values[:] = 0
    pd.testing.assert_frame_equal(fit.summary(), before)
    assert not hasattr(fit, "aic")


def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    first, second, third = (
        bayes(ba.AR(1), NILE, **options).summary()
        for options in ({"n_jobs": 1}, {"n_jobs": 2}, {"random_seed": 2})
    )
    pd.testing.assert_frame_equal(first, second)
    assert not first.equals(third)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_change_only_the_units_of_the_answer(factor):
    x = pd.Series(np.sin(np.arange(100)), index=NILE.index, name="x")
    plain = bayes(ba.AR(1), NILE, exog=x).summary()
    scaled = bayes(ba.AR(1), factor * NILE, exog=(x + 273) / factor).summary()
    units = pd.Series({"ar[1]": 1, "beta[x]": factor**2, "sigma": factor})
    gaps = (scaled["estimate"] / units - plain["estimate"]) / plain["sd"]
    assert gaps[units.index].abs().max() < 0.1


def test_normal_priors_give_the_conjugate_posterior():
    pm, y = import_pymc(), NILE[:9].to_numpy()
    priors = {"drift": pm.Normal.dist(50, 5), "sigma": pm.HalfNormal.dist(100)}
    draws = bayes(
        ba.ARIMA((0, 0, 0), (0, 1, 0, 2), constant=True, priors=priors), y, draws=2000
    ).idata.posterior
    precision = 1 / 10**2 + 7 / draws["sigma"] ** 2
    mean = (100 / 10**2 + (y[2:] - y[:-2]).sum() / draws["sigma"] ** 2) / precision
    assert stats.kstest(np.ravel((draws["mu"] - mean) * np.sqrt(precision)), "norm").pvalue > RARE
    np.testing.assert_allclose(draws["drift"], draws["mu"] / 2)


def test_each_problem_is_warned_of_with_its_remedy():
    with pytest.warns(ba.ConvergenceWarning, match="R-hat is .* the chains disagree"):
        bayes(ba.ARIMA((2, 0, 2)), NILE, draws=20)
    with pytest.warns(ba.ConvergenceWarning, match="diverged.*target_accept"):
        bayes(ba.ARIMA((2, 0, 2)), NILE, target_accept=0.1, draws=200)


def test_an_interrupt_stops_the_sampler(monkeypatch):
    nutpie, cancelled = nuts._nutpie(), []
    real = nutpie.sample

    @functools.wraps(real)
    def interrupted(*arguments, **options):
        sampler = real(*arguments, **options)
        cancel = sampler.cancel
        sampler.cancel = lambda: (cancelled.append(True), cancel())
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        return sampler

    monkeypatch.setattr(nutpie, "sample", interrupted)
    # A shell's background jobs ignore the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            bayes(ba.ARIMA((2, 0, 2)), np.random.default_rng(0).normal(size=5000), tune=5000)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert cancelled


@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap"])
def test_short_and_odd_series_give_finite_forecasts(method):
    spike = np.where(np.arange(139) == 4, 19.68, 0)
    for model, y in [(ba.ARIMA((0, 1, 5)), NILE[:19]), (ba.ARIMA((1, 0, 1)), spike)]:
        assert np.isfinite(bayes(model, y, method=method).forecast(6).to_frame()).all(axis=None)
    tiny = bayes(ba.ARIMA((0, 0, 0), transform="auto"), [0.006, 0.005, 0.01, 0.007], method=method)
    frame = tiny.forecast(3, random_seed=1).to_frame()
    assert np.isfinite(frame).all(axis=None)
    np.testing.assert_allclose(frame["median"], 0.007, atol=0.0015)


@may_not_converge
def test_a_yearly_difference_of_daily_data_stays_out_of_the_state():
    y = ba.ARMAProcess(ar=[0.5], ma=[0.3], period=365).simulate(
        2000, d=1, seasonal_d=1, random_seed=1
    )
    y[1000] = np.nan
    model = ba.ARIMA((1, 1, 1), (0, 1, 0, 365))
    fit = bayes(model, y, draws=400, tune=200)
    assert model._structure.state_size == 2
    row = fit.summary().loc["ar[1]"]
    assert abs(row["estimate"] - 0.5) < 4 * row["sd"] < 0.16


def test_new_orders_and_series_use_the_same_machine_code():
    bayes(ba.ARIMA((1, 1, 0), (0, 1, 0, 4)), NILE.mask(NILE > 1200)).forecast(2)
    for kernel in (likelihood._complete, likelihood._with_gaps):
        assert len(kernel.signatures) <= 1
    for kernel in (prediction.simulate, prediction.one_step):  # one with gaps, and one without
        complete = [str(types[4]) == "none" for types in kernel.signatures]
        assert len(set(complete)) == len(complete)
