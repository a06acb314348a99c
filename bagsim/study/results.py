"""The summary group of a store: written once all tiles are done, and computed until then."""

import shutil
import warnings
from collections.abc import Sequence

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bagsim.errors import BagsimWarning
from bagsim.study.marks import mark_path, read_mark, write_mark
from bagsim.study.store import Store
from bagsim.study.summary import summarise

GROUP = "summary"


def summary_of(store: Store, aggregations: Sequence[str] | None = None) -> xr.Dataset:
    """The stored summary if it is sound and the rules are its own, or else a fresh one."""
    if not aggregations and has_summary(store):
        with xr.open_zarr(
            store.path, group=GROUP, zarr_format=3, consolidated=False, chunks=None
        ) as stored:
            return stored.load()
    progress = store.progress()
    if progress.left:
        warnings.warn(
            f"{store.path} is unfinished, with {progress.done:,} of {progress.total:,} tiles done. "
            "The variable `models` says how many models each number rests on.",
            BagsimWarning,
            stacklevel=3,
        )
    return summarise(store.experiment, store.blocks, aggregations)


def has_summary(store: Store) -> bool:
    mark = read_mark(store.path, GROUP)
    return mark is not None and mark["models"] == store.experiment.models


def write_summary(store: Store) -> None:
    """Write it beside its place and move it there, so that no reader finds half of one."""
    summary = summarise(store.experiment, store.blocks)
    texts = {name: v.astype(object) for name, v in summary.coords.items() if v.dtype.kind in "UO"}
    summary = summary.assign_coords({name: (v.dims, v.values) for name, v in texts.items()})
    encoding = {
        name: {
            "chunks": variable.shape,
            "chunk_key_encoding": {"name": "default", "separator": "."},
            "compressors": [ZstdCodec(), Crc32cCodec()],
        }
        for name, variable in summary.variables.items()
    }
    partial, final = store.path / "run" / "summary.partial", store.path / GROUP
    summary.to_zarr(partial, mode="w", zarr_format=3, consolidated=False, encoding=encoding)
    drop_summary(store)
    partial.rename(final)
    files = [path.relative_to(store.path).as_posix() for path in final.rglob("*") if path.is_file()]
    write_mark(store.path, GROUP, files, models=store.experiment.models)


def drop_summary(store: Store) -> None:
    """It follows from the tiles, so nothing is lost."""
    mark_path(store.path, GROUP).unlink(missing_ok=True)
    if (store.path / GROUP).exists():
        shutil.rmtree(store.path / GROUP)
