import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.studies.coverage import _tabulate
from bayesarima.studies.disturbances import Disturbances
from bayesarima.studies.truths import SeriesTruth

LAW = {"intercept": -10, "slope": 0.1}
EXPOSURE = pd.Series(1e4, range(60, 80))
MLE = {"methods": "mle", "random_seed": 1, "draws": 50}
pytestmark = pytest.mark.filterwarnings("ignore::bayesarima.BayesARIMAWarning")


def test_the_table_by_hand():
    results = np.array([[1, 2, 0, 3], [1, 0, -1, 0.5], [1, 4, 1, 5], [1, 2, np.nan, np.nan]])
    row = _tabulate(results[:, None], [90]).iloc[0]
    expected = {
        "n": 4,
        "bias": 1,
        "bias_se": stats.sem([1, -1, 3, 1]),
        "rmse": 3**0.5,
        "coverage_90": 0.5,
        "coverage_90_se": 0.25,
        "width_90": 8.5 / 3,
        "width_90_se": stats.sem([3, 1.5, 4]),
        "no_interval": 1,
    }
    assert row.to_dict() == pytest.approx(expected)


def test_white_noise_matches_exact_theory():
    n, z = 4, stats.norm.ppf(0.9)
    process = ba.ARMAProcess(constant=3, sigma=2)
    study = ba.coverage_study(process, n=n, horizon=1, simulations=400, levels=80, **MLE)
    rows, forecast = study.parameters.set_index("parameter"), study.forecasts.iloc[0]
    # Wald's interval has the variance over n, and the plug-in forecast has it over n - 1.
    for row, ratio in ((rows.loc["mu"], (n - 1) / n), (forecast, n / (n + 1))):
        exact = 2 * stats.t.cdf(z * ratio**0.5, n - 1) - 1
        assert abs(row["coverage_80"] - exact) < 4 * row["coverage_80_se"] < 0.8 - exact
    bias = 2 * stats.chi.mean(n - 1) / n**0.5 - 2
    assert abs(rows.loc["sigma", "bias"] - bias) < 4 * rows.loc["sigma", "bias_se"] < -bias
    assert rows.loc["mu", "bias_se"] == pytest.approx(400**-0.5, rel=0.15)


def test_methods_share_the_data_and_take_their_own_options():
    process, options = ba.ARMAProcess(ar=[0.6]), {"simulations": 3, "horizon": 2, "random_seed": 1}
    study = ba.coverage_study(process, draws=50, tune=50, chains=1, replicates=20, **options)
    rows = study.parameters.set_index(["method", "parameter"])
    assert rows.index.unique("method").tolist() == ["bayes", "mle", "bootstrap"]
    pd.testing.assert_series_equal(rows.loc["mle", "bias"], rows.loc["bootstrap", "bias"])
    alone = ba.coverage_study(process, methods="bootstrap", replicates=20, **options)
    pd.testing.assert_frame_equal(alone.forecasts, study.forecasts[4:].reset_index(drop=True))
    heavy = ba.coverage_study(process, methods="bootstrap", replicates=20, df=3, **options)
    assert "t(3)" in repr(heavy) and not heavy.forecasts.equals(alone.forecasts)
    assert [ax.get_xlabel() for ax in study.plot().axes] == ["parameter", "horizon"]
    with pytest.raises(ValueError, match="not studied"):
        study.plot(50)


def test_true_values_are_given_only_where_they_mean_the_same():
    process = ba.ARMAProcess(ar=[0.5], seasonal_ma=[-0.4], period=4, constant=1, sigma=3)
    truth = SeriesTruth.checked(
        process, 40, 2, 0, 1, **dict.fromkeys(["df", "skew", "volatility", "events"])
    )
    assert truth.model(None) == ba.ARIMA((1, 0, 0), (0, 1, 1, 4), constant=True)
    known = {"ar[1]": 0.5, "seasonal_ma[1]": -0.4, "mu": 2, "constant": 1, "drift": 0.5, "sigma": 3}
    assert truth.parameters(truth.model(None)) == known
    wider = truth.parameters(ba.ARIMA((2, 0, 0), (0, 1, 1, 4), constant=True))
    assert wider == known | {"ar[2]": 0}
    assert truth.parameters(ba.ARIMA((1, 0, 0), (0, 1, 1, 4))) == {"sigma": 3}
    assert truth.parameters(ba.ARIMA((2, 0, 0), (0, 1, 0, 4))) == {"sigma": 3}
    assert truth.parameters(ba.ARIMA((1, 1, 0))) == truth.parameters(ba.AutoARIMA()) == {"sigma": 3}
    study = ba.coverage_study(process, seasonal_d=1, n=400, simulations=30, **MLE)
    # Four errors, and room for the true bias of maximum likelihood.
    assert (study.parameters["bias"].abs() < 5.5 * study.parameters["bias_se"]).all()


def test_a_study_with_no_comparable_parameter():
    model, process = ba.AR(1, transform="log"), ba.ARMAProcess(ar=[0.5], constant=50)
    study = ba.coverage_study(process, model, simulations=2, **MLE)
    assert study.parameters.empty and len(study.plot().axes) == 1
    assert "horizon 10" in study._repr_html_()


