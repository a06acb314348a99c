"""NetCDF files, classic or built on HDF5."""

import mmap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bagsim.data.messages import Remarks
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table


def read_netcdf(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    import xarray as xr

    from bagsim.ingest.formats.datasets import decode_times, from_xarray

    with _opened(path) as file:
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False)
        return from_xarray(decode_times(dataset, str(path), remarks), str(path), options)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """HDF5 shares its state among all handles on a file, and closing one can crash the process
    when another is open. It takes the mapped bytes for a file of their own."""
    import netCDF4

    with path.open("rb") as file:
        if file.read(3) == b"CDF":  # classic files need no HDF5, and small ones fail in memory
            with netCDF4.Dataset(path) as dataset:
                yield dataset
            return
        # Not closed by hand: netCDF4 keeps its hold on the bytes of a file that it cannot open.
        image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        with netCDF4.Dataset(path.name, memory=image) as dataset:
            yield dataset
