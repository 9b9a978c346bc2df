"""The average over orders, and leave-future-out validation."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesarima as ba
from bayesarima.arima.select import evidence
from bayesarima.sampling.importance import pareto_smooth
from bayesarima.sampling.imports import import_arviz, is_arviz_1
from tests.dense import Dense
from tests.monte_carlo import chosen_example

NILE = ba.datasets.load("nile")
Y = NILE[:25].to_numpy() / 100


def brute_force(y, p, d, q, constant):
    """Integrate the density of y[2:] given y[:2] over a grid of the coefficient and sigma."""
    w = np.diff(y, d)
    scale = 2.5 * (w.std(ddof=1) if constant else np.sqrt(np.mean(w**2)))
    mean, spread = (0, 2.5 * np.sqrt(np.mean(w**2))) if d else (w.mean(), scale)
    sigmas, first = np.linspace(0.4, 7, 100), 2 - d
    values = []
    for coefficient in np.linspace(-1, 1, 101)[:-1] + 0.01 if p + q else [0]:
        root = Dense(w, ar=[coefficient] * p, ma=[coefficient] * q).root
        cov = sigmas[:, None, None] ** 2 * (root @ root.T) + constant * spread**2
        lower = np.linalg.cholesky(cov)
        white = np.linalg.solve(lower, np.tile(w - constant * mean, (100, 1))[..., None])[..., 0]
        terms = stats.norm.logpdf(white) - np.log(np.diagonal(lower, axis1=1, axis2=2))
        values.append(terms[:, first:].sum(axis=1) + stats.halfnorm.logpdf(sigmas, 0, scale))
    return logsumexp(values) + np.log((sigmas[1] - sigmas[0]) / len(values))


@pytest.mark.parametrize("fallback", [False, True])
def test_evidence_equals_brute_force_integration(fallback, monkeypatch):
    if fallback:
        monkeypatch.setattr(evidence, "MAX_PARETO_K", -np.inf)
    fit = ba.AveragedARIMA(max_order=0 if fallback else 1, tempering=0.1).fit(
        Y, random_seed=1, draws=1000 if fallback else 10_000
    )
    assert set(fit.weights["method"]) == {"nuts" if fallback else "importance"}
    assert len(fit.weights) == (4 if fallback else 12)
    for row in fit.weights.itertuples():
        expected = brute_force(Y, row.p, row.d, row.q, row.constant)
        assert row.log_evidence == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(("tempering", "power"), [(1, 1), ("auto", 100 / 170)])
def test_weights_are_prior_probabilities_times_a_power_of_the_evidence(tempering, power):
    fit = ba.AveragedARIMA(tempering=tempering).fit(NILE, random_seed=1)
    table = fit.weights
    np.testing.assert_allclose(table.groupby("d")["prior"].sum(), 1 / 3)
    expected = table["prior"] * np.exp(power * (table["log_evidence"] + 600))
    np.testing.assert_allclose(table["weight"], expected / expected.sum())
    np.testing.assert_allclose(fit.differencing[0], table.groupby("d")["weight"].sum())
    shares = np.bincount(np.ravel(fit.idata.sample_stats["candidate"]), minlength=40) / 4000
    np.testing.assert_allclose(shares, table["weight"], atol=1 / 400)
    assert (table.query("method == 'importance'")["pareto_k"] <= 0.7).all()


def test_each_candidate_has_the_single_models_posterior():
    y, x = NILE.mask(NILE.index.isin([1872, 1900])), np.sin(np.arange(100))
    fit = ba.AveragedARIMA(max_order=1).fit(y, exog=x, random_seed=1, draws=10_000)
    row = fit.weights.index[fit.weights["model"] == "ARIMA(0,1,1)"][0]
    chosen = np.ravel(fit.idata.sample_stats["candidate"]) == row
    single = ba.ARIMA((0, 1, 1)).fit(y, exog=x, random_seed=1, draws=2500).idata.posterior
    for name in ("ma", "beta", "sigma"):
        own, other = np.ravel(fit.idata.posterior[name])[chosen], np.ravel(single[name])
        assert own.mean() == pytest.approx(other.mean(), abs=0.1 * other.std())
        assert own.std() == pytest.approx(other.std(), rel=0.08)


def test_the_true_differencing_and_regressor_are_found_with_gaps_and_a_transform():
    with chosen_example():
        x = np.random.default_rng(0).normal(size=160)
        process = ba.ARMAProcess(seasonal_ma=[-0.3], period=4, sigma=0.05)
        y = np.exp(process.simulate(160, d=1, seasonal_d=1, random_seed=1) + 0.2 * x)
    y[[1, 50, 51]] = np.nan
    fit = ba.AveragedARIMA(4, transform="log", tempering=1).fit(y, exog=x, random_seed=1)
    assert fit.differencing.loc[1, 1] > 0.5
    assert fit.summary()["estimate"]["beta[x1]"] == pytest.approx(0.2, abs=0.01)
    assert fit.impute().sizes["time"] == 3
    assert not fit.diagnose().ljung_box.reject
    assert np.isfinite(fit.idata.log_likelihood["y"]).all()


def test_ties_at_the_start_rule_out_no_differencing():
    with chosen_example():
        y = np.append(np.zeros(6), np.random.default_rng(0).normal(size=60))
    assert ba.AveragedARIMA(4).fit(y, random_seed=1).differencing.loc[0, 0] > 0.4


def test_bad_arguments():
    with pytest.raises(ValueError, match="tempering"):
        ba.AveragedARIMA(tempering=2)
    with pytest.raises(ValueError, match="Use AutoARIMA"):
        ba.AveragedARIMA().fit(NILE, method="mle")


@pytest.mark.parametrize("spread", [0.3, 1.0, 3.0])
def test_pareto_smoothing_equals_arviz(spread):
    # The tail has 3 sqrt(n) draws. Where that is whole, no way of rounding it matters.
    ratios = spread * np.random.default_rng(0).normal(size=900)
    if is_arviz_1():
        from arviz_stats.base import array_stats

        theirs, k = array_stats.psislw(-ratios)
    else:
        theirs, k = import_arviz().psislw(ratios)
    smoothed, shape = pareto_smooth(ratios)
    assert shape == pytest.approx(float(k), abs=1e-3)
    np.testing.assert_allclose(smoothed - logsumexp(smoothed), theirs, atol=1e-3)


def test_lfo_agrees_with_exact_refits():
    fit = ba.AR(1).fit(NILE[:40], random_seed=1)
    smoothed, exact = (fit.lfo(22, k_threshold=k, random_seed=1) for k in (0.7, -np.inf))
    assert smoothed.refits < 5 < exact.refits == 18
    np.testing.assert_allclose(smoothed.pointwise["elpd"], exact.pointwise["elpd"], atol=0.15)
    assert smoothed.elpd == pytest.approx(exact.elpd, abs=0.4)
    draws = ba.AR(1).fit(NILE[:30], random_seed=2).idata.posterior
    mean = draws["constant"] + draws["ar"][..., 0] * NILE[1900]
    by_hand = np.log(stats.norm.pdf(NILE[1901], mean, draws["sigma"]).mean())
    assert exact.pointwise["elpd"][1901] == pytest.approx(by_hand, abs=0.05)


@pytest.mark.filterwarnings("ignore:Extreme")
def test_lfo_refits_after_a_break_and_ranks_fits_across_transforms():
    y = NILE + 3000 * (NILE.index > 1950)
    assert ba.AR(1).fit(y, random_seed=1).lfo(75, random_seed=1).pointwise["refitted"][1952]
    spots = ba.datasets.load("sunspots")[:120] + 1
    models = {
        "noise": ba.AR(0),
        "ar": ba.AR(2),
        "shifted": ba.AR(2, transform=1),
        "root": ba.AR(2, transform=0.5),
    }
    fits = {name: model.fit(spots, random_seed=1) for name, model in models.items()}
    table = ba.compare_lfo(fits, 80, random_seed=1)
    assert (table.index[0], table.index[-1]) == ("root", "noise")
    assert table["elpd"]["shifted"] == pytest.approx(table["elpd"]["ar"], abs=0.3)
    with pytest.raises(ValueError, match="different points"):
        ba.compare_lfo({"a": fits["ar"].lfo(110), "b": fits["ar"].lfo(111)})


def test_lfo_of_an_average_over_two_steps():
    result = ba.AveragedARIMA().fit(NILE, random_seed=1).lfo(90, horizon=2, random_seed=1)
    assert result.pointwise.index.equals(NILE.index[90:99])
    assert result.elpd / 18 == pytest.approx(stats.norm.logpdf(140, 0, 140), abs=0.25)


def test_lfo_of_an_average_tempers_new_points_as_a_refit_does():
    t = np.arange(45)
    with chosen_example():
        y = np.random.default_rng(0).normal(size=45).cumsum() + 0.08 * np.maximum(t - 22, 0) ** 2
    fit = ba.AveragedARIMA(max_order=1).fit(y, random_seed=1)
    smoothed, exact = (fit.lfo(20, k_threshold=k, random_seed=1) for k in (0.7, -np.inf))
    assert smoothed.refits < 10
    assert smoothed.elpd == pytest.approx(exact.elpd, abs=0.4)


def test_lfo_says_that_a_searched_order_has_seen_the_future():
    with pytest.warns(ba.ModelWarning, match="optimistic"):
        ba.AutoARIMA(max_p=0).fit(NILE, random_seed=1).lfo(98)
