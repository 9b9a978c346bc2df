"""The package's own compiler, against NumPy, SciPy and PyTensor's values and gradients."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import bayesarima as ba
from bayesarima.sampling.compiler import expressions as ex
from bayesarima.sampling.compiler import program
from bayesarima.sampling.compiler.functions import FUNCTIONS
from bayesarima.sampling.compiler.gradient import gradient
from bayesarima.sampling.graphs import with_fixed_priors
from bayesarima.sampling.imports import import_pymc
from bayesarima.sampling.lock import building
from bayesarima.sampling.translated import MismatchError, TranslatedModel, translate
from tests.mortality.tables import lee_carter, one_year

pm = import_pymc()
WIDE = np.concatenate([-np.geomspace(1e-12, 700, 200), np.geomspace(1e-12, 700, 201)])
NEAR = np.array([-1e-6, 0, 1e-6])
POSITIVE = np.geomspace(1e-8, 1e12, 401)


def on(name, values):
    x = ex.Node("input", (), values.shape, 0)
    y = FUNCTIONS[name](x)
    found = program.Program(ex.as_node(0), [y, *gradient(ex.total(y), [x])], x.size)(values)[1]
    return found.reshape(2, -1)


@pytest.mark.parametrize(
    ("name", "values", "function", "slope"),
    [
        ("Exp", WIDE, np.exp, np.exp),
        ("Log", np.geomspace(1e-300, 1e300, 999), np.log, np.reciprocal),
        ("Log", 1 + WIDE / 701, np.log, np.reciprocal),
        ("Log1p", WIDE / 701, np.log1p, lambda x: 1 / (1 + x)),
        ("Softplus", np.append(WIDE, 0), special.softplus, special.expit),
        ("Sigmoid", WIDE, special.expit, lambda x: special.expit(x) * special.expit(-x)),
    ],
)
def test_functions_keep_their_relative_accuracy(name, values, function, slope):
    np.testing.assert_allclose(on(name, values), [function(values), slope(values)], rtol=1e-13)


def test_the_log_gamma_function():
    expected = special.gammaln(POSITIVE), special.digamma(POSITIVE)
    np.testing.assert_allclose(on("GammaLn", POSITIVE), expected, rtol=1e-13, atol=1e-13)


def test_functions_beyond_their_range():
    edges = np.array([-np.inf, -1e300, -800, 0, 800, 1e300, np.inf, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(on("Exp", edges)[0], np.exp(edges))
        np.testing.assert_allclose(on("Log", edges)[0], np.log(edges))


@settings(max_examples=25)
@given(st.tuples(*[st.integers(1, 21)] * 3), st.sampled_from([4, 8]))
def test_arrays_of_any_shape_on_either_processor(sizes, lanes):
    (n, k, m), rng = sizes, np.random.default_rng(0)
    places, point = rng.integers(n * k, size=(n, m)), rng.normal(size=n * k + k * m)

    def function(a, b, matmul, total, take):
        product = matmul(a, b) + take(a, places)
        rows, columns = total(product * product, (1,)), total(product, (0,))
        return total(matmul(rows, product) * columns + matmul(b.transpose(), total(a, (0,))), (0,))

    def with_numpy(x):
        a, b = x[: n * k].reshape(n, k), x[n * k :].reshape(k, m)
        return function(a, b, np.matmul, np.sum, np.take)

    inputs = ex.Node("input", (), (n, k), 0), ex.Node("input", (), (k, m), n * k)
    value, own = function(*inputs, ex.matmul, ex.total, ex.take), program.processor()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "processor", lambda: (*own[:2], lanes))
        found, slopes = program.Program(value, gradient(value, inputs), len(point))(point)
    by_complex_step = [with_numpy(point + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(point))]
    np.testing.assert_allclose([found, *slopes], [with_numpy(point), *by_complex_step], atol=1e-7)


def assert_is_the_models(model, flat):
    """Compare the density, its gradient and the variables with PyTensor's own, uncompiled."""
    import pytensor

    point = {k: 0 * x if k.endswith("_raw") else x for k, x in flat.point.items()}
    rng = np.random.default_rng(1)
    point = {k: x + 0.1 * rng.normal(size=x.shape) for k, x in point.items()}
    values = [next(x for x in model.value_vars if x.name == name) for name in point]
    with building(), np.errstate(all="ignore"):
        logp = model.logp()
        named = model.replace_rvs_by_values(model.free_RVs + model.deterministics)
        mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
        function = pytensor.function(values, [logp, *named, *pytensor.grad(logp, values)], mode)
        expected, *rest = function(*point.values())
    value, slopes = flat.density(flat.flatten(point))
    assert np.isfinite(value) and value == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(slopes, np.concatenate(rest[len(named) :], None), 1e-7, 1e-6)
    for ours, theirs in zip(flat.named(flat.flatten(point)[None]), rest, strict=False):
        np.testing.assert_allclose(ours[0], theirs, rtol=1e-9, atol=1e-12)


