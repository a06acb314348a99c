"""Many series: each cell is compared with `discover` on that series alone."""

import json
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import bagsim
from bagsim.cli import app
from bagsim.cluster import Workers

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

QUICK = {"tau_max": 1, "replicas": 10, "seed": 3, "workers": 1}


def grid(lats=2, lons=3, steps=120):
    """The index drives `rain` at lag 1, in the first row only."""
    rng = np.random.default_rng(0)
    index, (rain, heat) = rng.normal(size=steps), rng.normal(size=(2, steps, lats, lons))
    rain[1:, 0] += index[:-1, None]
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {"rain": (dims, rain), "index": ("time", index), "heat": (dims, heat)},
        {
            "time": pd.date_range("2000", periods=steps, freq="MS"),
            "lat": 10.0 * np.arange(lats),
            "lon": 5.0 * np.arange(lons),
        },
    )


def subjects():
    parts = grid(1, 3).isel(lat=0, drop=True).rename(lon="subject")
    return parts.assign_coords(subject=["=b", "a", "c"]).to_dataframe().reset_index()


def assert_same(cell, alone):
    assert cell["status"].item() == "analysed"
    assert cell["windows"].item() == alone.attrs["windows"]
    cell = cell.assign(strength=cell["strength"].where(cell["graph"] != ""))
    for key in alone.data_vars:
        assert cell[key].dims == alone[key].dims
        np.testing.assert_array_equal(cell[key], alone[key], key)


@pytest.fixture(scope="module")
def mapped():
    data = grid()
    data["rain"][:, 1, 0] = data["heat"][:, 1, 0] = np.nan
    data["heat"][:, 1, 1] = 4.0
    with warnings.catch_warnings(action="ignore"):
        return bagsim.discover(data, each=["lat", "lon"], **QUICK)


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": [0.01, 0.2], "detrend": True, "months": [1, 2, 3, 4, 5, 6], "effects": 2},
        {"columns": ["heat", "index"], "missing": -99, "gaps": "fill", "replicas": 2},
        {"resample": "1Q", "replicas": 0},
    ],
)
def test_a_cell_of_a_grid_equals_that_series_alone(options):
    data = grid(1, 20).isel(time=slice(None, None, -1 if "resample" in options else 1))
    data["heat"][7, 0, 1], data["rain"][30:33, 0, 1] = -99, np.nan
    found = bagsim.discover(data, each=["lat", "lon"], **QUICK | options)
    assert found["graph"].dims[:2] == ("lat", "lon")
    for at in ({"lat": 0, "lon": k} for k in (0, 1, 19)):
        assert_same(found.isel(at), bagsim.discover(data.isel(at), **QUICK | options))


@pytest.mark.parametrize("own", ["mask", "text"])
def test_a_cell_never_gets_the_mask_or_the_text_of_its_neighbour(own):
    data, options = grid(1, 16, 60), QUICK | {"replicas": 0}
    if own == "mask":
        data, options = data.assign_coords(keep=data["heat"] > -1), options | {"mask": "keep"}
    else:
        data["heat"] = data["heat"].astype(str)
    found = bagsim.discover(data, each=["lat", "lon"], **options)
    assert_same(found.isel(lat=0, lon=1), bagsim.discover(data.isel(lat=0, lon=1), **options))


@pytest.mark.parametrize("name", ["grid.nc", "grid.zarr"])
def test_files_equal_the_dataset(tmp_path, name):
    data, save = grid(), "to_netcdf" if name.endswith("nc") else "to_zarr"
    with warnings.catch_warnings(action="ignore"):
        getattr(data[["rain"]], save)(tmp_path / name)
    data[["index", "heat"]].to_netcdf(tmp_path / "more.nc")
    found = bagsim.discover([tmp_path / name, tmp_path / "more.nc"], each=["lon", "lat"], **QUICK)
    xr.testing.assert_equal(
        found.transpose("lat", "lon", ...), bagsim.discover(data, each=["lat", "lon"], **QUICK)
    )


