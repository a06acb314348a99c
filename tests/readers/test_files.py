import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bagsim.errors import InputError
from bagsim.readers import files, limits, prepare

# netCDF4's compiled module says this on import, and numpy itself filters it outside pytest.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=3, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "nc": lambda frame, path: frame.to_xarray().to_netcdf(path),
    "zarr": lambda frame, path: frame.to_xarray().to_zarr(path, consolidated=False),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_keeps_values_gaps_and_time(frame, tmp_path, suffix):
    frame.iloc[9, 1] = np.nan
    WRITERS[suffix](frame, tmp_path / f"data.{suffix}")
    result = prepare(tmp_path / f"data.{suffix}", tau_max=1, columns=list(frame))
    assert np.array_equal(result.values, frame, equal_nan=True)
    assert "80 steps of 1 day, from 2020-01-01" in result.description


@pytest.mark.parametrize("suffix", [*WRITERS, "npy", "csv.gz"])
def test_a_damaged_file_is_bad_input(save, suffix):
    with pytest.raises(InputError, match="Cannot read"):
        prepare(save("nonsense", f"data.{suffix}"), tau_max=1)


def test_npy_is_read_but_never_unpickled(frame, tmp_path):
    np.save(tmp_path / "plain.npy", frame.to_numpy())
    np.save(tmp_path / "pickled.npy", frame.to_numpy(dtype=object))
    assert np.array_equal(prepare(tmp_path / "plain.npy", tau_max=1).values, frame)
    with pytest.raises(InputError, match="Python objects"):
        prepare(tmp_path / "pickled.npy", tau_max=1)


def test_paths_that_hold_no_table_are_refused(tmp_path, save):
    for path, message in [
        (tmp_path / "absent.csv", "no file"),
        (tmp_path, "folder"),
        (save("", "data.pkl"), "pickle"),
    ]:
        with pytest.raises(InputError, match=message):
            prepare(path, tau_max=1)


def test_a_file_past_the_limit_is_refused(frame, save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        prepare(save(frame.to_csv()), tau_max=1)


def test_a_missing_library_says_what_to_install(save, monkeypatch):
    monkeypatch.setattr(files, "find_spec", lambda module: None)
    with pytest.raises(InputError, match=r"pip install 'bagsim\[excel\]'"):
        prepare(save("", "data.xlsx"), tau_max=1)


def test_the_first_sheet_with_series_is_read_unless_one_is_named(frame, tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["A river"]}).to_excel(book, sheet_name="cover")
        frame.to_excel(book, sheet_name="raw")
        (2 * frame).to_excel(book, sheet_name="doubled")
    assert np.array_equal(prepare(tmp_path / "book.xlsx", tau_max=1).values, frame)
    assert np.allclose(
        prepare(tmp_path / "book.xlsx", tau_max=1, sheet="doubled").values, 2 * frame
    )


def test_a_data_array_may_have_time_last(frame):
    result = prepare(frame.to_xarray().to_dataarray(), tau_max=1)
    assert result.names == ("rain", "flow", "wind")
    assert np.array_equal(result.values, frame)


def test_a_gridded_variable_is_refused_unless_passed_over(frame, noise):
    dataset = frame.to_xarray().assign(sst=(("date", "lat", "lon"), noise(80, 2, 3)))
    with pytest.raises(InputError, match=r"'sst' .* is gridded.*regional means"):
        prepare(dataset, tau_max=1)
    assert prepare(dataset, tau_max=1, columns=["wind", "rain"]).names == ("wind", "rain")


def test_a_dimension_may_count_recordings(noise):
    dataset = xr.Dataset({name: (("member", "time"), noise(2, 40)) for name in "ab"})
    result = prepare(dataset, tau_max=1, recordings="member")
    assert result.names == ("a", "b")
    assert result.targets.tolist() == [*range(2, 40), *range(42, 80)]


@pytest.mark.parametrize(("calendar", "february"), [("noleap", 28), ("360_day", 30)])
def test_a_models_calendar_is_regular(noise, calendar, february):
    days = xr.date_range("2000-01-01", periods=100, calendar=calendar, use_cftime=True)
    result = prepare(xr.Dataset({"a": ("time", noise(100))}, {"time": days}), tau_max=1, months=2)
    assert len(result.values) == 100
    assert len(result.targets) == february


def test_months_since_a_date_and_undeclared_fill_values_are_decoded(noise, tmp_path):
    values = noise(60)
    values[7] = 9.969209968386869e36
    time = ("T", np.arange(60) + 0.5, {"units": "months since 1960-01-01", "calendar": "360"})
    xr.Dataset({"a": ("T", values)}, {"T": time}).to_netcdf(tmp_path / "data.nc")
    result = prepare(tmp_path / "data.nc", tau_max=1)
    assert "from 1960-01 to 1964-12\nGaps: 1 missing value" in result.description


def test_files_join_on_the_time_they_share(frame, save):
    early = save(frame[["rain"]][:70].to_csv(), "early.csv")
    late = save(frame[["flow", "wind"]][:4:-1].to_csv(date_format="%d.%m.%Y 12:00"), "late.csv")
    result = prepare([early, late], tau_max=1)
    assert result.names == ("rain", "flow", "wind")
    assert np.array_equal(result.values, frame[5:70])
    assert "from 2020-01-06 to 2020-03-10" in result.description


@pytest.mark.parametrize(
    ("columns", "names"),
    [
        (None, ("up.rain", "up.flow", "down.rain", "down.flow")),
        (["flow"], ("up", "down")),
        (["down.flow", "up.rain"], ("flow", "rain")),
    ],
)
def test_clashing_names_take_the_files_name(frame, save, columns, names):
    table = frame[["rain", "flow"]]
    paths = [save(table.to_csv(), "up.csv"), save((table**2).to_csv(), "down.csv")]
    assert prepare(paths, tau_max=1, columns=columns).names == names


def test_a_mask_may_come_in_its_own_file(frame, save):
    mask = pd.DataFrame({"wet": np.arange(80) >= 50}, index=frame.index)
    paths = [save(frame.to_csv()), save(mask.to_csv(), "mask.csv")]
    assert prepare(paths, tau_max=1, mask="wet").targets.tolist() == list(range(50, 80))


def test_files_that_follow_each_other_are_pooled_on_request(frame, save):
    paths = [save(frame[:50].to_csv(), "a.csv"), save(frame[50:].iloc[:, ::-1].to_csv(), "b.csv")]
    with pytest.raises(InputError, match=r"share no time.*--recordings files"):
        prepare(paths, tau_max=1)
    result = prepare(paths, tau_max=1, recordings="files")
    assert np.array_equal(result.values, frame)
    assert result.targets.tolist() == [*range(2, 50), *range(52, 80)]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda frame: frame[::2].to_csv(), "do not match"),
        (lambda frame: frame.to_csv(index=False), "none was read from"),
    ],
)
def test_files_whose_times_differ_are_refused(frame, save, other, message):
    with pytest.raises(InputError, match=message):
        prepare([save(frame.to_csv()), save(other(frame), "other.csv")], tau_max=1)
