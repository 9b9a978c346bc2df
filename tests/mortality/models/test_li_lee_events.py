"""Events that several populations share."""

import numpy as np
import pytest
import xarray as xr

import bayesarima as ba
from bayesarima.messages import recording
from tests.monte_carlo import chosen_example
from tests.mortality.models.test_li_lee import simulated
from tests.mortality.tables import BOOT, MLE

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*The deaths are overdispersed", "ignore::bayesarima.ConvergenceWarning"
)
BAYES = {"chains": 1, "draws": 300, "tune": 200, "progressbar": False, "random_seed": 1}
WHOLE = dict.fromkeys(("north", "south"), slice(None))
EFFECTS = {"north": 0.25, "south": 0.5}


def struck(years, spans=WHOLE, shares=None):
    """Data of 1980-2003, whose log rates rise by EFFECTS in some years, or by shares of them."""
    with chosen_example():
        data = simulated(spans=spans)
    for name, table in data.items():
        for year, share in zip(years, shares or [1] * len(years), strict=True):
            table["deaths"] = table["deaths"] * np.exp(
                share * EFFECTS.get(name, 0.3) * (table["year"] == year)
            )
    return data


@pytest.mark.parametrize("how", [MLE, BOOT, BAYES], ids=["mle", "bootstrap", "bayes"])
def test_each_population_has_its_own_effect_and_the_trend_is_left_alone(how, tmp_path):
    fit = ba.LiLee(events="auto").fit(struck([2002, 2003]), **how)
    events = fit.events.droplevel(1)
    assert events[["start", "end", "kind"]].values.tolist() == [[2002, 2003, "fading"]] * 2
    np.testing.assert_allclose(events["effect"], list(EFFECTS.values()), atol=0.07)
    assert events["effect"].diff().iloc[1] == pytest.approx(0.25, abs=0.05)
    assert (events["upper"] - events["lower"]).between(0.04, 0.25).all()
    assert fit.summary().at["sigma", "estimate"] < 0.25  # it is 0.16, and 0.7 without events

    # The excess fades along one course in both, so their ratio returns with little more doubt.
    forecast = fit.forecast(25, random_seed=1)
    north, south = (np.log(forecast[x].rates()).mean("age").values.reshape(-1, 25) for x in EFFECTS)
    assert np.corrcoef(north[:, 0], south[:, 0])[0, 1] > 0.85
    assert np.median(south[:, -1] - north[:, -1]) == pytest.approx(0.43, abs=0.07)

    for each in (fit, fit["south"]):
        each.save(tmp_path / "fit.nc")
        loaded = ba.load(tmp_path / "fit.nc")
        assert loaded.model == each.model and repr(loaded) == repr(each)
        xr.testing.assert_identical(*(x.forecast(3, random_seed=1).rates() for x in (each, loaded)))


def test_the_verbs_of_events():
    data = struck([1995, 1996], shares=[1, 0.4])
    fit = ba.LiLee(events=[ba.Event(1995)]).fit(data, **MLE)
    assert fit.summary().at["event_fading[1995]", "estimate"] == pytest.approx(0.4, abs=0.15)
    excess = fit.excess_deaths()
    assert excess.dims == ("chain", "draw", "population", "year", "age")
    for name, effect in EFFECTS.items():
        added = float(data[name]["deaths"].sel(year=1995).sum()) * -np.expm1(-effect)
        found = fit.excess_deaths_frame(by="year").at[(name, 1995), "median"]
        assert found == pytest.approx(added, rel=0.25)
        xr.testing.assert_allclose(fit.fitted().sel(population=name, drop=True), fit[name].fitted())
    assert fit.loglik == pytest.approx(sum(fit[name].loglik for name in fit))
    assert 0.6 < fit.dispersion < 1.6 and "fading event from 1995 to 1995" in repr(fit)
    assert len(fit.plot_events().axes) == len(fit.plot_excess_deaths().axes) == 2
    with recording():
        tested = ba.backtest(ba.LiLee(events=[ba.Event(1995)]), data, horizon=2, origins=2, **MLE)
    assert tested.summary(None)["coverage_95"].item() > 0.7


