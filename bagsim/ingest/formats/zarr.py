"""Zarr stores that xarray can open."""

from pathlib import Path

from bagsim.data.messages import Remarks
from bagsim.ingest.options import Options
from bagsim.ingest.table import Table


def read_zarr(path: Path, options: Options, remarks: Remarks) -> list[Table]:
    import xarray as xr

    from bagsim.ingest.formats.datasets import decode_times, from_xarray

    with xr.open_dataset(path, engine="zarr", decode_times=False, consolidated=False) as dataset:
        return from_xarray(decode_times(dataset, str(path), remarks), str(path), options)
