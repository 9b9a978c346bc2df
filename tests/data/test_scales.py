"""The transforms for zeros and for bounds."""

import numpy as np
import pytest
from scipy import special

import bayesarima as ba
from bayesarima.data.scales import BoxCox, Log1p, Pivoted

COUNTS = np.random.default_rng(0).poisson(2.0, 80).astype(float)
SHARES = 100 * special.expit(2 + ba.ARMAProcess(ar=[0.5]).simulate(80, random_seed=0).to_numpy())


@pytest.mark.parametrize(
    "scale", [BoxCox(0.3), BoxCox(1.0), Log1p(), Pivoted(0.0, 7.0), ba.Bounded(-1, 30)]
)
def test_a_scale_has_its_inverse_and_its_slope(scale):
    y = np.array([0.2, 3.0, 25.0])
    np.testing.assert_allclose(scale._inverse(scale._forward(y)), y)
    slope = (scale._forward(y + 1e-6) - scale._forward(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(scale._log_slope(y)), slope, rtol=1e-6)


@pytest.mark.parametrize(
    ("transform", "y", "forward", "back"),
    [
        ("log1p", COUNTS, np.log1p, np.expm1),
        (0.5, COUNTS, lambda y: special.boxcox(y, 0.5), lambda z: np.maximum(1 + z / 2, 0) ** 2),
        (
            ba.Bounded(0, 100),
            SHARES,
            lambda y: special.logit(y / 100),
            lambda z: 100 * special.expit(z),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:y was never negative")
def test_a_transform_equals_doing_it_by_hand(transform, y, forward, back, tmp_path):
    model = ba.AR(1, transform=transform)
    model.fit(y, method="mle").save(tmp_path / "fit.nc")
    fit, by_hand = ba.load(tmp_path / "fit.nc"), ba.AR(1).fit(forward(y), method="mle")
    assert fit.model == model
    columns = ["median", "lower_95", "upper_95"]
    found, expected = (x.forecast(3).to_frame()[columns] for x in (fit, by_hand))
    np.testing.assert_allclose(found, back(expected), rtol=1e-6, atol=1e-9)


def test_zeros_keep_the_automatic_lambda_above_zero():
    assert ba.AR(1, transform="auto").fit(COUNTS, method="mle").boxcox_lambda > 0
    assert ba.boxcox([0.0], 0.5) == -2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.Bounded(1, 0), "below upper"),
        (lambda: ba.AR(1, transform=ba.Bounded(0, 90)).fit(SHARES), "strictly between"),
        (lambda: ba.AR(1, transform="log").fit(COUNTS), "log1p"),
        (lambda: ba.AR(1, transform="log1p").fit(COUNTS - 1), "above -1"),
        (
            lambda: ba.AR(1, transform=ba.Bounded(0, 100)).fit(SHARES, method="mle").append([100]),
            "new_y is 100",
        ),
    ],
)
def test_values_outside_a_transform_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
