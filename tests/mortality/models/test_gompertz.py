import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

import bayesarima as ba
from bayesarima.sampling.imports import import_pymc
from tests.monte_carlo import chosen_example
from tests.mortality.tables import BOOT, MLE, denmark, one_year
from tests.reference import reference_file

LINE = ["intercept", "slope"]
BAYES = {"random_seed": 1, "progressbar": False}
LAWS = {
    "gompertz": lambda x, a=-10, b=0.095: np.exp(a + b * x),
    "makeham": lambda x, a=-10, b=0.095, c=0.002: c + np.exp(a + b * x),
    "kannisto": lambda x, a=-10, b=0.105: special.expit(a + b * x),
}


@pytest.fixture
def lecture():
    return reference_file("data/mortality/ew_female_1960_ages30_100.csv")


def test_reference_maximum_and_posterior(lecture):
    with pytest.warns(
        ba.ModelWarning, match="1,070 on 69 .* 3.9 times too narrow.*negative_binomial"
    ):
        fit = ba.Gompertz().fit(lecture, **MLE)
    table = fit.summary().loc[LINE]
    np.testing.assert_allclose(table["estimate"], [-10.5362827, 0.1014034], atol=5e-8, rtol=0)
    np.testing.assert_allclose(table["sd"], [0.012381, 0.00016630], rtol=5e-5)
    assert fit.deviance == pytest.approx(1070.479, abs=5e-4)
    checks = fit.diagnose()
    assert checks.to_frame().loc["age_correlation", "statistic"] == pytest.approx(0.79, abs=0.02)
    assert checks.to_frame().loc["dispersion", "statistic"] == pytest.approx(1070.479 / 69)
    assert fit.nobs == checks.residuals.size == 71
    assert "sign of overdispersion" in repr(checks)
    assert len(checks.plot().axes) == 3
    with pytest.warns(ba.ModelWarning, match="overdispersed"):
        posterior = ba.Gompertz().fit(lecture, **BAYES).summary().loc[LINE]
    np.testing.assert_allclose(posterior["sd"], table["sd"], rtol=0.1)


@pytest.mark.filterwarnings("ignore:The deaths are overdispersed")
@pytest.mark.parametrize(
    ("scheme", "mean", "sd"),
    [
        ("residual", -10.5288, [0.0494, 0.000664]),
        ("residual_fitted", -10.5316, [0.0469, 0.000631]),
        ("parametric", -10.5362, [0.0125, 0.000167]),
    ],
)
def test_reference_bootstraps(lecture, scheme, mean, sd):
    table = ba.Gompertz().fit(lecture, **BOOT | {"replicates": 8000}, scheme=scheme).summary()
    np.testing.assert_allclose(table["sd"][LINE], sd, rtol=0.05)
    assert table.loc["intercept", ["estimate", "bias"]].sum() == pytest.approx(
        mean, abs=0.07 * sd[0]
    )


def test_reference_negative_binomial(lecture):
    table = ba.Gompertz(likelihood="negative_binomial").fit(lecture, **MLE).summary()
    np.testing.assert_allclose(table["estimate"][LINE], [-10.277838, 0.0976237], rtol=1e-6)
    np.testing.assert_allclose(table["sd"][LINE], [0.036217, 0.00052626], rtol=5e-5)
    assert table.loc["theta", "estimate"] == pytest.approx(156.24, abs=0.005)


