import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xlwt
from scipy.io import savemat

from bagsim.errors import InputError
from bagsim.ingest import formats, prepare, table
from bagsim.ingest.table import from_frame

# netCDF4's compiled module says this on import, and numpy itself filters it outside pytest.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=3, startcol=1),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "nc": lambda frame, path: frame.to_xarray().to_netcdf(path),
    "zarr": lambda frame, path: frame.to_xarray().to_zarr(path, consolidated=False),
    "dta": lambda frame, path: frame.to_stata(path, convert_dates={"date": "td"}),
    "118.dta": lambda frame, path: frame.to_stata(path, version=118),
    "text.dta": lambda frame, path: frame.to_csv(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_keeps_values_gaps_and_time(frame, tmp_path, suffix):
    frame.iloc[9, 1] = np.nan
    WRITERS[suffix](frame, tmp_path / f"data.{suffix}")
    result = prepare(tmp_path / f"data.{suffix}", tau_max=1, columns=list(frame))
    assert np.array_equal(result.values, frame, equal_nan=True)
    assert "80 steps of 1 day, from 2020-01-01" in result.description


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "nc", "zarr", "dta", "npy", "csv.gz"])
def test_a_damaged_file_is_bad_input(save, suffix):
    with pytest.raises(InputError, match="Cannot read"):
        prepare(save("<stata_dta>nonsense", f"data.{suffix}"), tau_max=1)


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
    monkeypatch.setattr(table, "MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        prepare(save(frame.to_csv()), tau_max=1)


def test_a_missing_library_says_what_to_install(save, monkeypatch):
    monkeypatch.setattr(formats, "find_spec", lambda module: None)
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


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "days since 0000-00-00"},
        {"units": "days since the flood"},
        {"units": "fortnights since 1990-01-01"},
        {"units": "days since 1990-01-01", "calendar": "martian"},
    ],
)
@pytest.mark.parametrize("time", [None, "none"])
def test_units_that_give_no_dates_give_plain_steps(noise, tmp_path, attrs, time):
    values, days = noise(60), np.cumsum(np.resize([31, 28, 31, 30], 60))
    dataset = xr.Dataset({"a": ("time", values)}, {"time": ("time", days, attrs)})
    dataset.to_netcdf(tmp_path / "data.nc")
    result = prepare(tmp_path / "data.nc", tau_max=1, time=time)
    assert np.array_equal(result.values[:, 0], values)
    assert f"{attrs['units']!r}, give no dates" in result.notes[0]


def test_a_small_classic_netcdf_file_is_read(frame, tmp_path):
    frame.to_xarray().to_netcdf(tmp_path / "data.nc", format="NETCDF3_CLASSIC")
    assert np.array_equal(prepare(tmp_path / "data.nc", tau_max=1).values, frame)


def test_a_netcdf_file_that_is_open_elsewhere_does_not_crash_the_process(frame, tmp_path):
    sites = np.array(frame.columns, dtype=object)  # stored as strings of variable length
    dataset = xr.Dataset({"level": (("time", "site"), frame.to_numpy())}, {"site": sites})
    dataset.to_netcdf(tmp_path / "data.nc")
    code = (
        "import xarray; from bagsim.ingest import prepare; held = xarray.open_dataset('data.nc');"
        "print({prepare('data.nc', tau_max=1).names for _ in range(3)}, held.level.values[0, 0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path)
    assert printed.strip() == f"{{('rain', 'flow', 'wind')}} {frame.iloc[0, 0]}"


def test_a_format_is_added_by_one_record(frame, tmp_path, monkeypatch):
    def read_json(path, reading):
        return [from_frame(pd.read_json(path), str(path))]

    monkeypatch.setitem(formats.FORMATS, "json", formats.Format(read_json, (".json",)))
    frame.reset_index(drop=True).to_json(tmp_path / "data.json")
    assert np.allclose(prepare(tmp_path / "data.json", tau_max=1).values, frame)


@pytest.fixture(params=["npz", "mat"])
def save_arrays(request, tmp_path):
    def write(**arrays):
        path = tmp_path / f"data.{request.param}"
        np.savez(path, **arrays) if request.param == "npz" else savemat(path, arrays)
        return path

    return write


def test_vectors_are_variables_and_a_matrix_is_a_table(frame, save_arrays):
    values, time = frame.to_numpy(), np.arange(80) / 4
    for arrays, names in [
        ({name: frame[name].to_numpy() for name in frame}, tuple(frame)),
        ({"data": values, "rate": 250.0, "notes": {"by": "x"}}, ("X0", "X1", "X2")),
        ({"t": time[::-1], "data": values[::-1].T}, ("X0", "X1", "X2")),
    ]:
        result = prepare(save_arrays(**arrays), tau_max=1)
        assert np.array_equal(result.values, values)
        assert result.names == names


def test_one_of_several_matrices_has_to_be_picked(frame, save_arrays):
    path = save_arrays(raw=frame.to_numpy() ** 2, clean=frame.to_numpy())
    with pytest.raises(InputError, match=r"raw \(80 × 3\).*--sheet"):
        prepare(path, tau_max=1)
    assert np.array_equal(prepare(path, tau_max=1, sheet="clean").values, frame)


def test_an_old_workbook_is_read_and_so_is_text_of_that_name(frame, tmp_path, save):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([["NA", "flow", "wind"], *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "old.xls")
    assert prepare(tmp_path / "old.xls", tau_max=1).names[0] == "NA"
    for path in (tmp_path / "old.xls", save(frame.to_csv(sep="\t"), "text.xls")):
        assert np.array_equal(prepare(path, tau_max=1).values, frame)


def test_na_in_a_workbook_is_a_name_above_and_a_gap_below(frame, tmp_path):
    frame.iloc[9, 0] = np.nan
    frame.rename(columns={"rain": "NA"}).to_excel(tmp_path / "data.xlsx", na_rep="NA")
    result = prepare(tmp_path / "data.xlsx", tau_max=1)
    assert result.names == ("NA", "flow", "wind")
    assert np.array_equal(result.values, frame, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.sav", "SPSS"), ("a.RData", r"\(R\)"), ("a.x", "binary")]
)
def test_a_binary_file_is_called_that(save, name, kind):
    with pytest.raises(InputError, match=kind):
        prepare(save(np.arange(2000).tobytes(), name), tau_max=1)
