import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesarima as ba
from bayesarima.sampling.imports import import_arviz

NILE = ba.datasets.load("nile")
NAMES = ["a/b", "price $ in é"]
EXOG = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 2)), NILE.index, NAMES)
EXOG["kind"] = ["wet", "dry"] * 50
FUTURE = {NAMES[0]: 1, NAMES[1]: 2, "kind": "wet"}


@pytest.fixture
def saved(tmp_path):
    ba.AR(1).fit(NILE, method="mle").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ba.ARIMA((1, 1, 0), constant=True, transform="log"), {}),
        (ba.MA(1, transform=0.5), {"method": "mle"}),
        (ba.AR(1), {"method": "bootstrap", "scheme": "block", "replicates": 50}),
        (ba.LinearRegression(), {"method": "mle"}),
        (ba.AutoARIMA(), {"method": "mle"}),
        (ba.AveragedARIMA(), {"draws": 100}),
    ],
)
def test_a_fit_comes_back_whole(model, options, tmp_path):
    y, path = NILE.mask(NILE.index == 1900), tmp_path / "fit.nc"
    fit = model.fit(y[:95], exog=EXOG[:95], random_seed=1, **options).append(y[95:], EXOG[95:])
    fit.save(path)
    ba.load(path).save(path)
    loaded = ba.load(str(path))
    assert (loaded.model, repr(loaded)) == (fit.model, repr(fit))
    xr.testing.assert_equal(
        *(each.forecast(3, exog=FUTURE, random_seed=2).draws for each in (fit, loaded))
    )
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_series_equal(loaded.residuals(), fit.residuals())
    for table in ("search", "weights"):
        if getattr(fit, table, None) is not None:
            pd.testing.assert_frame_equal(getattr(loaded, table), getattr(fit, table))
    opened = import_arviz().from_netcdf(path)
    assert opened.posterior["regressor"].to_numpy().tolist() == [*NAMES, "kind_wet"]
    assert os.listdir(tmp_path) == ["fit.nc"]


@pytest.mark.parametrize("opener", ["arviz", "open_datatree", "open_dataset"])
def test_a_path_that_others_have_opened_gives_the_new_fit(saved, opener):
    if opener == "arviz":
        held = import_arviz().from_netcdf(saved)
    else:
        held = getattr(xr, opener)(saved, engine="h5netcdf")
    for order in (2, 3):
        fit = ba.AR(order).fit(NILE, method="mle")
        fit.save(saved)
        pd.testing.assert_frame_equal(ba.load(saved).summary(), fit.summary())
    del held


def test_threads_that_save_over_one_path_load_whole_fits(saved):
    fits = {p: ba.AR(p).fit(NILE, method="mle", draws=50, random_seed=p) for p in (1, 2, 3)}

    def save_and_load(p):
        fits[p].save(saved)
        return ba.load(saved)

    with ThreadPoolExecutor(3) as pool:
        for loaded in pool.map(save_and_load, [1, 2, 3] * 2):
            pd.testing.assert_frame_equal(loaded.summary(), fits[loaded.model.order[0]].summary())
    assert os.listdir(saved.parent) == ["fit.nc"]


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()

    def half_written(self, path, **options):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(xr.DataTree, "to_netcdf", half_written)
    with pytest.raises(KeyboardInterrupt):
        ba.AR(2).fit(NILE, method="mle").save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["fit.nc"]


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.999])
def test_a_truncated_file(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        ba.load(saved)


def test_a_changed_byte_among_the_draws(saved):
    contents = bytearray(saved.read_bytes())
    contents[
        contents.index(ba.load(saved).idata.posterior["sigma"].to_numpy()[0, 9].tobytes())
    ] ^= 1
    saved.write_bytes(contents)
    with pytest.raises(ValueError, match="damaged"):
        ba.load(saved)


def test_foreign_newer_and_absent_files(saved):
    import h5netcdf

    with h5netcdf.File(saved, "a") as file:
        file.attrs["bayesarima_format"] = 99
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        ba.load(saved)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(ValueError, match="not a fit"):
        ba.load(saved)
    with pytest.raises(FileNotFoundError):
        ba.load(saved.with_name("other.nc"))


@pytest.mark.parametrize("name", ["a/b", "two words", "$ per $", "$x_{$", "prix à l'été"])
def test_a_regressors_name_is_loaded_and_drawn_as_typed(name, tmp_path):
    exog = EXOG.iloc[:, :1].set_axis([name], axis=1)
    ba.AR(1).fit(NILE, exog=exog, method="mle").save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc")
    assert f"beta[{name}]" in loaded.summary().index
    ax = loaded.plot_fitted(x=name)
    ax.figure.canvas.draw()
    label = ax.xaxis.label
    assert label._preprocess_math(label.get_text()) == (name, False)


def test_saving_another_fit_over_the_file_leaves_the_loaded_one_whole(saved):
    loaded = ba.load(saved)
    before = loaded.forecast(3, random_seed=1).draws
    longer = loaded.append([800.0])
    longer.save(saved)
    xr.testing.assert_equal(loaded.forecast(3, random_seed=1).draws, before)
    xr.testing.assert_equal(
        *(each.forecast(3, random_seed=1).draws for each in (longer, ba.load(saved)))
    )


@pytest.mark.filterwarnings("ignore::bayesarima.DataWarning")
@pytest.mark.parametrize(
    ("index", "freq"),
    [
        (pd.date_range("2000", periods=40, freq="MS", name="month"), "MS"),
        (pd.date_range("2020-03-28", periods=40, freq="h", tz="Europe/Paris"), "h"),
        (pd.timedelta_range(0, periods=40, freq="2h"), "2h"),
        (pd.bdate_range("2020", periods=40, freq="C", holidays=["2020-01-15"]), None),
    ],
)
def test_a_loaded_index_keeps_its_frequency(index, freq, tmp_path):
    fit = ba.AR(1).fit(pd.Series(np.random.default_rng(0).normal(size=40), index), method="mle")
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load(tmp_path / "fit.nc").fitted()
    pd.testing.assert_series_equal(loaded, fit.fitted(), check_freq=False)
    assert loaded.index.freqstr == freq
