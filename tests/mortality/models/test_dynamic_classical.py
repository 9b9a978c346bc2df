import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesarima as ba
from bayesarima.sampling.containers import to_groups, to_idata
from tests.monte_carlo import chosen_example
from tests.mortality.tables import BOOT, MLE, denmark, gompertz_lines, lee_carter, z_scores
from tests.reference import reference_file

CASES = [(ba.LeeCarter, lee_carter), (ba.DynamicGompertz, gompertz_lines)]


@pytest.mark.parametrize(("model", "simulate"), CASES)
@pytest.mark.parametrize("scheme", [None, "residual", "residual_fitted", "parametric"])
@pytest.mark.filterwarnings("ignore:Extreme")
def test_recovery(model, simulate, scheme):
    how = BOOT | {"scheme": scheme} if scheme else MLE
    tables = [simulate(seed) for seed in range(3)]
    z = np.concatenate([z_scores(model().fit(data, **how), truth) for data, truth in tables])
    # The largest of some 180 errors, each over an estimated sd.
    assert np.abs(z).max() < 5.5 and 0.7 < z.std() < 1.35


def test_lee_carter_is_a_maximum_within_its_constraints():
    data = denmark().sel(age=slice(0, 30), year=slice(1990, None))
    fit = ba.LeeCarter().fit(data, **MLE)
    alpha, beta, kappa = (
        fit.idata.maximum_likelihood[n].values[0] for n in ("alpha", "beta", "kappa")
    )
    for name, total in (("beta", 1), ("kappa", 0)):
        np.testing.assert_allclose(fit.idata.posterior[name].values.sum(axis=-1), total, atol=1e-7)
    errors = data["deaths"].values - data["exposure"].values * np.exp(alpha + np.outer(kappa, beta))
    for score in (errors.sum(axis=0), kappa @ errors, errors @ beta):
        np.testing.assert_allclose(score, 0, atol=1e-4)


def test_each_year_is_a_gompertz_fit():
    data, _ = gompertz_lines(years=5)
    table, year = (
        ba.DynamicGompertz().fit(data, **MLE).summary(),
        data.sel(year=1982).to_dataframe(),
    )
    design = sm.add_constant(year.index.to_numpy())
    glm = sm.GLM(year["deaths"], design, sm.families.Poisson(), exposure=year["exposure"]).fit()
    rows = table.loc[["intercept[1982]", "slope[1982]"], ["estimate", "sd"]]
    np.testing.assert_allclose(rows.T, [glm.params, glm.bse], rtol=1e-6)


def test_plug_in_forecast_and_the_bootstraps_drift_error():
    data, horizon = lee_carter(years=15)[0], 28
    fit = ba.LeeCarter().fit(data, **MLE | {"draws": 4000})
    kappa = fit.idata.maximum_likelihood["kappa"].values[0]
    drift, sigma = np.diff(kappa).mean(), np.diff(kappa).std(ddof=1)
    boot = ba.LeeCarter().fit(data, **BOOT | {"replicates": 4000})
    for result, variance in ((fit, horizon), (boot, horizon + horizon**2 / 14)):
        last = result.forecast(horizon, random_seed=1).idata.predictions["kappa"][..., -1]
        assert float(last.mean()) == pytest.approx(
            kappa[-1] + horizon * drift, abs=0.1 * sigma * variance**0.5
        )
        assert float(last.std()) == pytest.approx(sigma * variance**0.5, rel=0.05)


@pytest.mark.parametrize(("model", "simulate"), CASES)
def test_observed_jump_off(model, simulate):
    data = simulate()[0]
    data["deaths"][-1, 0] = np.nan
    with pytest.warns(ba.DataWarning, match="1 of .* cells"):
        fit = model().fit(data, **MLE)
    with pytest.warns(ba.DataWarning, match="start from the fitted"):
        moved = fit.forecast(3, jump_off="observed", random_seed=1).rates()
    expected = ((data["deaths"] / data["exposure"]) / fit.fitted())[-1].fillna(1)
    ratio = moved / fit.forecast(3, random_seed=1).rates()
    np.testing.assert_allclose(ratio, np.broadcast_to(expected, ratio.shape))