def test_fractional_zero_and_large_deaths_match_statsmodels():
    with chosen_example():
        frame = one_year(exposure=20.0, ages=range(70, 111)).astype({"deaths": float})
    frame["deaths"] *= 1.01
    assert (frame["deaths"] == 0).any() and (frame["deaths"] > frame["exposure"]).any()
    glm = sm.GLM(
        frame["deaths"],
        sm.add_constant(frame["age"]),
        sm.families.Poisson(),
        exposure=frame["exposure"].to_numpy(),  # statsmodels 0.14 misaligns a Series
    )
    glm, fit = glm.fit(tol=1e-13), ba.Gompertz().fit(frame, **MLE)
    np.testing.assert_allclose(
        fit.summary().loc[LINE, ["estimate", "sd"]].T, [glm.params, glm.bse], rtol=1e-6
    )
    np.testing.assert_allclose(fit.residuals(), glm.resid_deviance, atol=1e-7)
    np.testing.assert_allclose(fit.fitted() * 20, glm.fittedvalues)
    assert (fit.loglik, fit.aic) == pytest.approx((glm.llf, glm.aic))
    for scheme in ("residual", "residual_fitted"):
        boot = ba.Gompertz().fit(frame, **BOOT, scheme=scheme)
        assert boot.rootless_cells > 0 and boot.failed_replicates == 0


@pytest.mark.parametrize("law", LAWS)
def test_laws_against_a_general_optimiser(law):
    frame = one_year(LAWS[law], size=300)
    fit = ba.Gompertz(law=law, likelihood="negative_binomial").fit(frame, **MLE)
    *values, mode, doubling = fit.summary()["estimate"]

    def loss(scale):
        *line, size = scale * values
        mean = frame["exposure"] * LAWS[law](frame["age"], *line)
        return -stats.nbinom.logpmf(frame["deaths"], size, size / (size + mean)).sum()

    best = optimize.minimize(loss, np.ones(len(values)), method="Nelder-Mead")
    assert (-loss(np.ones(len(values))), -best.fun) == pytest.approx((fit.loglik,) * 2, abs=1e-6)
    ages = np.arange(30, 110, 0.001)
    hazard = LAWS[law](ages, *values[:-1])
    assert mode == pytest.approx(
        ages[np.argmax(hazard * np.exp(-0.001 * hazard.cumsum()))], abs=0.003
    )
    assert doubling == pytest.approx(np.log(2) / values[1])


@pytest.mark.parametrize("scheme", ["residual", "residual_fitted", "parametric"])
def test_bootstraps_agree_with_standard_errors_when_the_model_holds(scheme):
    with chosen_example():
        frame, model = (
            one_year(size=100, ages=range(30, 105)),
            ba.Gompertz(likelihood="negative_binomial"),
        )
    boot = model.fit(frame, **BOOT | {"replicates": 600}, scheme=scheme).summary()
    np.testing.assert_allclose(
        boot["sd"].drop("theta"), model.fit(frame, **MLE).summary()["sd"].drop("theta"), rtol=0.15
    )
    assert abs(boot.loc["theta", "bias"]) < 0.6 * boot.loc["theta", "sd"]


def test_posterior_against_quadrature():
    frame = one_year(exposure=30.0, ages=range(75, 95))
    fit = ba.Gompertz().fit(frame, draws=2500, **BAYES)
    a, b = np.meshgrid(np.linspace(-25, 0, 900), np.linspace(-0.03, 0.27, 900))
    density = stats.norm.logpdf(a, -10, 10) + stats.norm.logpdf(b, 0.1, 0.2)
    for age, deaths, exposure in frame.to_numpy():
        density += deaths * (a + b * age) - exposure * np.exp(a + b * age)
    weights = special.softmax(density)
    mean = (weights * b).sum()
    sd = np.sqrt((weights * (b - mean) ** 2).sum())
    assert fit.summary().loc["slope", ["estimate", "sd"]].tolist() == pytest.approx(
        [mean, sd], abs=0.06 * sd
    )
    terms = stats.poisson.logpmf(frame["deaths"], 30 * fit.rates()[1, 2])
    np.testing.assert_allclose(fit.idata.log_likelihood["deaths"][1, 2], terms)


@pytest.mark.parametrize("law", LAWS)
def test_pymc_likelihood_is_the_maximised_one(law):
    frame, model = (
        one_year(LAWS[law], size=300),
        ba.Gompertz(law=law, likelihood="negative_binomial"),
    )
    fit, built = model.fit(frame, **MLE), model.build(frame)
    point = {}
    for name, value in fit.summary()["estimate"][:-2].items():
        point |= {name: value} if name in LINE else {f"{name}_log__": np.log(value)}
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        value = built.compile_fn(built.observedlogp, mode="FAST_COMPILE")(point)
    assert value == pytest.approx(fit.loglik)


