"""The conventions of NetCDF files and Zarr stores. netCDF4's own masking is the reference."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bagsim.errors import InputError
from bagsim.ingest import prepare

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

STEPS = np.arange(80)
BAD = [20, 41, 60]


@pytest.fixture
def netcdf(tmp_path):
    """Write variables, each as values and attributes, exactly as given."""
    import netCDF4

    def write(**variables):
        variables.setdefault("time", (STEPS, {"units": "days since 2000-01-01"}))
        with netCDF4.Dataset(path := tmp_path / "data.nc", "w") as file:
            file.createDimension("time", 80)
            for name, (values, attrs) in variables.items():
                variable = file.createVariable(name, values.dtype, "time")
                variable[: len(values)] = values
                variable.setncatts(attrs)
        return path

    return write


@pytest.mark.parametrize("kind", ["i2", "u2", "i4", "f4"])
@pytest.mark.parametrize("packing", [{}, {"scale_factor": np.float32(0.01), "add_offset": 280.0}])
@pytest.mark.parametrize("bounds", ["", "valid_range", "valid_min", "valid_max"])
def test_gaps_are_those_that_netcdf4_masks(netcdf, noise, kind, packing, bounds):
    import netCDF4

    values = (5000 + 300 * noise(70)).astype(kind)  # the last ten are never written
    values[BAD] = 10, 9000, 9001
    limits = {"valid_range": [11, 9000], "valid_min": 11, "valid_max": 9000}
    attrs = packing | ({bounds: np.array(limits[bounds], kind)} if bounds else {})
    with netCDF4.Dataset(path := netcdf(a=(values, attrs))) as file:
        expected = file["a"][:].astype(float).filled(np.nan)
    assert np.isnan(expected).sum() >= 10 + bool(bounds)
    assert np.allclose(prepare(path, tau_max=1).values[:, 0], expected, equal_nan=True)


@pytest.mark.parametrize("code", [np.float64(-99.9), "-99.9", "-99.9f"])
def test_a_missing_value_may_have_another_type(netcdf, noise, code):
    values = noise(80).astype("f4")
    values[BAD] = -99.9
    path = netcdf(a=(values, {"missing_value": code}))
    for data in (path, xr.load_dataset(path)):
        assert np.flatnonzero(np.isnan(prepare(data, tau_max=1).values)).tolist() == BAD


def test_a_range_in_other_units_makes_no_gaps(netcdf, noise):
    attrs = {"scale_factor": 0.01, "add_offset": 250.0, "valid_range": [150.0, 350.0]}
    path = netcdf(a=((3000 + 300 * noise(80)).astype("i2"), attrs))
    with xr.set_options(keep_attrs=True):
        for data in (path, xr.load_dataset(path) - 140):
            assert not np.isnan(prepare(data, tau_max=1).values).any()


HOURS = pd.date_range("2001-01-29", periods=80, freq="h")


@pytest.mark.parametrize(
    ("times", "units"),
    [
        (HOURS.strftime("%Y%m%d").astype(int) + HOURS.hour / 24, "day as %Y%m%d.%f"),
        (
            ((HOURS - pd.Timestamp("1900")) / pd.Timedelta(1, "D")).astype("f4"),
            "days since 1900-1-1",
        ),
    ],
)
def test_hours_may_be_digits_or_rounded(netcdf, noise, times, units):
    path = netcdf(a=(noise(80), {}), time=(np.asarray(times), {"units": units}))
    assert "80 steps of 1 hour, from 2001-01-29 00:00:00" in prepare(path, tau_max=1).description


def test_float32_is_named_if_it_cannot_hold_the_times(netcdf, noise):
    time = (17_700_000 + STEPS).astype("f4"), {"units": "hours since 0001-01-01"}
    path = netcdf(a=(noise(80), {}), time=time)
    with pytest.raises(InputError, match="float32"):
        prepare(path, tau_max=1)
    assert len(prepare(path, tau_max=1, time="none").targets) == 78


def test_flags_are_no_variables_but_may_be_a_mask(netcdf, noise):
    path = netcdf(a=(noise(80), {}), good=(STEPS % 2, {"flag_values": [0, 1]}))
    assert prepare(path, tau_max=1).names == ("a",)
    assert prepare(path, tau_max=1, mask="good").targets.tolist() == STEPS[3::2].tolist()


@pytest.mark.parametrize("names", [["Kempten", "Füssen"], [b"Kempten ", "Füssen".encode()]])
def test_stations_have_their_names(noise, tmp_path, names):
    ids = "station", np.array(names), {"cf_role": "timeseries_id"}
    dataset = xr.Dataset({"flow": (("station", "time"), noise(2, 80)), "name": ids})
    dataset.to_netcdf(path := tmp_path / "data.nc")
    assert prepare(path, tau_max=1).names == ("Kempten", "Füssen")
    assert np.array_equal(prepare(path, tau_max=1, columns="X1").values[:, 0], dataset["flow"][1])


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_group_is_read_with_the_times_of_its_parent(frame, tmp_path, suffix):
    def saved(root, name):
        tree = xr.DataTree.from_dict({"/": root, "a/b": dataset[["rain", "flow"]]})
        path = tmp_path / f"{name}.{suffix}"
        tree.to_netcdf(path) if suffix == "nc" else tree.to_zarr(path, consolidated=False)
        return path

    dataset = frame.to_xarray()
    both = saved(dataset[["wind"]], "both")
    assert "'a/b'" in prepare(both, tau_max=1).warnings[0]
    for path, sheet in ((saved(dataset[["date"]], "one"), None), (both, "a/b")):
        result = prepare(path, tau_max=1, sheet=sheet, columns=["rain", "flow"])
        assert np.array_equal(result.values, frame[["rain", "flow"]])
        assert "from 2020-01-01" in result.description


def test_the_bounds_of_months_do_not_stop_the_reading(noise, tmp_path):
    units = {"units": "months since 1960-01-01"}
    bounds = ("time", "ends"), np.column_stack([STEPS, STEPS + 1]), units
    share = "time", noise(80), {"units": "debt as % of GDP"}
    dataset = xr.Dataset({"a": share, "time_bnds": bounds}, {"time": ("time", STEPS + 0.5, units)})
    dataset.to_netcdf(tmp_path / "data.nc")
    result = prepare(tmp_path / "data.nc", tau_max=1)
    assert "80 steps of 1 month, from 1960-01" in result.description
    assert not result.notes
