"""Read and write a store's summary group. Until all tiles are done, it is computed on demand."""

import json
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bagsim.code_digest import source_digest
from bagsim.errors import BagsimWarning
from bagsim.study.experiment.tables import KINDS
from bagsim.study.store import Store
from bagsim.study.store.files import retrying, write_atomically
from bagsim.study.store.opening import Readable
from bagsim.study.store.progress import Receipt
from bagsim.study.summary import summarise, with_alpha_labels

GROUP = "summary"
_SCORER = source_digest(summarise.__module__, *(f"{__package__}.{kind}" for kind in KINDS))
_CODECS = {"bytes", "vlen-utf8", "zstd", "crc32c"}


def summary_of(store: Readable, aggregations: Sequence[str] | None = None) -> xr.Dataset:
    """Return the stored summary, or compute one if it is not valid or `aggregations` are given."""
    if not aggregations and isinstance(store, Store) and store.trusted and has_summary(store):
        return _read(store)
    progress = store.status()
    if progress.left:
        warnings.warn(
            f"{store.name} is unfinished, with {progress.done:,} of {progress.total:,} tiles done. "
            "The variable `models` says how many models each number rests on.",
            BagsimWarning,
            stacklevel=3,
        )
    return summarise(store.experiment, store.blocks, aggregations)


@retrying
def _read(store: Store) -> xr.Dataset:
    with xr.open_zarr(
        store.path, group=GROUP, zarr_format=3, consolidated=False, chunks=None
    ) as stored:
        return with_alpha_labels(stored.load())


def has_summary(store: Store) -> bool:
    """Whether the stored summary is intact, covers all models, and was scored by this code."""
    receipt = store.receipts.read(GROUP)
    if not receipt or (receipt.models, receipt.version) != (store.experiment.models, _SCORER):
        return False
    files = store.receipts.verified_files(receipt, _files(store)) or {}
    nodes = [raw for file, raw in files.items() if file.endswith("/zarr.json")]
    return bool(nodes) and all(map(_has_known_codecs, nodes))


@retrying
def _files(store: Store) -> list[str]:
    paths = (store.path / GROUP).rglob("*")
    return [path.relative_to(store.path).as_posix() for path in paths if path.is_file()]


def _has_known_codecs(metadata: bytes) -> bool:
    """Whether Zarr metadata names only the codecs that `write_summary` uses.

    Zarr imports whatever codec the metadata names, so any other must not reach it.
    """
    try:
        node = json.loads(metadata)
        if node["node_type"] == "group":
            return not node.get("consolidated_metadata")
        codecs = {codec["name"] for codec in node["codecs"]}
        return codecs <= _CODECS and node["chunk_key_encoding"]["name"] == "default"
    except (ValueError, KeyError, TypeError):
        return False


def write_summary(store: Store) -> None:
    """Compute and store the summary. It is renamed into place, so no reader sees half of it."""
    summary = summarise(store.experiment, store.blocks)
    texts = {
        n: v.astype(str).astype(object) for n, v in summary.coords.items() if v.dtype.kind in "UO"
    }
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
    with TemporaryDirectory() as scratch:  # Zarr would not wait out a file system's faults
        summary.to_zarr(scratch, mode="w", zarr_format=3, consolidated=False, encoding=encoding)
        made = [path for path in Path(scratch).rglob("*") if path.is_file()]
        contents = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in made}
    _remove(partial)
    for file, raw in contents.items():
        write_atomically(partial / file, raw)
    drop_summary(store)
    retrying(partial.rename)(final)
    files = {f"{GROUP}/{file}": raw for file, raw in contents.items()}
    store.receipts.write(GROUP, Receipt(models=store.experiment.models, version=_SCORER), files)


def drop_summary(store: Store) -> None:
    """Delete the stored summary, which can always be computed again from the tiles."""
    store.receipts.remove(GROUP)
    _remove(store.path / GROUP)


@retrying
def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