TABLE = lee_carter(years=12, ages=5)[0]
TABLE = TABLE.assign_coords(age=60 + np.arange(5))
YEAR = int(TABLE["year"][5])
OWN_PRIORS = {
    "drift": pm.StudentT.dist(3, mu=0, sigma=0.1),
    "sigma": pm.HalfCauchy.dist(0.1),
    "correlation": pm.Uniform.dist(-1, 1),
    "drift_change": pm.Beta.dist(2, 8),
    "misfit_lasting": pm.Gamma.dist(2, 100),
    "misfit_passing": pm.HalfNormal.dist(0.02),
    "misfit_offset": pm.Exponential.dist(30),
}


@pytest.mark.parametrize(
    "model",
    [
        ba.LeeCarter(events=[ba.Event(YEAR, kind="fading")], likelihood="negative_binomial"),
        ba.DynamicGompertz(priors=OWN_PRIORS),
        ba.RenshawHaberman(index=ba.ARIMA((2, 1, 1), constant=True), misfit=False),
        ba.Plat(misfit=False, changing_drift=False),
        ba.Gompertz(law="makeham"),
        ba.Gompertz(law="kannisto", likelihood="negative_binomial"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_translation_is_the_model_of_build(model):
    built = model.build(one_year() if isinstance(model, ba.Gompertz) else TABLE)
    assert_is_the_models(built, TranslatedModel(built, scaled=["misfit_raw"]))


@pytest.mark.parametrize("errors", ["normal", "student_t"])
def test_a_series_with_gaps_and_priors_of_its_own_is_translated(errors):
    y = ba.datasets.load("nile").astype(float)
    y.iloc[[3, 40, 99]] = np.nan
    priors = {"ar": pm.Uniform.dist(0, 0.5), "ma": pm.Normal.dist(0, 0.5)}
    model = ba.ARIMA((2, 1, 1), constant=True, priors=priors, errors=errors)
    built = model.build(y, exog=np.sin(np.arange(100)))
    assert_is_the_models(built, TranslatedModel(built))


def test_populations_of_unequal_years_with_a_missing_cell_are_translated():
    late = TABLE.isel(year=slice(3, None)).copy(deep=True)
    late["deaths"][2, 1] = np.nan
    model = ba.LiLee(likelihood="negative_binomial", priors={"drift": OWN_PRIORS["drift"]})
    with pytest.warns(ba.DataWarning, match="left out"):
        bound = model._bind({"early": TABLE.isel(year=slice(10)), "late": late})
    built = with_fixed_priors(bound.build())
    assert_is_the_models(built, TranslatedModel(built, scaled=bound.scaled))


@pytest.mark.parametrize(
    ("part", "law"),
    [
        (pm.LogNormal.dist(0, 1), stats.lognorm(1)),
        (pm.Weibull.dist(1.5, 1), stats.weibull_min(1.5)),
    ],
)
def test_a_mixture_has_density_where_only_one_of_its_parts_has(part, law):
    with building(), pm.Model(check_bounds=False) as model:
        pm.Mixture("x", [0.5, 0.5], [pm.Normal.dist(0, 1), part], default_transform=None)
    flat = TranslatedModel(model)
    for x in (-2.0, -0.1, 0.7):
        low, value, high = (np.log((stats.norm.pdf(y) + law.pdf(y)) / 2) for y in x + NEAR)
        found, slopes = flat.density(np.array([x]))
        np.testing.assert_allclose([found, *slopes], [value, (high - low) / 2e-6], rtol=1e-6)


@pytest.mark.parametrize("powers", [6, -5, 21, [0, 1, 2, 3], [0.5, 2, 2, 2]])
def test_constant_powers_of_numbers_of_either_sign(powers):
    x, values = ex.Node("input", (), (4,), 0), np.array([1.5, -0.5, 0.8, -2.0])
    y, powers = FUNCTIONS["Pow"](x, ex.as_node(powers)), np.array(powers, float)
    found = program.Program(ex.as_node(0), [y, *gradient(ex.total(y), [x])], 4)(values)[1]
    expected = values**powers, powers * values ** (powers - 1)
    np.testing.assert_allclose(found.reshape(2, 4), expected, rtol=1e-13)


def test_what_a_process_of_your_own_might_use():
    import pytensor.tensor as pt

    with building(), pm.Model() as model:
        x = pm.Normal("x", shape=(2, 3, 4))
        y = pm.TruncatedNormal("y", 1, 2, lower=0, shape=4)
        joined = pt.concatenate([x[0, ::-1], pt.tanh(x[1]).cumsum(axis=1), y[None] ** 1.5])
        joined = pt.set_subtensor(joined[[1, 3], 2], pt.abs(y[:2]).max())
        pm.Laplace("z", (x @ joined.T).mean(axis=(0, 2)), pm.math.sigmoid(y[0]), observed=[1, 2, 3])
        start = model.initial_point()
    flat = TranslatedModel(model)
    assert_is_the_models(model, flat)
    np.testing.assert_allclose(flat.flatten(), flat.flatten(start))


def test_a_graph_that_cannot_be_translated_exactly_is_left_to_pytensor():
    import pytensor.tensor as pt

    for function, error, reason in (
        (pt.sin, NotImplementedError, "(?i)sin"),
        (lambda x: pt.gammaln(x - 9.5), MismatchError, "another value"),
    ):
        with building(), pm.Model() as model:
            pm.Potential("term", function(pm.Normal("x")))
        with pytest.raises(error, match=reason):
            translate(model, ["x"], [])