def test_a_subject_equals_its_rows_alone():
    table = subjects().assign(keep=lambda rows: rows.index % 7 > 0).iloc[:-20]
    found = bagsim.discover(table, each="subject", mask="keep", **QUICK)
    assert found["subject"].values.tolist() == ["=b", "a", "c"]
    for name, rows in table.groupby("subject"):
        alone = bagsim.discover(
            rows.drop(columns="subject").reset_index(drop=True), mask="keep", **QUICK
        )
        assert_same(found.sel(subject=name), alone)


def test_a_stretch_equals_that_time_alone():
    data = grid(1, 5).isel(lat=0)
    found = bagsim.discover(data, each="lon", sliding=(60, 15), detrend=True, **QUICK)
    np.testing.assert_array_equal(found["start"], data["time"][:61:15])
    for lon, k in ((0, 0), (0, 4), (3, 1), (4, 4)):
        alone = data.isel(lon=lon, time=slice(15 * k, 15 * k + 60))
        assert_same(found.isel(lon=lon, start=k), bagsim.discover(alone, detrend=True, **QUICK))


def test_an_excluded_time_costs_only_the_stretches_that_hold_it():
    values = np.random.default_rng(0).normal(size=(180, 2))
    found = bagsim.discover(values, sliding=(60, 60), exclude="70..79", **QUICK)
    assert found["windows"].values.tolist() == [58, 46, 58]
    with pytest.raises(bagsim.InputError, match="holds no time"):
        bagsim.discover(values, sliding=(60, 60), exclude="700..709", **QUICK)


def test_empty_and_failed_cells_are_marked(mapped):
    assert mapped["status"].values.tolist() == [["analysed"] * 3, ["empty", "failed", "analysed"]]
    assert "'heat'" in mapped["reason"][1, 1].item()
    assert mapped["confidence"][1, :2].isnull().all() and (mapped["graph"][1, :2] == "").all()
    assert "lat = 10, lon = 5" in mapped.attrs["warnings"]
    with pytest.raises(bagsim.InputError, match="'heat'"):
        bagsim.plot(mapped, lat=10, lon=5)


def test_a_link_outside_the_graph_has_its_partial_correlation(mapped):
    cell, data = mapped.isel(lat=0, lon=0), grid().isel(lat=0, lon=0)
    assert (cell["graph"].sel(effect="rain") != "").sum() == 1
    rain, heat, index = (
        data["rain"].values[2:],
        data["heat"].values[1:-1],
        data["index"].values[1:-1],
    )
    left = [one - np.polyval(np.polyfit(index, one, 1), index) for one in (rain, heat)]
    found = cell["strength"].sel(cause="heat", effect="rain", lag=1).item()
    assert found == pytest.approx(np.corrcoef(left)[0, 1], abs=1e-6)


def test_a_warning_is_given_once_with_its_count():
    data = grid()
    data["rain"][5, 0, 1] = data["heat"][9:12, 1, 2] = np.nan
    with pytest.warns(bagsim.BagsimWarning) as caught:
        bagsim.discover(data, each=["lat", "lon"], **QUICK)
    (gaps,) = [str(one.message) for one in caught if "touch a gap" in str(one.message)]
    assert gaps.startswith("In 2 of 6 series, such as lat = 0, lon = 5: 3 of 118")


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"each": "latitude"}, "Did you mean|Choose from"),
        ({"each": ["lat", "lat"]}, "repeats"),
        ({"each": ["lat", "lon"], "sliding": (500, 1)}, "only 120"),
        ({"each": ["lat", "lon"], "sliding": (8, 50)}, "None of the series.*too short"),
        ({"each": ["lat", "lon"], "tau_max": [1, 2]}, "not a list"),
        ({"each": ["lat", "lon"], "forbid": ["snow->rain"]}, "snow"),
        ({"each": ["lat", "lon"], "method": "auto"}, "typical series"),
        ({"sliding": 50}, "length and a step"),
        ({"store": "kept"}, "--each"),
        ({"each": "lat", "cluster": "site.toml"}, "--store"),
    ],
)
def test_bad_options_are_refused(options, named):
    with pytest.raises(bagsim.InputError, match=named):
        bagsim.discover(grid(), **QUICK | options)


