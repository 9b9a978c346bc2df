import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import special
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa import stattools

import bayesarima as ba
from tests.monte_carlo import chosen_example
from tests.reference import reference_series

AIRLINE, SPOTS = ba.datasets.load("airline"), ba.datasets.load("sunspots")


def test_rs_figures():
    google, index = reference_series("google_2015"), reference_series("sp500_1999_90days")
    assert ba.kpss(google).statistic == pytest.approx(3.560958, abs=5e-7)
    assert ba.kpss(ba.difference(google)).statistic == pytest.approx(0.0988669, abs=5e-8)
    assert ba.kpss(index).statistic == pytest.approx(0.8675847, abs=5e-8)
    assert ba.kpss(ba.difference(index)).statistic == pytest.approx(0.0416371, abs=5e-8)
    assert ba.acf(index, 1)["value"][1] == pytest.approx(0.9043808, abs=5e-8)
    assert ba.ljung_box(ba.difference(google), 10).statistic == pytest.approx(7.914143, abs=5e-7)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_correlograms_and_tests_equal_statsmodels():
    table = ba.acf(SPOTS, 12)
    np.testing.assert_allclose(table["value"], stattools.acf(SPOTS, nlags=12)[1:])
    np.testing.assert_allclose(ba.pacf(SPOTS, 12)["value"], stattools.pacf(SPOTS, 12, "ldb")[1:])
    r = table["value"].to_numpy()
    np.testing.assert_allclose(table["se"][:3] ** 2 * 309, 1 + 2 * np.cumsum([0, *r[:2] ** 2]))
    assert table["spike"][5] and table["t"][5] < -2
    own, theirs = (
        ba.ljung_box(SPOTS.diff().diff()[:30], 6, 2),
        acorr_ljungbox(SPOTS.diff().diff()[2:30], [6], model_df=2),
    )
    assert (own.statistic, own.pvalue) == pytest.approx(tuple(theirs.iloc[0]))
    assert ba.adf(SPOTS, 3).statistic == pytest.approx(
        next(iter(stattools.adfuller(SPOTS, 3, autolag=None)))
    )


def test_conclusions_and_bounds():
    with chosen_example():
        noise = np.random.default_rng(0).normal(size=300)
    walk = noise.cumsum() + np.arange(300) / 5
    assert (ba.kpss(walk).bound, ba.kpss(walk).reject) == ("<", True)
    assert (ba.kpss(noise).bound, ba.kpss(noise).reject) == (">", False)
    assert "p < 0.01" in repr(ba.kpss(walk))
    assert ba.adf(noise).reject and not ba.adf(walk).reject
    assert [ba.ndiffs(y) for y in (noise, walk, walk.cumsum(), np.ones(9), np.arange(50) / 7)] == [
        0,
        1,
        2,
        0,
        1,
    ]
    assert [ba.nsdiffs(y, 12) for y in (AIRLINE, AIRLINE.mask(np.arange(144) % 7 == 3), walk)] == [
        1,
        1,
        0,
    ]


def test_gaps_do_not_shrink_the_acf_or_spoil_the_ljung_box_test():
    rng = np.random.default_rng(0)
    y = ba.ARMAProcess(ar=[0.7]).simulate(200_000, random_seed=1).mask(rng.random(200_000) < 0.3)
    np.testing.assert_allclose(ba.acf(y, 3)["value"], 0.7 ** np.arange(1, 4), atol=0.03)
    np.testing.assert_allclose(ba.pacf(y, 3)["value"], [0.7, 0, 0], atol=0.04)
    noise = np.where(rng.random((800, 150)) < 0.3, np.nan, rng.normal(size=(800, 150)))
    assert np.mean([ba.ljung_box(row, 10).statistic for row in noise]) == pytest.approx(10, abs=0.8)


@given(st.lists(st.one_of(st.none(), st.integers(-5, 5)), min_size=12, max_size=40))
def test_the_pacf_stays_within_one(values):
    seen = [i for i, value in enumerate(values) if value is not None]
    assume(len({values[i] for i in seen}) > 2)
    assert ba.pacf(values, seen[-1] - seen[0])["value"].between(-1, 1).all()


@pytest.mark.parametrize(
    ("process", "readings", "least"),
    [
        (ba.ARMAProcess(ar=[0.7]), ("dies down", "cuts off after lag 1"), 0.8),
        (ba.ARMAProcess(ma=[0.8]), ("cuts off after lag 1", "dies down"), 0.6),
        (ba.ARMAProcess(ar=[1.3, -0.7]), ("dies down", "cuts off after lag 2"), 0.52),
        (ba.ARMAProcess(ar=[1.0]), ("dies down slowly", "cuts off after lag 1"), 0.85),
        (ba.ARMAProcess(), ("no spikes", "no spikes"), 0.8),
    ],
)
def test_the_lectures_correlograms_are_mostly_read_rightly(process, readings, least):
    # Each least share is four errors below the lower of the two rates of right readings.
    series = [process.simulate(1000, random_seed=seed) for seed in range(150)]
    for function, reading in zip((ba.acf, ba.pacf), readings, strict=True):
        assert (
            np.mean([str(ba.read_correlogram(function(y, 20))) == reading for y in series]) >= least
        )