@pytest.mark.parametrize(("model", "simulate"), CASES)
def test_missing_years_keep_their_place(model, simulate):
    data = simulate()[0]
    holed = data.to_dataframe().drop(range(1990, 1995), level="year")
    with pytest.warns(
        ba.DataWarning, match="left out of the likelihood; the first is age .. in 1990"
    ):
        fit = model().fit(holed, **BOOT)
    drifts = [
        x.summary().filter(like="drift", axis=0)["estimate"]
        for x in (fit, model().fit(data, **MLE))
    ]
    np.testing.assert_allclose(*drifts, rtol=0.005)
    assert fit.residuals().sel(year=1992).isnull().all()
    spread = np.log(fit.rates()).std("draw").mean("age")[0]
    assert spread.sel(year=1992) > 3 * spread.sel(year=1989)


def test_five_year_groups():
    frame = denmark().sel(age=slice(50, 94)).to_dataframe().reset_index()
    frame["age"] = [f"{age - age % 5}-{age - age % 5 + 4}" for age in frame["age"]]
    starts = frame["year"] - frame["year"] % 5
    frame["year"] = [f"{max(year, 1974)}-{min(year + 4, 2012)}" for year in starts]
    grouped = frame.groupby(["year", "age"])[["deaths", "exposure"]].sum()
    with pytest.warns(ba.DataWarning, match="left out: 1974, 2010-2012"):
        fit = ba.DynamicGompertz().fit(grouped, **BOOT)
    single = ba.DynamicGompertz().fit(denmark().sel(age=slice(50, 94)), **BOOT)
    lived = [x.life_expectancy_frame(65)["mean"] for x in (fit, single)]
    assert lived[0][2000] == pytest.approx(lived[1].loc[2000:2004].mean(), abs=0.06)
    assert fit.forecast(2).rates()["year"].values.tolist() == [2010, 2015]


@pytest.mark.parametrize("likelihood", ["poisson", "negative_binomial"])
def test_observed_rates_add_the_noise_of_counts(likelihood):
    data = lee_carter(passing=0.05 * (likelihood != "poisson"))[0]
    fit = ba.LeeCarter(likelihood=likelihood).fit(data, **MLE | {"draws": 2000})
    forecast, exposure = fit.forecast(2, random_seed=1), 1e3 * (data["age"] - 70)
    seen, mean = forecast.observed_rates(exposure, random_seed=2), forecast.rates() * exposure
    variance = mean + mean**2 / fit.summary()["estimate"].get("theta", np.inf)
    assert float(((seen * exposure - mean) ** 2 / variance).mean()) == pytest.approx(1, abs=0.03)
    by_year = exposure.expand_dims(year=[2011, 2010, 2009]).rename("exposure")
    for same in (
        exposure.values,
        exposure.to_series()[::-1],
        by_year.T,
        by_year.to_pandas(),
        by_year.to_dataframe().reset_index(),
    ):
        np.testing.assert_array_equal(forecast.observed_rates(same, random_seed=2), seen)
    for wrong, message in (
        (data, "lacks year 2010"),
        ([1, 2, 3], "shape"),
        (-exposure, "from zero up"),
    ):
        with pytest.raises(ValueError, match=message):
            forecast.observed_rates(wrong)


def test_ages_with_no_deaths_stay_finite():
    data = denmark().sel(age=slice(85, None))
    data["deaths"][:, -1], data["exposure"][:, -1] = 0, 0.1
    with pytest.warns(ba.ModelWarning, match=r"Ages \[99\] have deaths in too few years"):
        fit = ba.LeeCarter().fit(data, **BOOT)
    lived = fit.forecast(10, random_seed=1).life_expectancy(85)
    assert 3 < lived.min() < lived.max() < 9
    assert "from age 99 to 110+" in lived.attrs["closing"]


@pytest.mark.filterwarnings("ignore:Extreme")
def test_whole_hmd_table():
    paths = (reference_file(f"data/hmd/GBR_NP.{kind}_1x1.txt") for kind in ("Deaths", "Exposures"))
    data = ba.read_hmd(*paths, sex="male")
    with pytest.warns(ba.DataWarning, match="115 of 8103 cells"):
        fit = ba.LeeCarter().fit(data, **BOOT | {"replicates": 10})
    seen = ba.life_table(
        (data["deaths"] / data["exposure"]).sel(year=2000, age=slice(100)), sex="male"
    )
    assert fit.life_expectancy_frame(0)["mean"][2000] == pytest.approx(
        float(seen["ex"][0]), abs=0.3
    )


