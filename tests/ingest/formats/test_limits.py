"""A small file that stands for too many values is refused before they are loaded."""

import gzip
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from bagsim.data import recording
from bagsim.errors import InputError
from bagsim.ingest import prepare, table
from bagsim.ingest.formats import text

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


def xlsx(path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD9000"] = 1
    book.save(path)


def nc(path):
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", 60_000_000)
        for name in ("time", "a", "b"):
            file.createVariable(name, "f8", "time", chunksizes=[10**6], zlib=True)


def zarr(path):
    import zarr

    group = zarr.open_group(path, mode="w")
    for name in "abc":
        group.create_array(name, shape=(5 * 10**7,), dtype="f8", dimension_names=["time"])


def npz(path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (6 * 10**7,)}
    with zipfile.ZipFile(path, "w") as archive:
        for name in "ab":
            with archive.open(f"{name}.npy", "w") as part:
                np.lib.format.write_array_header_1_0(part, header)


@pytest.mark.parametrize("write", [xlsx, nc, zarr, npz])
def test_shapes_are_refused_in_little_memory(tmp_path, write):
    write(path := tmp_path / f"data.{write.__name__}")
    with pytest.raises(InputError, match="limit"):  # once for its imports
        prepare(path, tau_max=1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="100,000,000 values"):
            prepare(path, tau_max=1)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["data.csv", "data.csv.gz"])
@pytest.mark.parametrize(
    ("end", "encoding"), [("\n", "utf-8"), ("\r", "utf-8"), ("\r\n", "utf-16")]
)
def test_a_texts_values_are_counted_without_its_time(noise, save, monkeypatch, name, end, encoding):
    for module in (text, recording):
        monkeypatch.setattr(module, "MAX_VALUES", 6000)

    def saved(frame):
        raw = frame.to_csv(index_label="time", lineterminator=end).encode(encoding)
        return save(gzip.compress(raw) if name.endswith("gz") else raw, name)

    frame = pd.DataFrame(noise(4100, 2).round(2), columns=["a", "b"])
    assert np.array_equal(prepare(saved(frame[:3000]), tau_max=1).values, frame[:3000])
    with pytest.raises(InputError, match="2 variables in the first"):
        prepare(saved(frame), tau_max=1)


def test_an_endless_line_is_refused(save):
    with pytest.raises(InputError, match="1,000,000 cells"):
        prepare(save(gzip.compress(b"a,b\n" + b"1," * 2_000_000), "data.gz"), tau_max=1)


def test_a_workbook_is_measured_unpacked(frame, tmp_path, monkeypatch):
    frame.to_excel(path := tmp_path / "data.xlsx")
    monkeypatch.setattr(table, "MAX_FILE_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="unpacked"):
        prepare(path, tau_max=1)


def test_the_skipped_steps_of_all_recordings_count_together(noise):
    time = np.tile([*range(9), 4e7], 3) + 0.5
    frame = pd.DataFrame({"a": noise(30), "time": time, "run": np.arange(30) // 10})
    with pytest.raises(InputError, match="passes the limit"):
        prepare(frame, tau_max=1, recordings="run")
