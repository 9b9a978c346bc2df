"""Forecasts that take other forecasts as their regressors."""

import numpy as np
import pandas as pd
import pytest

import bayesarima as ba


def economy():
    income, saving, spending = np.random.default_rng(0).normal(size=(3, 300))
    savings = income + saving
    return pd.DataFrame(
        {"income": income, "savings": savings, "consumption": income - savings + 0.5 * spending}
    )


def chain(seeds, draws=(4000, 4000, 4000), as_draws=False):
    data, given = economy(), {}
    for name, seed, count in zip(data, seeds, draws, strict=True):
        exog = data[list(given)] if given else None
        fit = ba.AR(1).fit(data[name], exog=exog, method="mle", draws=count, random_seed=1)
        ahead = fit.forecast(2, exog=dict(given) or None, random_seed=seed)
        given[name] = ahead.draws.drop_attrs() if as_draws else ahead
    paths = {
        k: (x if as_draws else x.draws).isel(time=0).to_numpy().ravel() for k, x in given.items()
    }
    return pd.DataFrame({name: x[: min(draws)] for name, x in paths.items()})


@pytest.mark.parametrize(
    "options",
    [
        {"seeds": (1, 2, 3)},
        {"seeds": (1, 1, 1)},
        {"seeds": (1, 1, 1), "as_draws": True},
        {"seeds": (1, 2, 3), "draws": (5000, 3000, 4000)},
    ],
)
def test_a_chain_of_forecasts_has_the_covariance_of_the_data(options):
    # A covariance of up to 2 has a Monte Carlo error of 0.05 from 3,000 paths.
    np.testing.assert_allclose(chain(**options).cov(), economy().cov(), atol=0.25)


def test_a_regressor_with_more_paths_than_its_fellow_stays_paired():
    data, how = economy(), {"method": "mle", "random_seed": 1}
    income = ba.AR(1).fit(data["income"], draws=3000, **how).forecast(1, random_seed=1)
    fit = ba.AR(1).fit(data["savings"], exog=data[["income"]], draws=1000, **how)
    given = {"income": income, "savings": fit.forecast(1, exog=income, random_seed=2)}
    fit = ba.AR(1).fit(data["consumption"], exog=data[list(given)], **how)
    sd = float(fit.forecast(1, exog=given, random_seed=3).draws.std())
    assert sd == pytest.approx(data["consumption"].std(), rel=0.12)


def test_two_regressors_with_one_seed_get_a_warning():
    data = economy()
    fits = {name: ba.AR(1).fit(data[name], method="mle") for name in ("income", "savings")}
    fit = ba.AR(1).fit(data["consumption"], exog=data[list(fits)], method="mle")
    with pytest.warns(ba.ModelWarning, match="'income' and 'savings'.*same random_seed.*own seed"):
        fit.forecast(2, exog={name: x.forecast(2, random_seed=1) for name, x in fits.items()})
    apart = {name: x.forecast(2, random_seed=i) for i, (name, x) in enumerate(fits.items())}
    fit.forecast(2, exog=apart, random_seed=1)