def test_links_of_a_saved_result_are_those_of_each_cell(mapped, tmp_path):
    mapped.to_netcdf(tmp_path / "found.nc")
    table = bagsim.links(tmp_path / "found.nc")
    own = table.query("lat == 0 and lon == 5").drop(columns=["lat", "lon"]).reset_index(drop=True)
    pd.testing.assert_frame_equal(
        own, bagsim.links(bagsim.discover(grid().sel(lat=0, lon=5), **QUICK)), check_dtype=False
    )
    one = bagsim.links(mapped.sel(cause="index", effect="rain", lag=1))
    assert one[["lat", "lon"]].values.tolist() == [[0, 0], [0, 5], [0, 10]]


def test_the_figures_show_the_result(mapped):
    ax = bagsim.plot(mapped).axes[0]
    assert ax.get_title() == "index → rain, lag 1"
    strength = mapped["strength"].sel(cause="index", effect="rain", lag=1)
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), strength)
    assert ax.collections[1].get_offsets().tolist() == [[0, 0], [5, 0], [10, 0]]
    assert bagsim.plot(mapped, "shares").axes[0].patches[0].get_width() == 3 / 4
    assert bagsim.plot(mapped, lat=0, lon=5).axes
    with pytest.raises(bagsim.InputError, match="sliding"):
        bagsim.plot(mapped, "timeline")


@pytest.mark.slow
def test_the_command_writes_a_folder(tmp_path):
    subjects().to_csv(tmp_path / "all.csv", index=False)
    flags = f"--tau-max 1 --replicas 10 --each subject --sliding 80,40 -o {tmp_path / 'out'}"
    done = CliRunner().invoke(app, ["discover", str(tmp_path / "all.csv"), *flags.split()])
    assert done.exit_code == 0, done.exception
    assert done.stdout.splitlines()[1].split()[:4] == ["index", "rain", "1", "100.0%"]
    assert "'=b,2000-01-01,index,rain,1" in (tmp_path / "out/links.csv").read_text()
    assert json.loads((tmp_path / "out/result.json").read_text())["sliding"] == [80, 40]
    assert (tmp_path / "out/timeline-1.png").exists()
    assert (
        len(
            bagsim.links(tmp_path / "out").query(
                "cause == 'index' and lag == 1 and effect == 'rain'"
            )
        )
        == 6
    )


@pytest.mark.slow
def test_a_store_resumes_and_refuses_another_call(tmp_path, monkeypatch):

    data, store, options = grid(), tmp_path / "kept", QUICK | {"each": ["lat", "lon"]}
    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
        protocol="tcp",
    ) as client:
        monkeypatch.setattr(
            "bagsim.cluster.local.local_workers", lambda _: nullcontext(Workers(client))
        )
        found = bagsim.discover(data, store=store, **options)
        xr.testing.assert_identical(found, bagsim.discover(data, **options))
        (store / "cells/2.npz").write_bytes(b"damaged")
        (store / "run/done/cells/4").unlink()
        kept = (store / "run/done/cells/0").read_text()
        assert (bagsim.status(store).state, bagsim.status(store).left) == ("stopped", 1)
        xr.testing.assert_identical(bagsim.discover(data, store=store, **options), found)
    assert bagsim.status(store).complete and (store / "run/done/cells/0").read_text() == kept
    with pytest.raises(bagsim.InputError, match="seed = 3, not 4"):
        bagsim.discover(data, store=store, **options | {"seed": 4})
    with pytest.raises(bagsim.InputError, match="something other"):
        bagsim.discover(data, store=tmp_path, **options)
    with pytest.raises(bagsim.InputError, match="discover"):
        bagsim.open_results(store)
    data["heat"][50, 1, 1] += 1
    with pytest.raises(bagsim.InputError, match="other data"):
        bagsim.discover(data, store=store, **options)