@pytest.mark.parametrize("how", [MLE, BAYES], ids=["mle", "bayes"])
def test_a_population_has_effects_only_in_the_event_years_that_it_saw(how):
    spans = {"north": slice(None), "south": slice(8, -1), "west": slice(-4)}
    events = [ba.Event(1984, kind="lasting"), ba.Event(2002, 2003)]
    data = struck([2002, 2003], spans)
    with pytest.warns(ba.DataWarning, match="In 'west': The data end in 1999, before the event"):
        fit = ba.LiLee(events=events).fit(data, **how)
    assert fit.events["start"].groupby("population").agg(list).to_dict() == {
        "north": [1984, 2002],
        "south": [2002],
        "west": [1984],
    }
    effects = fit.idata.posterior["event_effect"]
    assert (effects.sel(population="south", event_year=[1984, 2003]) == 0).all()
    assert np.isfinite(fit.summary()[["estimate", "sd"]]).all(axis=None)
    assert (fit.summary()["sd"] > 0).all()
    assert fit.events.loc["south", "effect"].item() == pytest.approx(0.5, abs=0.08)
    for name in fit:
        own = fit.fitted().sel(population=name, drop=True).dropna("year")
        np.testing.assert_allclose(own, fit[name].fitted())
    # South's event goes on in the year that it lacks, and west has none.
    first = {x: np.log(fit[x].forecast(4, random_seed=1).to_frame()["median"]) for x in fit}
    last = {x: np.log(fit[x].fitted()).isel(year=-1).mean().item() for x in fit}
    assert first["south"][2003].mean() == pytest.approx(last["south"], abs=0.08)
    assert first["west"][2003].mean() < last["west"]
    assert np.isfinite(fit.forecast(3, random_seed=1).rates()).all()
    assert fit.excess_deaths_frame(by="year").at[("north", 2003), "median"] > 0


def test_without_an_event_in_the_data_it_is_the_plain_fit():
    auto, plain = (ba.LiLee(events=x).fit(struck([]), **MLE) for x in ("auto", None))
    assert auto.events.empty and auto.summary().equals(plain.summary())
    with pytest.warns(ba.ModelWarning, match="no event in its data") as caught:
        auto.excess_deaths()
    assert len(caught) == 1


def test_the_plain_model_names_the_events_that_it_needs():
    with pytest.warns(ba.ModelWarning, match=r"In '.*Extreme.*events=\[ba.Event\(1995\)\]"):
        ba.LiLee().fit(struck([1995]), **MLE)


def test_events_must_leave_each_population_ordinary_years():
    data = struck([2003], {"north": slice(None), "south": slice(-5, None)})
    with pytest.raises(ValueError, match="In 'south': The events leave fewer than 4"):
        ba.LiLee(events=[ba.Event(2001, 2003)]).fit(data)


def test_populations_that_end_in_different_years_share_the_course_of_an_event():
    data = struck([2002, 2003], WHOLE | {"south": slice(None, 2002)})
    with recording():
        fit = ba.LiLee(events=[ba.Event(2002, 2007)]).fit(data, **MLE)
        ahead = fit.forecast(4, random_seed=1)
    logs = [np.log(ahead[name].rates().sel(year=2007)).mean("age").values.ravel() for name in data]
    # Four of the south's five steps are the north's too, which alone gives 0.89.
    assert np.corrcoef(logs)[0, 1] > 0.6


def test_a_step_in_a_year_that_one_population_lacks_is_refused():
    data = struck([1995])
    data["south"]["deaths"] = data["south"]["deaths"].where(data["south"]["year"] != 1995)
    with recording(), pytest.raises(ValueError, match="'south'.*from 1995 has no year with data"):
        ba.LiLee(events=[ba.Event(1995, kind="lasting")]).fit(data, **MLE)