def test_a_damped_wave_dies_down():
    assert str(ba.read_correlogram(ba.acf(SPOTS))) == "dies down"
    assert str(ba.read_correlogram(ba.pacf(SPOTS))) == "cuts off after lag 9"


@given(st.integers(0, 2), st.integers(0, 2))
def test_differencing_and_its_inverse(d, seasonal_d):
    differences, used = ba.difference(AIRLINE, d, seasonal_d), d + 12 * seasonal_d
    expected = AIRLINE
    for lag in [1] * d + [12] * seasonal_d:
        expected = expected.diff(lag)
    np.testing.assert_array_equal(differences, expected[used:])
    for initial in (AIRLINE[:used], AIRLINE[:used].tolist()):
        restored = ba.inv_difference(differences, initial, d, seasonal_d)
        np.testing.assert_array_equal(restored, AIRLINE)
        assert restored.index.equals(AIRLINE.index)


@given(st.floats(-1, 2).filter(lambda lam: lam == 0 or abs(lam) > 1e-100))
def test_box_cox(lam):
    np.testing.assert_allclose(ba.boxcox(AIRLINE, lam), special.boxcox(AIRLINE, lam))
    pd.testing.assert_series_equal(ba.inv_boxcox(ba.boxcox(AIRLINE, lam), lam), AIRLINE)


def test_guerrero_equals_r():
    assert ba.guerrero(AIRLINE) == pytest.approx(-0.2947, abs=5e-5)
    assert ba.AR(1, transform="auto").fit(AIRLINE, method="mle").boxcox_lambda == ba.guerrero(
        AIRLINE
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(60),
        pd.Index(range(1903, 2203, 5)),
        pd.Index(np.round(1990 + np.arange(60) / 12, 3)),
        pd.period_range("1950Q2", periods=60, freq="Q"),
        pd.date_range("2020-03-28", periods=60, freq="h", tz="Europe/Paris"),
        pd.date_range("2020", periods=60, freq="ns"),
        pd.bdate_range("2020", periods=62).delete([9, 30]),
        *(
            pd.date_range("1969-09", periods=60, freq=x)
            for x in ("D", "B", "W", "ME", "SMS", "BMS")
        ),
    ],
)
def test_fourier_terms_of_a_part_agree_with_those_of_the_whole(index):
    y = pd.Series(0.0, index)
    whole = ba.fourier(y, 6.5, 2)
    np.testing.assert_allclose(ba.fourier(y.iloc[41:], 6.5, 2), whole.iloc[41:], atol=1e-9)
    future = ba.fourier(y.iloc[:41], 6.5, 2, horizon=19)
    np.testing.assert_allclose(future, whole.iloc[41:], atol=1e-9)
    angles = np.unwrap(np.arctan2(whole["sin1_6.5"], whole["cos1_6.5"]))
    np.testing.assert_allclose(np.diff(np.asarray(angles)[41:]), 2 * np.pi / 6.5)


def test_fourier_terms_continue_into_the_future():
    whole = ba.fourier(AIRLINE, harmonics=6)
    assert np.linalg.matrix_rank(whole) == whole.shape[1] == 11
    np.testing.assert_allclose(whole["sin1_12"][:3], np.sin(np.pi * np.arange(1, 4) / 6))
    pd.testing.assert_frame_equal(
        ba.fourier(AIRLINE[:139], 12, 6, horizon=5), whole[139:], check_freq=False
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ba.acf(np.ones(9)), "constant"),
        (lambda: ba.acf([1, 2, 4], 3), "too many"),
        (lambda: ba.ljung_box(SPOTS, 2, 2), "degrees of freedom"),
        (lambda: ba.adf(SPOTS.mask(SPOTS > 150)), "gaps"),
        (lambda: ba.kpss(SPOTS, alpha=0.5), "table"),
        (lambda: ba.difference(SPOTS, 0, 1), "period"),
        (lambda: ba.inv_difference(ba.difference(AIRLINE)[5:], AIRLINE[:1]), "one step before"),
        (lambda: ba.boxcox(SPOTS, 0), "0 at 1711"),
        (lambda: ba.fourier(AIRLINE, 12, 7), "limit of 6"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
