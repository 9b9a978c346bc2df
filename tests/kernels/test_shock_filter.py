"""The filter of events, heavy tails and changing volatility, against direct computations."""

import numpy as np
import pytest
from scipy import linalg, stats

from bayesarima.arima.filters import shock_design
from bayesarima.arima.spec.events import EventSpan
from bayesarima.arima.spec.noise import NoiseModel
from bayesarima.arima.spec.orders import Structure
from bayesarima.kernels.gaps import fill_gaps
from bayesarima.kernels.held import NONE_HELD
from bayesarima.kernels.shock_posterior import ShockProblem, shock_density
from bayesarima.kernels.shock_prediction import run_filter, shock_terms, smooth_draws, statuses
from tests.dense import Dense

N, SIGMA, RATE = 60, 1.3, 0.8
MODELS = [
    (Structure(p=2, q=1), {"ar": [0.5, -0.2], "ma": [0.4]}),
    (Structure(d=2, q=1), {"ma": [-0.6]}),
    (
        Structure(1, 1, 1, 1, 1, 1, 4),
        {"ar": [0.3], "ma": [-0.4], "seasonal_ar": [0.2], "seasonal_ma": [-0.7]},
    ),
]
SPELLS = (
    EventSpan(12, 13, "passing", False, 9.0),
    EventSpan(25, 25, "lasting", False, 7.0),
    EventSpan(40, 42, "fading", True, 11.0),
)


def series(gaps=()):
    y = np.random.default_rng(0).normal(size=N).cumsum()
    y[40:] += 12 * RATE ** np.arange(N - 40)
    y[list(gaps)] = np.nan
    return y


def plan_of(structure, noise_model, y):
    return shock_design.plan_of(
        noise_model, structure, 0, statuses(np.isnan(y), structure.polynomial)
    )


def terms_of(structure, arma, noise_model, noise_parameters, y):
    coefficients = np.concatenate([*arma.values(), noise_parameters])[None]
    plan = plan_of(structure, noise_model, y)
    return shock_terms(y[None], coefficients, np.array([SIGMA]), *plan[:2])[0][0]


def dense_of(structure, arma, y):
    return Dense(
        y, d=structure.d, seasonal_d=structure.D, period=structure.period, sigma=SIGMA, **arma
    )


def event_loadings(span):
    lags = np.arange(N)[:, None] - np.arange(span.first, span.last + 1)
    rate = {"passing": 0.0, "lasting": 1.0, "fading": RATE}[span.kind]
    return span.reach * np.where(lags >= 0, rate ** np.abs(lags), 0)


@pytest.mark.parametrize("gaps", [(), (1, 20, 41, 50)])
@pytest.mark.parametrize(("structure", "arma"), MODELS)
def test_events_without_noise_are_a_dense_normal_and_so_are_their_effects(structure, arma, gaps):
    y, noise_model = series(gaps), NoiseModel(spans=SPELLS)
    dense, loadings = dense_of(structure, arma, y), [event_loadings(x) for x in SPELLS]
    cov = dense.root @ dense.root.T + sum(x @ x.T for x in loadings)
    seen, error = dense.scored, (y - dense.mean)[dense.scored]
    expected = stats.multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(error)
    assert terms_of(structure, arma, noise_model, [RATE, 0.0], y).sum() == pytest.approx(
        expected, abs=1e-4
    )

    count, solve = 3000, np.linalg.inv(cov[np.ix_(seen, seen)])
    coefficients = np.tile(np.concatenate([*arma.values(), [RATE, 0.0]]), (count, 1))
    noise = np.random.default_rng(1).standard_normal((count, 4, N))
    noise[0] = 0
    given = coefficients, np.full(count, SIGMA), np.tile(fill_gaps(y), (count, 1))
    draws = smooth_draws(*given, noise, plan_of(structure, noise_model, y))
    targets = [(0, cov, dense.mean, list(gaps))]
    targets += [(j + 1, x @ x.T, np.zeros(N), [SPELLS[j].last]) for j, x in enumerate(loadings)]
    for row, own, mean, at in targets:
        cross = own[at][:, seen]
        np.testing.assert_allclose(draws[0, row, at], mean[at] + cross @ solve @ error, atol=1e-4)
        sd = np.sqrt(np.diag(own[np.ix_(at, at)] - cross @ solve @ cross.T))
        np.testing.assert_allclose(draws[:, row, at].std(axis=0), sd, rtol=0.06)