def test_gompertz_matches_the_fisher_information():
    study = ba.coverage_study(LAW, exposure=EXPOSURE, simulations=160, **MLE | {"draws": 400})
    ages = EXPOSURE.index.to_numpy()
    mean = 1e4 * np.exp(-10 + 0.1 * ages)
    sd = (mean @ (ages - np.average(ages, weights=mean)) ** 2) ** -0.5
    slope = study.parameters.set_index("parameter").loc["slope"]
    assert slope["width_95"] == pytest.approx(2 * 1.96 * sd, rel=0.01)
    assert slope["rmse"] == pytest.approx(sd, rel=0.25)
    assert study.forecasts["age"].tolist() == ages.tolist()
    assert study.forecasts["coverage_95"].min() > 0.85


def test_overdispersion_makes_poisson_intervals_miss():
    options = {"exposure": EXPOSURE, "simulations": 50, **MLE}
    poisson = ba.coverage_study(LAW | {"theta": 20}, ba.Gompertz(), **options)
    right = ba.coverage_study(LAW | {"theta": 20}, **options)
    assert right.parameters["parameter"].tolist() == ["intercept", "slope", "theta"]
    assert poisson.parameters["coverage_95"][1] < 0.7 < right.parameters["coverage_95"][1]
    assert poisson.warnings["message"].str.contains("overdispersed").sum() == 50


def test_failed_fits_are_counted():
    model, process = ba.AR(0, transform="log"), ba.ARMAProcess(constant=1.5)
    with pytest.warns(ba.ModelWarning, match="of 16 fits failed"):
        study = ba.coverage_study(process, model, n=10, simulations=16, **MLE)
    assert len(study.failures) == 16 - study.forecasts["n"][0] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"process": ba.AR(1)}, "process must be"),
        ({"process": ba.ARMAProcess(ar=[1.0])}, "not stationary"),
        ({"model": ba.Gompertz()}, "model must be"),
        ({"methods": []}, "empty"),
        ({"methods": "ols"}, "methods"),
        ({"method": "mle"}, "write methods="),
        ({"replicates": 10}, "replicates=10 does not apply"),
        ({"simulations": 1}, "simulations"),
        ({"df": 2}, "df"),
        ({"levels": ()}, "levels"),
        ({"exposure": EXPOSURE}, "only to a Gompertz"),
        ({"process": LAW}, "exposure must be"),
        ({"process": {"slope": 0.1}}, "needs 'intercept'"),
        ({"process": LAW, "exposure": EXPOSURE, "n": 5}, "n=5"),
        ({"process": LAW, "exposure": 0 * EXPOSURE}, "positive"),
        ({"process": {"intercept": 1, "slope": 1}, "exposure": EXPOSURE}, "death rate"),
        ({"model": ba.AR(5), "n": 3}, "Every fit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ba.coverage_study(**{"process": ba.ARMAProcess(), "simulations": 2, **MLE} | arguments)


def test_a_model_with_too_few_terms_is_not_held_to_the_true_coefficients():
    process = ba.ARMAProcess(ar=[0.5, 0.3], constant=1)
    study = ba.coverage_study(process, ba.AR(1), simulations=5, methods="mle", random_seed=1)
    assert set(study.parameters["parameter"]) == {"mu", "sigma"}


def test_the_simulated_shocks_and_events_are_as_described():
    rng = np.random.default_rng(0)
    skewed = Disturbances.checked(200_000, 2.0, None, -1.5, None, None).shocks(2.0, rng)
    assert (skewed.mean(), skewed.std(), stats.skew(skewed)) == pytest.approx(
        (0, 2, -1.5), abs=0.05
    )
    garch = Disturbances.checked(50_000, 2.0, None, None, "changing", None).shocks(2.0, rng)
    assert garch.std() == pytest.approx(2, rel=0.06)
    assert np.corrcoef(abs(garch[1:]), abs(garch[:-1]))[0, 1] > 0.15
    events = {ba.Event(1, 2): 10, ba.Event(0, kind="passing"): 1, ba.Event(4, kind="lasting"): -2}
    effects = Disturbances.checked(6, 1.0, None, None, None, events).effects
    np.testing.assert_allclose(effects, [1, 10, 10, 8, 4.4, 3.12])
    for wrong in ({"volatility": [1, 2]}, {"events": [ba.Event(500)]}, {"df": 4, "skew": 1}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            ba.coverage_study(ba.ARMAProcess(), **wrong)


def test_a_variance_that_rises_in_the_future_is_missed():
    scale = np.append(np.ones(100), 4)
    study = ba.coverage_study(ba.ARMAProcess(), horizon=1, volatility=scale, simulations=200, **MLE)
    assert study.forecasts["coverage_95"].item() == pytest.approx(0.38, abs=0.15)


@pytest.mark.parametrize("period", [4, 12])
def test_a_models_events_are_in_steps_at_any_period(period):
    event = ba.Event(30, 31, kind="passing")
    how = {"n": 60, "events": {event: 30}, "simulations": 3, **MLE}
    dated, plain = (
        ba.coverage_study(ba.ARMAProcess(ar=[0.5], period=m), ba.AR(1, events=[event]), **how)
        for m in (period, 1)
    )
    pd.testing.assert_frame_equal(dated.parameters, plain.parameters)
    assert abs(dated.parameters.set_index("parameter").at["sigma", "bias"]) < 0.3