def test_own_priors():
    pm, frame = import_pymc(), one_year(exposure=100.0)
    model = ba.Gompertz(priors={"slope": pm.Normal.dist(0.12, 1e-5)})
    assert model.prior_table(frame)["source"].tolist() == ["default", "user"]
    assert model.fit(frame, **BAYES).summary().loc["slope", "estimate"] == pytest.approx(
        0.12, abs=1e-5
    )
    with pytest.raises(ValueError, match="'theta', which this model does not have"):
        ba.Gompertz(priors={"theta": pm.HalfNormal.dist(1)})
    with pytest.raises(ValueError, match="makeham lies between 0"):
        ba.Gompertz(law="makeham", priors={"makeham": pm.Normal.dist(0, 1)}).build(frame)


def test_a_group_counts_as_its_mean_age():
    frame = one_year(ages=range(42, 95, 5))
    grouped = frame.assign(age=[f"{age - 2}-{age + 2}" for age in frame["age"]])
    single = frame.assign(age=[f"{age}-{age}" for age in frame["age"]])
    with pytest.warns(ba.DataWarning, match="left out"):
        expected = ba.Gompertz().fit(single, **MLE).summary()
    pd.testing.assert_frame_equal(ba.Gompertz().fit(grouped, **MLE).summary(), expected, rtol=1e-6)
    wide = pd.concat([grouped[:-2], pd.DataFrame({"age": ["85+"], "deaths": 3e4, "exposure": 1e5})])
    with pytest.warns(ba.DataWarning, match="85\\+ has no mean age"):
        assert ba.Gompertz().fit(wide, **MLE).rates()["age"][-1] == 80


@pytest.mark.filterwarnings("ignore:Extreme", "ignore:The deaths are overdispersed")
def test_doubtful_models_warn():
    with pytest.warns(ba.ModelWarning, match="does not describe childhood"):
        ba.Gompertz().fit(denmark().sel(year=2000, age=slice(98)), **BOOT)
    with pytest.warns(ba.ModelWarning, match="bound of 0"):
        ba.Gompertz(law="makeham").fit(one_year(lambda x: LAWS["gompertz"](x) - 5e-4), **MLE)
    exact = one_year().assign(deaths=lambda frame: 1e5 * LAWS["gompertz"](frame["age"]))
    with pytest.warns(ba.ModelWarning, match="no more than Poisson"):
        fit = ba.Gompertz(likelihood="negative_binomial").fit(exact, **MLE)
    assert fit.summary()["estimate"][LINE].tolist() == pytest.approx([-10, 0.095])


def test_data_that_cannot_be_fitted():
    with pytest.raises(ValueError, match="several years"):
        ba.Gompertz().fit(denmark())
    with pytest.raises(ValueError, match="at least 3"):
        ba.Gompertz().fit(one_year(ages=[60, 61]))
    with pytest.raises(ValueError, match="no deaths"):
        ba.Gompertz().fit(one_year().assign(deaths=0))
    with pytest.raises(ValueError, match="no maximum"):
        ba.Gompertz().fit(one_year(ages=range(60, 64)).assign(deaths=[0, 0, 0, 2]), **MLE)


def test_the_interval_of_theta_is_made_on_the_log_scale():
    with chosen_example():
        data = one_year(size=200, ages=range(80, 86))
    row = ba.Gompertz(likelihood="negative_binomial").fit(data, **MLE).summary().loc["theta"]
    assert row["estimate"] < 1.96 * row["sd"]
    expected = row["estimate"] * np.exp(np.array([-1.96, 1.96]) * row["sd"] / row["estimate"])
    np.testing.assert_allclose(row[["lower", "upper"]], expected, rtol=1e-3)
