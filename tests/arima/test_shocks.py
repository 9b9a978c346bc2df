"""Events, heavy tails and changing volatility in one model, and in the averages."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesarima as ba
from bayesarima.arima.estimate.detect import find_events
from bayesarima.arima.filters.shock_design import ShockDesign
from bayesarima.arima.spec.design import Design
from bayesarima.arima.spec.events import ordinary
from bayesarima.arima.spec.priors import SeriesPriors
from bayesarima.kernels.shock_posterior import shock_density
from bayesarima.messages import ignoring
from tests.monte_carlo import RARE, chosen_example, may_not_converge
from tests.reference import reference_series

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 400, "chains": 2}
EVERYTHING = {"errors": "student_t", "volatility": "changing"}
RATES = {"passing": 0.0, "fading": 0.8, "lasting": 1.0}


def shocked(kind="fading", at=80, size=-12.0, n=120, seed=0):
    y = 50 + ba.ARMAProcess(ar=[0.5]).simulate(n, random_seed=seed).to_numpy()
    y[at:] += size * RATES[kind] ** np.arange(n - at)
    return pd.Series(y, pd.date_range("2000", periods=n, freq="MS"), name="y")


def paths(fit, horizon=6):
    return fit.forecast(horizon, random_seed=1).draws.to_numpy().reshape(-1, horizon)


@pytest.mark.parametrize("method", ["bayes", "mle", "bootstrap"])
@pytest.mark.parametrize("kind", RATES)
@may_not_converge
def test_a_named_event_is_measured_and_leaves_the_ordinary_process_alone(kind, method, tmp_path):
    options = {"replicates": 200} if method == "bootstrap" else {}
    model = ba.AR(1, events=[ba.Event("2006-09", kind=kind)])
    fit = model.fit(shocked(kind), method=method, **options, **QUIET)
    event, table = fit.events.iloc[0], fit.summary()
    assert list(fit.events) == ["start", "end", "kind", "effect", "lower", "upper"]
    assert (event["start"], event["kind"]) == (pd.Timestamp("2006-09"), kind)
    assert abs(event["effect"] + 12) < event["upper"] - event["lower"] < 6
    if kind == "fading":
        rate = table.loc["fade_rate[0]"]
        assert abs(rate["estimate"] - 0.8) < 4 * rate["sd"]
    # The same noise without the event is a sharper yardstick than the truth.
    clean = shocked(size=0)
    plain = ba.AR(1).fit(clean, method="mle").summary()
    for name in ("ar[1]", "sigma"):
        assert table.at[name, "estimate"] == pytest.approx(plain.at[name, "estimate"], abs=0.12)
    level = clean[80:].mean() - 12 if kind == "lasting" else clean.mean()
    assert paths(fit, 24)[:, -1].mean() == pytest.approx(level, abs=0.7)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == model
    np.testing.assert_array_equal(paths(loaded), paths(fit))


@pytest.mark.parametrize("kind", RATES)
@pytest.mark.filterwarnings("ignore::bayesarima.ConvergenceWarning")
def test_leave_future_out_inside_an_event_scores_the_forecast(kind):
    with chosen_example():
        y = shocked("lasting", n=85)
    model = ba.AR(1, events=[ba.Event("2006-09", "2007-06", kind=kind)], errors="student_t")
    found = model.fit(y, draws=1000, chains=1, **QUIET).lfo(83, **QUIET).pointwise["elpd"]
    fit = model.fit(y[:84], **SHORT)
    draws = np.concatenate([fit.forecast(1, random_seed=i).draws.values.ravel() for i in range(10)])
    assert found.iloc[-1] == pytest.approx(np.log(np.mean(abs(draws - y.iloc[84]) < 0.5)), abs=0.25)


@pytest.mark.filterwarnings("ignore::bayesarima.ConvergenceWarning")
def test_a_lasting_event_that_is_going_on_shows_no_rate():
    y, events = shocked("lasting", n=85), [ba.Event("2006-09", "2007-06", kind="lasting")]
    model = ba.AR(1, events=events)
    assert model.prior_table(y).filter(like="fade", axis=0).index.tolist() == ["fade_noise"]
    for own in (model, ba.AveragedARIMA(1, max_order=0, events=events)):
        assert own.fit(y, **SHORT).summary().index[-2:].tolist() == ["sigma", "fade_noise[0]"]


@pytest.mark.parametrize("make", [partial(ba.AR, 1), ba.AutoARIMA, ba.RobustARIMA])
def test_a_series_that_is_exact_outside_its_events_is_told_what_works(make):
    y = np.where(np.arange(50) == 20, 9.0, 5.0)
    with pytest.raises(ValueError, match=r"outside the events .* to NaN and leave out events"):
        make(events=[ba.Event(20, kind="passing")]).fit(y, **QUIET)
    y[20] = np.nan
    with pytest.warns(ba.ModelWarning, match="no noise"):
        np.testing.assert_allclose(paths(ba.AveragedARIMA().fit(y, **QUIET)), 5)


def test_a_passing_event_is_all_but_a_gap():
    y = shocked("passing")
    event = ba.AR(1, events=[ba.Event("2006-09", "2006-11", kind="passing")]).fit(y, method="mle")
    gap = ba.AR(1).fit(y.mask(y.index.isin(y.index[80:83])), method="mle")
    np.testing.assert_allclose(event.summary(), gap.summary(), rtol=0.01)


def test_an_event_at_the_end_carries_its_doubt_into_the_forecast():
    with chosen_example():
        y = shocked(at=119)
    ahead = paths(ba.AR(1, events="auto").fit(y, **QUIET))[:, 2]
    assert np.mean(ahead < 42) > 0.05
    assert np.mean(ahead > 48) > 0.3
    with pytest.raises(ValueError, match="method='bayes'"):
        ba.AR(1, events="auto").fit(y, method="mle")
    fit = ba.AR(1, events=[ba.Event("2009-12", "2010-03", kind="passing")]).fit(y, **QUIET)
    assert fit.events.at[0, "end"] == pd.Timestamp("2010-03")
    means = paths(fit).mean(axis=0)
    assert means[2] < 47 < 49.3 < means[3]


@pytest.mark.parametrize("method", ["bayes", "mle"])
def test_heavy_tails_reach_the_estimates_and_the_forecast(method):
    y = ba.ARMAProcess(ar=[0.5]).simulate(1800, df=4, random_seed=3)
    fit = ba.AR(1, errors="student_t").fit(y, method=method, **QUIET)
    assert 2.8 < fit.summary().at["nu", "estimate"] < 6.5
    lowest, lower, upper, highest = np.quantile(paths(fit)[:, 0], [0.005, 0.25, 0.75, 0.995])
    assert (highest - lowest) / (upper - lower) > 4.4  # 3.8 for the normal, and 6.2 for t(4)


def test_a_changing_volatility_sets_the_width_of_the_forecast():
    scale = np.repeat([1.0, 5.0, 1.0, 5.0], 60)
    with chosen_example():
        y = scale * np.random.default_rng(0).standard_normal(240)
    model = ba.ARIMA((0, 0, 0), volatility="changing")
    stormy, calm = model.fit(y, **QUIET), model.fit(y[:180], **QUIET)
    assert paths(stormy)[:, 0].std() > 2.5 * paths(calm)[:, 0].std()
    volatility = stormy.volatility().mean(("chain", "draw")).to_numpy()
    assert np.corrcoef(volatility, scale)[0, 1] > 0.75
    assert stormy.residuals("standardized").std() == pytest.approx(1, abs=0.15)


@may_not_converge
def test_the_pymc_model_is_the_compiled_posterior():
    y, x = shocked(n=100), np.random.default_rng(1).normal(size=100)
    y.iloc[[0, 30]] = np.nan
    model = ba.ARIMA((1, 1, 1), constant=True, events=[ba.Event("2006-09")], **EVERYTHING)
    fit = model.fit(y, exog=x, **QUIET)
    data, structure, noise_model = fit._data, model._structure, fit._main.noise_model
    plain = Design(structure, ordinary(data, noise_model.spans))
    design = ShockDesign.of(plain, data, noise_model, SeriesPriors.resolve(plain, {}))
    built = model.build(y, exog=x)
    logp = built.compile_fn(built.logp(jacobian=False), mode="FAST_COMPILE")

    def variables(position):
        draw = design.parameters(structure, position[None])
        values = {k: v[0] for k, v in draw.variables().items()}
        values |= {k: v[1][0, 0] for k, v in draw.sampled_variables((1, 1), {}).items()}
        return values | {"nu_excess": values["nu"] - 2}

    def flat(position):
        values = variables(position)
        return np.hstack([values[rv.name] for rv in built.free_RVs])

    for position in 0.4 * np.random.default_rng(2).normal(size=(4, 10)):
        values, point = variables(position), {}
        for rv in built.free_RVs:
            given = {built["beta"]: values["beta"]}
            free = built.rvs_to_transforms[rv].forward(
                np.asarray(values[rv.name]), *rv.owner.inputs
            )
            if hasattr(free, "eval"):
                free = free.eval(given, on_unused_input="ignore", mode="FAST_COMPILE")
            point[built.rvs_to_values[rv].name] = free
        # p(position) = p(variables) |d variables / d position|. The constant counts too, since an
        # average weighs its candidates by their integrals.
        slopes = [(flat(position + x) - flat(position - x)) / 2e-5 for x in 1e-5 * np.eye(10)]
        twin = shock_density(position, design.problem(structure), np.bool_(True))[0]
        assert twin + design.offset() == pytest.approx(
            logp(point) + np.linalg.slogdet(slopes)[1], abs=1e-6
        )

    checks = fit.posterior_predictive(random_seed=1)
    assert {"nu_excess", "fade_rate"} <= set(checks["log_prior"].data_vars)
    replicates = checks["posterior_predictive"]["y"].to_numpy()
    assert np.median(replicates[..., 80] - replicates[..., 79]) == pytest.approx(
        y.diff().iloc[80], abs=3
    )
    assert np.isfinite(
        model.prior_predictive(y, exog=x, draws=20)["prior_predictive"]["y"][..., 1:]
    ).all()
    assert model.from_idata(fit.idata, y, exog=x).summary().equals(fit.summary())
    assert np.abs(fit.impute(random_seed=1)[..., 1].mean() - y.iloc[[29, 31]].mean()) < 2.5
    assert "event_shocks[0]" in model.prior_table(y, exog=x).index


def test_auto_finds_each_kind_and_leaves_clean_series_alone():
    model = ba.AR(1)

    def found(y):
        return [span[:3] for span in find_events(model._structure, model._spec.read(y, None))]

    for kind in RATES:
        with chosen_example():
            y = shocked(kind, at=60)
        assert found(y) == [(60, 60, kind)]
    alarms = sum(bool(found(shocked(size=0, seed=seed))) for seed in range(300))
    assert alarms <= stats.binom.isf(RARE, 300, 0.01)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([ba.Event("1999-03")], "before the data"),
        ([ba.Event("2000-01", "2012-01")], "all of the data"),
        ([ba.Event("2003", "2004"), ba.Event("2004-12")], "overlap"),
        ([ba.Event("March 2004", "March 2003")], "ends before it starts"),
        ([ba.Event(17)], "not like those of the data"),
    ],
)
def test_events_that_make_no_sense_are_refused(events, message):
    for model in (
        ba.AR(1, events=events),
        ba.AutoARIMA(events=events),
        ba.RobustARIMA(events=events),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(shocked())


@pytest.mark.parametrize(
    ("index", "times", "steps"),
    [
        (pd.date_range("2020", periods=60, freq="D"), ["2020-02"], (31, 59)),
        (
            pd.date_range("2020", periods=60, freq="ME"),
            ["2020-03-01", pd.Period("2020-05")],
            (2, 4),
        ),
        (pd.period_range("2000", periods=60, freq="Q"), [2001, "2002Q2"], (4, 9)),
        (pd.date_range("2020", periods=60, freq="h", tz="CET"), ["2020-01-01 05:00"], (5, 5)),
        (pd.RangeIndex(1950, 2010), [1960, 2020], (10, 70)),
    ],
)
def test_times_are_read_in_the_labels_of_the_data(index, times, steps):
    model, y = ba.AR(1, events=[ba.Event(*times)]), shocked(at=5, n=60).set_axis(index)
    assert model._bind(y, None).noise_model.spans[0][:2] == steps


def test_an_event_after_the_data_is_ignored_and_a_window_drops_one_that_it_has_passed():
    y, model = (
        shocked("passing", at=20),
        ba.AR(1, events=[ba.Event("2001-09", "2001-10", kind="passing")]),
    )
    early = model.fit(y[:20], method="mle")
    assert early.events.empty
    assert early.loglik == ba.AR(1).fit(y[:20], method="mle").loglik
    with pytest.raises(ValueError, match="Fit the model again"):
        early.append(y[20:])
    result = ba.backtest(model, y[:66], horizon=1, origins=8, window=40, method="mle", **QUIET)
    assert result.failures.empty
    with pytest.raises(ValueError, match="before the data"):
        ba.backtest(model, y[30:], horizon=1, method="mle")


def test_the_automatic_models_find_the_event_too():
    with chosen_example():
        y, clean = shocked(), shocked(size=0)
    fit = ba.AutoARIMA(1, events="auto").fit(y, method="mle")
    assert fit.events["start"].tolist() == [pd.Timestamp("2006-09")]
    assert fit.summary().at["sigma", "estimate"] < 1.15
    with_search, plain = (ba.AveragedARIMA(1, events=x).fit(clean, **SHORT) for x in ("auto", None))
    np.testing.assert_array_equal(paths(with_search), paths(plain))


def test_the_robust_fit_has_every_verb(tmp_path):
    with chosen_example():
        y = shocked()
    y.iloc[30] = np.nan
    model = ba.RobustARIMA(1)
    fit = model.fit(y, **SHORT)
    assert "Events: 2006-09-01 (fading)" in repr(fit)
    assert fit.weights["weight"].sum() == pytest.approx(1)
    assert fit.events.at[0, "effect"] == pytest.approx(-12, abs=2.5)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert loaded.model == model
    np.testing.assert_array_equal(paths(loaded), paths(fit))
    # Every verb answers in the data's units, whatever the scale of a candidate.
    assert fit.residuals("response").abs().median() < 1
    for values in (
        fit.residuals().std(),
        fit.volatility().mean(),
        fit.summary().at["sigma", "estimate"],
    ):
        assert values == pytest.approx(1, abs=0.25)
    replicates = fit.posterior_predictive(random_seed=1, pointwise=True)["posterior_predictive"]
    for values in (fit.impute(), replicates["y"], fit.fitted_intervals()["lower_80"]):
        assert values.median() == pytest.approx(50, abs=2)
    assert fit.idata["log_likelihood"]["y"].median() == pytest.approx(-1.2, abs=0.25)
    assert fit.lfo(115, **QUIET).elpd == pytest.approx(-7, abs=3)
    assert fit.outliers().empty
    assert fit.diagnose().normality.pvalue > 0.01
    assert fit.append([50.0]).forecast(2).variance_split()["total"].between(0.7, 2.5).all()
    assert model.prior_predictive(y, draws=30, random_seed=1)["prior_predictive"]["y"].shape == (
        1,
        30,
        120,
    )
    for ax in (fit.forecast(3).plot(), fit.plot_fitted()):
        assert "event" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_units_change_only_the_units_of_the_robust_forecast():
    y = shocked(n=90)
    small, large = (
        np.quantile(paths(ba.RobustARIMA(1).fit(y * k, **QUIET)) / k, [0.1, 0.9], axis=0)
        for k in (1e-6, 1e9)
    )
    np.testing.assert_allclose(small, large, atol=0.3)


def test_the_weights_find_the_scale_and_the_law():
    growing = np.exp(0.03 * np.arange(200) + 0.1 * np.random.default_rng(0).normal(size=200))
    weights = ba.AveragedARIMA(transform="average").fit(growing, **SHORT).weights
    assert weights.groupby("lambda")["weight"].sum()[0.0] > 0.99
    heavy = ba.ARMAProcess().simulate(400, df=3, random_seed=0)
    weights = ba.AveragedARIMA(errors="average").fit(heavy, **SHORT).weights
    assert weights.groupby("errors")["weight"].sum()["student_t"] > 0.99


@pytest.mark.parametrize("slope", [0, 1])
def test_a_series_that_is_mostly_exact_keeps_wide_intervals(slope):
    moves = np.random.default_rng(0).poisson(0.15, 120) * 5.0
    with ignoring(ba.ModelWarning):
        fit = ba.RobustARIMA().fit(moves + slope * np.arange(120), **SHORT)
    assert paths(fit)[:, 0].std() > 0.8 * moves.std()


def test_the_pandemic_is_found_in_air_passengers():
    y = reference_series("us_air_passengers").rename(pd.Timestamp) / 1e6
    fit = ba.RobustARIMA().fit(y[:"2021-09"], **SHORT)
    assert fit.events.at[0, "start"] == pd.Timestamp("2020-03")
    frame, later = fit.forecast(12, random_seed=1).to_frame(), y["2021-10":"2022-09"].to_numpy()
    assert np.abs(frame["median"] - later).mean() < 8


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.AR(1, errors="average"), "AveragedARIMA"),
        (lambda: ba.AR(1, transform="average"), "AveragedARIMA"),
        (lambda: ba.AR(1, volatility="garch"), "'constant', 'changing'"),
        (lambda: ba.LinearRegression(events="auto"), "DynamicRegression"),
    ],
)
def test_an_option_that_cannot_be_served_names_what_can(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_one_outlier_does_not_shrink_a_heavy_tailed_bootstrap():
    y = np.random.default_rng(0).standard_normal(150)
    y[70] = 60
    with ignoring(ba.ModelWarning):
        fit = ba.ARIMA((0, 0, 0), errors="student_t").fit(
            y, method="bootstrap", replicates=1000, **QUIET
        )
    row = fit.forecast(1, random_seed=1).to_frame().iloc[0]
    assert [row["lower_80"], row["upper_80"]] == pytest.approx(np.quantile(y, [0.1, 0.9]), abs=0.45)


def test_a_named_event_has_no_say_in_lambda():
    y = ba.datasets.load("airline").astype(float)
    event, lambdas = ba.Event(y.index[100], y.index[105], kind="passing"), []
    for factor in (0.1, 3.0):
        changed = y.mask((event.start <= y.index) & (y.index <= event.end), y * factor)
        model = ba.ARIMA((0, 1, 1), (0, 1, 1, 12), transform="auto", events=[event])
        lambdas.append(model.fit(changed, method="mle")._data.lam)
    assert lambdas[0] == lambdas[1] < 0.3


@pytest.mark.parametrize("freq", ["QS", "QE"])
def test_quarterly_dates_stand_for_their_quarters(freq):
    y = pd.Series(shocked("passing").to_numpy(), pd.date_range("2000", periods=120, freq=freq))
    model = ba.AR(1, events=[ba.Event("2020-03", "2020-05", kind="passing")])
    assert model.fit(y, method="mle").events[["start", "end"]].values.tolist() == [
        list(y.index[80:82])
    ]
