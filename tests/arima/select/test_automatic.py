"""AutoARIMA, and the inputs that both automatic models must take."""

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from tests.monte_carlo import chosen_example
from tests.reference import reference_series

NILE, AIRLINE = ba.datasets.load("nile"), ba.datasets.load("airline")
AUTOMATIC = [
    pytest.param(ba.AutoARIMA, method, id=f"auto-{method}")
    for method in ("mle", "bootstrap", "bayes")
] + [pytest.param(ba.AveragedARIMA, "bayes", id="averaged")]


def test_the_airline_model_is_found():
    fit = ba.AutoARIMA(transform="log").fit(AIRLINE, method="mle")
    assert fit.model == ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
    assert fit.search["aicc"][0] == pytest.approx(fit.aicc) == pytest.approx(-483.21, abs=0.02)
    assert len(fit.search[["d", "D"]].drop_duplicates()) == 1


@pytest.mark.parametrize(
    ("name", "options", "order", "aicc"),
    [
        ("egypt_exports", {}, (2, 0, 1), 294.29),
        ("caf_exports", {}, (2, 1, 2), 275.37),
        ("caf_exports", {"stepwise": False}, (3, 1, 0), 274.77),
        ("aus_airpassengers", {}, (0, 2, 1), 198.32),
    ],
)
@pytest.mark.filterwarnings("ignore:Extreme")
def test_rs_choices(name, options, order, aicc):
    fit = ba.AutoARIMA(**options).fit(reference_series(name), method="mle")
    assert (fit.model.order, fit.aicc) == (order, pytest.approx(aicc, abs=0.01))


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_the_exhaustive_search_minimises_its_criterion(criterion):
    y = ba.datasets.load("sunspots")[:100]
    fit = ba.AutoARIMA(d=0, max_order=3, stepwise=False, criterion=criterion).fit(y, method="mle")
    assert len(fit.search) == 20
    assert getattr(fit, criterion) == pytest.approx(
        fit.search.query("status == 'ok'")[criterion].min()
    )


def test_regressors_are_removed_before_the_differencing_is_chosen():
    with chosen_example():
        rng = np.random.default_rng(1)
    x = rng.normal(size=200).cumsum()
    y = 3 * x + rng.normal(size=200)
    assert ba.ndiffs(y) == 1
    assert ba.AutoARIMA().fit(y, exog=x, method="mle").model.order[1] == 0


def test_differencing_that_would_wipe_out_a_regressor_is_not_taken():
    summer = pd.DataFrame({"july": AIRLINE.index.month == 7}, index=AIRLINE.index)
    assert (
        ba.AutoARIMA(max_p=1, max_q=1).fit(AIRLINE, exog=summer, method="mle").search["D"].max()
        == 0
    )


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_do_not_change_the_choice(factor):
    plain, scaled = (ba.AutoARIMA().fit(k * NILE, method="mle") for k in (1, factor))
    assert plain.model == scaled.model
    np.testing.assert_allclose(
        scaled.forecast(3).to_frame(), factor * plain.forecast(3).to_frame(), 1e-5
    )
    plain, scaled = (
        ba.AveragedARIMA().fit(k * NILE, random_seed=1).differencing for k in (1, factor)
    )
    np.testing.assert_allclose(plain, scaled, atol=0.02)


@pytest.mark.parametrize(("kind", "method"), AUTOMATIC)
@pytest.mark.parametrize(
    ("y", "period"),
    [(np.ones(23), 1), (np.zeros(23), 4), (3999 + 390 * np.arange(18), 1), (np.arange(27) % 4, 4)],
)
def test_a_series_without_noise_is_continued_exactly(kind, method, y, period, tmp_path):
    with pytest.warns(ba.ModelWarning, match="no noise"):
        fit = kind(period).fit(y[:-3], method=method)
    fit.save(tmp_path / "fit.nc")
    for each in (fit, ba.load(tmp_path / "fit.nc")):
        frame = each.forecast(3).to_frame().drop(columns="sd")
        np.testing.assert_allclose(frame, np.tile(y[-3:, None], 6), atol=1e-9)
        assert each.summary()["estimate"]["sigma"] == 0


@pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")
@pytest.mark.parametrize(("kind", "method"), AUTOMATIC)
def test_awkward_series_get_a_finite_forecast(kind, method):
    spike = np.where(np.arange(139) == 4, 19.68, 0)
    nine = [3, 5, np.nan, 4, 8, np.nan, 9, 7, 12]
    for y, period in [(spike, 1), (spike, 12), (nine, 1), (nine, 12), ([1, 3, 2], 1)]:
        frame = kind(period).fit(y, method=method, random_seed=1).forecast(4).to_frame()
        assert np.isfinite(frame).all(axis=None)
        assert (frame["upper_95"] > frame["lower_95"]).all()
    tiny = kind(transform="auto").fit([0.006, 0.005, 0.01, 0.007], method=method, random_seed=1)
    frame = tiny.forecast(1, random_seed=1).to_frame()
    assert np.isfinite(frame).all(axis=None)
    assert frame["median"].iloc[0] == pytest.approx(0.007, abs=0.0015)
    for y in ([], [np.nan] * 5, [1.0]):
        with pytest.raises(ValueError, match="needs at least"):
            kind().fit(y, method=method)
