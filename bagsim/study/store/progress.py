"""Record what is done of each tile: a receipt once it is finished, and a draft until then.

Zarr reads a missing chunk as zeros, so the data alone can never show that a tile is done. A
*receipt* is written after the tile's chunks, and holds their checksums. A *draft* is a checkpoint
of a long tile, so that a killed worker loses little.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from bagsim.analysis.tallies import OPTIONAL_TALLIES
from bagsim.study.store.files import list_folder, read_file, retrying, write_atomically
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Tile
from bagsim.version import __version__


class Receipt(BaseModel):
    models: int  # how many the files hold
    files: dict[str, int] = {}  # the CRC-32 of each, by its path in the store
    optional_files: dict[str, int] = {}  # the same for optional tallies, which releases pass over
    version: str = __version__
    finished: float = 0.0  # Unix time
    seconds: float = 0.0
    cpu_seconds: float = 0.0  # less, where workers had to share their cores
    failed: int = 0  # cells
    failures: list[str] = []
    retries: int = 0  # those of its box when it was written

    def completes(self, tile: Tile) -> bool:
        """Whether the tile has since gained no models, and no further try for failed cells."""
        is_tried = not self.failed or self.retries >= tile.box.retries
        return is_tried and self.models >= len(tile.models)


class Receipts(NamedTuple):
    """The receipts of one store, by tile name.

    Each is tied to the store's id, so a worker left over from an earlier store at the same path
    cannot add one.
    """

    root: Path
    store_id: str

    def write(self, name: str, receipt: Receipt, files: Mapping[str, bytes]) -> None:
        """Write a receipt for these contents. The disk's might be another worker's by now."""
        write_atomically(self._path(name), self.text(receipt, files).encode())

    def text(self, receipt: Receipt, files: Mapping[str, bytes]) -> str:
        """Return the JSON of a receipt for these contents."""
        sums = _checksums(files)
        optional = {file: sums.pop(file) for file in files if _is_optional(file)}
        facts = receipt.model_dump() | {"files": sums, "optional_files": optional}
        return json.dumps(facts | {"checksum": self._checksum(facts)})

    def read(self, name: str) -> Receipt | None:
        """Return a receipt, or None if it is missing, damaged or another store's."""
        with suppress(FileNotFoundError, ValueError):
            facts = json.loads(read_file(self._path(name)))
            if isinstance(facts, dict) and facts.pop("checksum", None) == self._checksum(facts):
                return Receipt.model_validate(facts)
        return None

    def names(self, folder: str) -> list[str]:
        """List a box's receipts. That is far quicker than asking for each, on a cluster most."""
        return [f"{folder}/{name}" for name in list_folder(self._path(folder))]

    def remove(self, name: str) -> None:
        retrying(self._path(name).unlink)(missing_ok=True)

    def verified_files(self, receipt: Receipt, files: Iterable[str]) -> dict[str, bytes] | None:
        """Return the files' contents by path, or None unless they match the receipt's checksums."""
        listed = receipt.files | receipt.optional_files
        held = (file for file in files if file in listed or not _is_optional(file))
        with suppress(FileNotFoundError):
            contents = {file: read_file(self.root / file) for file in held}
            return contents if listed == _checksums(contents) else None
        return None

    def _path(self, name: str) -> Path:
        return self.root.joinpath("run", "done", name)

    def _checksum(self, facts: dict[str, Any]) -> int:
        return zlib.crc32((self.store_id + json.dumps(facts, sort_keys=True)).encode())


def _is_optional(file: str) -> bool:
    return Path(file).parent.name in OPTIONAL_TALLIES


def _checksums(files: Mapping[str, bytes]) -> dict[str, int]:
    return {file: zlib.crc32(raw) for file, raw in files.items()}


@dataclass
class Draft:
    """What has been computed of a tile so far."""

    values: dict[str, np.ndarray]  # the tile's arrays
    runs: np.ndarray  # how many runs they hold, with dims (model, sample, segment)
    kept: np.ndarray  # by α too: whether it is finished, though `runs` began anew for a retry
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    failures: list[str] = field(default_factory=list)
    retries: int = 0

    @classmethod
    def blank(cls, tile: Tile) -> "Draft":
        cells = tuple(map(len, tile.ranges))
        values = layout.empty(tile.box.part, tile.box.setting, cells)
        return cls(values, np.zeros(cells[:3], int), np.zeros(cells, bool))

    def retry_failed(self, tile: Tile) -> None:
        """Clear the failed cells if their limit has been raised, so that they are run again."""
        if self.retries < tile.box.retries and "stats" in self.values:
            failed = self.values["stats"][..., layout.FAILED] > 0
            again = np.count_nonzero(failed, axis=3) > 0
            self.kept[again] = (
                (self.kept | (self.runs >= wanted_runs(tile))[..., None]) & ~failed
            )[again]
            for array in self.values.values():
                array[again[..., None] & ~self.kept] = 0
            self.runs[again], self.failures = 0, []
        self.retries = tile.box.retries


