"""Mistakes that users of other libraries make get an error that names the remedy."""

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba
from bayesarima.core.spans import span_of
from bayesarima.data.series import read_series

Y = ba.datasets.load("airline")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (ba.AR(1), {"bias_correction": True}, "or use method='bootstrap'"),
        (ba.AR(1), {"method": "mle", "scheme": "wild"}, "or use method='bootstrap'"),
        (ba.AR(1), {"method": "mle", "tune": 10}, "or use method='bayes'"),
        (ba.AR(1), {"method": "bootstrap", "draws": 10}, "or use replicates"),
        (ba.AR(1), {"method": "wild"}, "method='bootstrap', scheme='wild'"),
        (ba.AR(1), {"events": "auto"}, r"Write ba.AR\(..., events=...\).fit"),
        (ba.ARIMA((1, 0, 0)), {"fixed": {"ar[1]": 0}}, "fixed is an argument of the model"),
        (ba.RobustARIMA(), {"period": 12}, "period is an argument of the model"),
        (ba.AR(1), {"nonsense": 1}, "unexpected keyword argument 'nonsense'"),
    ],
)
def test_misplaced_options(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(Y, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ba.AR(1, transform=(0, 1)), r"write ba.Bounded\(0, 1\)"),
        (lambda: ba.Bounded(0, None), "transform='log'"),
        (lambda: ba.Bounded(0, np.inf), "transform='log'"),
        (lambda: ba.AR(2, fixed={"ar[2]": np.nan}), "leave it out of fixed"),
        (lambda: ba.fourier(Y, [168, 24], [3, 13]), "limit of 12 for the period 24"),
        (
            lambda: ba.AR(1, events=[ba.Event("1955-03")]).fit(Y.to_numpy(), method="mle"),
            "The data have no dates.*from 0 to 143",
        ),
    ],
)
def test_bad_values(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.filterwarnings("error")
def test_quarters_name_their_months_without_a_warning():
    dated = pd.Series(1.0, pd.date_range("2019", periods=36, freq="MS"))
    assert span_of(ba.Event("2020Q1", "2020-Q2"), read_series(dated).timeline) == (12, 17)