@pytest.mark.parametrize("nu", [None, 4.5])
@pytest.mark.parametrize(("structure", "arma"), MODELS)
def test_the_laws_are_those_of_the_dense_innovations(structure, arma, nu):
    y, persistence, reaction = series(), 0.9, 0.25
    dense = dense_of(structure, arma, y)
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu)) if nu else stats.norm()
    level, expected = 1.0, []
    for white, sd in zip(dense.white, dense.sd, strict=True):
        expected.append(law.logpdf(white / np.sqrt(level)) - np.log(sd * np.sqrt(level)))
        # With normal shocks this is GARCH(1, 1).
        square = white**2 * ((nu + 1) / (nu - 2 + white**2 / level) if nu else 1)
        level = 1 - persistence + persistence * ((1 - reaction) * level + reaction * square)
    noise_model = NoiseModel("student_t" if nu else "normal", "changing")
    found = terms_of(structure, arma, noise_model, [nu] * bool(nu) + [persistence, reaction], y)
    np.testing.assert_allclose(found[dense.scored], expected, rtol=1e-7)


def test_the_noise_of_a_fading_event_follows_its_predicted_effect():
    (structure, arma), y, noise, span = MODELS[0], series(), 0.3, SPELLS[2]
    root, loading = dense_of(structure, arma, y).root, event_loadings(span)
    for t in range(span.last + 1, N):
        own = loading @ loading.T
        effect = own[t, :t] @ linalg.solve((root @ root.T + own)[:t, :t], y[:t])
        later = np.where(np.arange(N) >= t, RATE ** np.abs(np.arange(N) - t), 0)
        loading = np.column_stack([loading, noise * effect * later])
    expected = stats.multivariate_normal(cov=root @ root.T + loading @ loading.T).logpdf(y)
    found = terms_of(structure, arma, NoiseModel(spans=(span,)), [RATE, noise], y)
    assert found.sum() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("sigma_scale", [2.0, 0.0])
@pytest.mark.parametrize(
    "law", [("normal", "changing"), ("student_t", "changing"), ("student_t", "constant")]
)
@pytest.mark.parametrize("structure", [model[0] for model in MODELS])
def test_the_gradient_equals_finite_differences(structure, law, sigma_scale):
    rng, y = np.random.default_rng(2), series((20, 41))
    noise_model = NoiseModel(*law, (*SPELLS, EventSpan(57, 70, "passing", True, 5.0)))
    rows = np.array([rng.normal(size=N), fill_gaps(y)])
    plan = plan_of(structure, noise_model, y)
    problem = ShockProblem(
        plan, NONE_HELD, rows, np.eye(2) + 0.3, *noise_model.priors, sigma_scale, 7
    )
    position = 0.5 * rng.normal(size=structure.size + noise_model.size + 2)

    def density(at):
        return shock_density(at, problem, np.bool_(True))

    steps = 1e-5 * np.eye(len(position))
    expected = [(density(position + x)[0] - density(position - x)[0]) / 2e-5 for x in steps]
    np.testing.assert_allclose(density(position)[1], expected, rtol=1e-5, atol=1e-5)


def test_the_gradient_reads_no_stray_memory():
    structure, y, noise_model = Structure(p=1), series(), NoiseModel(spans=SPELLS[2:])
    plan = plan_of(structure, noise_model, y)
    problem = ShockProblem(plan, NONE_HELD, y[None], np.zeros((1, 1)), *noise_model.priors, 2.0, 0)
    for size in range(8 * N, 8 * N + 40):
        np.full(size, np.nan)  # freed at once, so that the tape may get its place
        assert np.isfinite(shock_density(np.zeros(4), problem, np.bool_(True))[1]).all()


def test_a_model_that_is_not_stationary_has_no_density():
    structure, y, noise_model = Structure(p=1), series(), NoiseModel("student_t")
    assert terms_of(structure, {"ar": [1.2]}, noise_model, [5.0], y).sum() == -np.inf
    plan = plan_of(structure, noise_model, y)
    assert np.isnan(run_filter(np.array([[1.2, 5.0]]), np.ones(1), y[None], y[None], plan)).all()