def wanted_runs(tile: Tile) -> np.ndarray:
    """Return how many runs each segment of a tile has once it is finished."""
    segments = tile.box.segments
    return np.array([len(segments[g]) if segments else 1 for g in tile.ranges[2]])


class Drafts(NamedTuple):
    """The drafts of one store: a file in `folder` for each tile that is begun and not finished."""

    folder: Path
    store_id: str

    def write(self, tile: Tile, draft: Draft) -> None:
        facts = json.dumps([self.store_id, draft.seconds, draft.cpu_seconds, draft.failures])
        arrays: dict[str, Any] = draft.values | {"runs": draft.runs, "facts": np.array(facts)}
        arrays |= {"kept": draft.kept, "retries": draft.retries}
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        write_atomically(self._path(tile), buffer.getvalue())

    def read(self, tile: Tile) -> Draft | None:
        """Return a draft, or None if it is missing, another store's, or fails zip's checksums."""
        damage = (ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
        with suppress(FileNotFoundError, *damage):
            saved = np.lib.npyio.NpzFile(io.BytesIO(read_file(self._path(tile))))
            draft, facts = Draft.blank(tile), json.loads(saved["facts"].item())
            store_id, draft.seconds, draft.cpu_seconds, draft.failures = facts
            held = len(saved["runs"])  # fewer models than the tile's, if they were raised since
            for name, array in (draft.values | {"runs": draft.runs}).items():
                array[:held] = saved[name]
            draft.kept[:held] = saved.get("kept", False)  # the releases wrote neither
            draft.retries = int(saved.get("retries", 0))
            return draft if store_id == self.store_id else None
        return None

    def names(self) -> set[str]:
        """Return the names of the tiles that have a draft."""
        files = map(Path, list_folder(self.folder))
        return {file.stem.replace("-", "/") for file in files if file.suffix == ".npz"}

    def remove(self, tile: Tile) -> None:
        retrying(self._path(tile).unlink)(missing_ok=True)

    def _path(self, tile: Tile) -> Path:
        return self.folder / f"{tile.name.replace('/', '-')}.npz"


@dataclass(frozen=True)
class Status:
    """How far a run has come.

    Attributes
    ----------
    state
        "complete", "running" or "stopped"; or words on a submitted job that has yet to begin.
    complete
        Whether every tile is done. Some of their cells may have failed.
    done, left, total
        Tiles.
    failed, failed_cells, first_failure
        The tiles with failed cells, those cells, and why the first of them failed.
    core_seconds
        Spent on the tiles that are done.
    rate
        Tiles a second, while a driver runs.
    jobs, live_jobs
        The ids of all SLURM jobs that were submitted for the store, and of those that wait or run.
    """

    state: str
    complete: bool
    done: int
    left: int
    total: int
    failed: int
    failed_cells: int
    first_failure: str | None
    core_seconds: float
    rate: float | None
    jobs: tuple[str, ...] = ()
    live_jobs: tuple[str, ...] = ()


def count_progress(
    total: int, finished: Iterable[Receipt], driver: dict[str, Any] | None
) -> Status:
    """Add up the receipts of a store's finished tiles. `driver` is from `lock.live_driver`."""
    done, failed, cells, seconds, first = 0, 0, 0, 0.0, None
    for receipt in finished:
        done += 1
        failed += receipt.failed > 0
        cells += receipt.failed
        seconds += receipt.seconds
        first = first or next(iter(receipt.failures), None)
    recent = done - driver.get("done", 0) if driver else 0
    rate = recent / driver["seconds"] if driver and recent > 0 and driver["seconds"] > 0 else None
    state = "running" if driver else "stopped" if done < total else "complete"
    return Status(
        state, done == total, done, total - done, total, failed, cells, first, seconds, rate
    )