@pytest.mark.parametrize(
    "index", [ba.ARIMA((1, 1, 1), constant=True), ba.ARIMA((0, 2, 1))], ids=["111", "021"]
)
@pytest.mark.parametrize("missing", [[], [1990, 2018]])
@pytest.mark.filterwarnings("ignore::bayesarima.DataWarning")
def test_arima_index_forecasts_as_the_arima_does(index, missing):
    with chosen_example():
        data = lee_carter(seed=3, years=40, ar=0.6)[0].drop_sel(year=missing)
    fit = ba.LeeCarter(index=index).fit(data, **MLE | {"draws": 8000})
    kappa = fit.idata.maximum_likelihood["kappa"][0].to_series()
    expected = index.fit(kappa.mask(kappa.index.isin(missing)), method="mle").forecast(5).to_frame()
    paths = fit.forecast(5, random_seed=1).idata.predictions["kappa"][0].to_pandas()
    assert ((paths.mean() - expected["mean"]).abs() < 0.06 * expected["sd"]).all()
    pd.testing.assert_series_equal(
        paths.std(), expected["sd"], rtol=0.04, check_names=False, check_index=False
    )
    boot = ba.LeeCarter(index=index).fit(data, **BOOT | {"replicates": 300})
    spread = boot.forecast(5, random_seed=1).idata.predictions["kappa"].std("draw")[0]
    # The doubt about the parameters adds up to a sixth, and 300 replicates have an error of 4%.
    assert (spread.to_numpy() / expected["sd"]).between(0.84, 1.38).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.LeeCarter(index=ba.AR(1)), "one difference"),
        (lambda: ba.LeeCarter(index=ba.ARIMA((0, 1, 0), transform="log")), "no transform"),
        (lambda: ba.LeeCarter(index=ba.ARIMA((0, 1, 0), errors="student_t")), "no errors"),
        (
            lambda: ba.LeeCarter(index=ba.ARIMA((0, 1, 0)), changing_drift=True),
            "default random walk",
        ),
        (lambda: ba.LeeCarter().fit(denmark().sel(year=2000)), "at least 4 years"),
        (lambda: ba.LeeCarter().fit(denmark().drop_sel(age=50)), "at age 50"),
        (lambda: ba.LeeCarter().fit(denmark(), draws=200_000), "past the limit"),
    ],
)
def test_faults(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("index", [None, ba.ARIMA((1, 1, 0), constant=True)])
@pytest.mark.parametrize("options", [MLE, BOOT])
def test_kappa_sums_to_zero_over_the_missing_years_too(index, options):
    with chosen_example():
        data, truth = lee_carter()
    data["deaths"][-5:] = np.nan
    with pytest.warns(ba.DataWarning, match="60 of 360 cells"):
        fit, again = (
            ba.LeeCarter(index=index).fit(data, **options | {"random_seed": seed})
            for seed in (1, 2)
        )
    np.testing.assert_allclose(fit.idata.posterior["kappa"].sum("year"), 0, atol=1e-9)
    np.testing.assert_allclose(fit.idata.maximum_likelihood["kappa"][0].sum(), 0, atol=1e-9)
    np.testing.assert_allclose(fit.summary()["estimate"], again.summary()["estimate"])
    assert np.abs(z_scores(fit, truth)).max() < 4.5
    shorter = ba.LeeCarter(index=index).fit(data.isel(year=slice(-5)), **options)
    np.testing.assert_allclose(fit.fitted()[:-5], shorter.fitted(), rtol=1e-8)


def test_draws_of_another_index_are_refused():
    data, _ = lee_carter()

    def model(p, constant=True):
        return ba.LeeCarter(index=ba.ARIMA((p, 1, 0), constant=constant), misfit=False)

    idata = to_idata({"posterior": to_groups(model(2).fit(data, **MLE).idata)["posterior"]}, {})
    assert model(2).from_idata(idata, data).method == "bayes"
    with pytest.raises(ValueError, match="2 values along 'ar_lag'"):
        model(1).from_idata(idata, data)
    with pytest.raises(ValueError, match="'drift', which this model has not"):
        model(2, constant=False).from_idata(idata, data)
