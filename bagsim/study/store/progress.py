"""A tile's receipt is written last and holds the checksums of the files that it vouches for.

Zarr reads a missing chunk as zeros, so the data alone can never show that a tile is done.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from bagsim.study.store.files import read_file, retrying, write_atomically, write_json
from bagsim.study.store.lock import live_driver
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Box, Tile
from bagsim.version import __version__


class Receipt(BaseModel):
    models: int  # how many the files hold
    files: dict[str, int] = {}  # the CRC-32 of each, by its path in the store
    version: str = __version__
    finished: float = 0.0  # Unix time
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    failed: int = 0  # cells
    failures: list[str] = []


@dataclass(frozen=True)
class Receipts:
    """Those of one store. A worker left over from an earlier store there cannot add to them."""

    root: Path
    store_id: str

    def write(self, name: str, receipt: Receipt, files: Mapping[str, bytes]) -> None:
        """Vouch for these contents, and not for the disk's, where a stray worker may write too."""
        facts = receipt.model_dump() | {"files": _checksums(files)}
        write_json(self._path(name), facts | {"checksum": self._checksum(facts)})

    @retrying
    def read(self, name: str) -> Receipt | None:
        """None if it is missing, damaged or another store's."""
        with suppress(FileNotFoundError, ValueError):
            facts = json.loads(self._path(name).read_bytes())
            if isinstance(facts, dict) and facts.pop("checksum", None) == self._checksum(facts):
                return Receipt.model_validate(facts)
        return None

    @retrying
    def names(self, folder: str) -> list[str]:
        """One listing is far quicker than asking for each receipt, above all on a cluster."""
        with suppress(FileNotFoundError):
            return [f"{folder}/{path.name}" for path in self._path(folder).iterdir()]
        return []

    @retrying
    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def verified_files(self, receipt: Receipt, files: Iterable[str]) -> dict[str, bytes] | None:
        """The files' contents, or None unless they are those that the receipt vouches for."""
        try:
            contents = {file: read_file(self.root / file) for file in files}
        except FileNotFoundError:
            return None
        return contents if receipt.files == _checksums(contents) else None

    def _path(self, name: str) -> Path:
        return self.root.joinpath("run", "done", name)

    def _checksum(self, facts: dict[str, Any]) -> int:
        return zlib.crc32((self.store_id + json.dumps(facts, sort_keys=True)).encode())


def _checksums(files: Mapping[str, bytes]) -> dict[str, int]:
    return {file: zlib.crc32(raw) for file, raw in files.items()}


@dataclass
class Draft:
    values: dict[str, np.ndarray]  # the tile's arrays
    runs: np.ndarray  # how many of each (model, sample, segment)'s runs they hold
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    failures: list[str] = field(default_factory=list)

    @classmethod
    def blank(cls, tile: Tile) -> "Draft":
        cells = tuple(map(len, tile.ranges))
        return cls(layout.empty(tile.box.part, tile.box.setting, cells), np.zeros(cells[:3], int))


def wanted_runs(tile: Tile) -> np.ndarray:
    """Those of a finished tile, by segment."""
    segments = tile.box.segments
    return np.array([len(segments[g]) if segments else 1 for g in tile.ranges[2]])


@dataclass(frozen=True)
class Drafts:
    """Those of one store: one file for each tile that is begun and not finished."""

    root: Path
    store_id: str

    def write(self, tile: Tile, draft: Draft) -> None:
        facts = json.dumps([self.store_id, draft.seconds, draft.cpu_seconds, draft.failures])
        arrays: dict[str, Any] = draft.values | {"runs": draft.runs, "facts": np.array(facts)}
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        write_atomically(self._path(tile), buffer.getvalue())

    def read(self, tile: Tile) -> Draft | None:
        """None if it is missing, damaged or another store's. The zip format holds checksums."""
        damage = (ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
        with suppress(FileNotFoundError, *damage):
            saved = np.lib.npyio.NpzFile(io.BytesIO(read_file(self._path(tile))))
            draft = Draft.blank(tile)
            store_id, draft.seconds, draft.cpu_seconds, draft.failures = json.loads(
                saved["facts"].item()
            )
            held = len(saved["runs"])  # fewer models than the tile's, if they were raised since
            for name, array in (draft.values | {"runs": draft.runs}).items():
                array[:held] = saved[name]
            return draft if store_id == self.store_id else None
        return None

    @retrying
    def names(self) -> set[str]:
        """Those of the tiles that have one."""
        with suppress(FileNotFoundError):
            files = (self.root / "run" / "drafts").iterdir()
            return {file.stem.replace("-", "/") for file in files if file.suffix == ".npz"}
        return set()

    @retrying
    def remove(self, tile: Tile) -> None:
        self._path(tile).unlink(missing_ok=True)

    def _path(self, tile: Tile) -> Path:
        return self.root / "run" / "drafts" / f"{tile.name.replace('/', '-')}.npz"


@dataclass(frozen=True)
class TileCounts:
    total: int  # tiles
    done: int  # those with failed cells included
    failed: int  # tiles with failed cells
    failed_cells: int
    core_seconds: float  # spent on the tiles that are done
    cpu_seconds: float  # less, where workers had to share their cores
    running: bool
    rate: float | None  # tiles a second since the live driver began

    @property
    def left(self) -> int:
        return self.total - self.done


def read_status(
    path: Path, boxes: Iterable[Box], receipt_of: Callable[[Tile], Receipt | None]
) -> TileCounts:
    live = live_driver(path)
    total = done = failed = cells = 0
    seconds = cpu_seconds = 0.0
    for tile in (tile for box in boxes for tile in box.tiles()):
        total += 1
        if (receipt := receipt_of(tile)) and receipt.models == len(tile.models):
            done += 1
            failed += receipt.failed > 0
            cells += receipt.failed
            seconds += receipt.seconds
            cpu_seconds += receipt.cpu_seconds
    recent = done - live.get("done", 0) if live else 0
    rate = recent / live["seconds"] if live and recent > 0 and live["seconds"] > 0 else None
    return TileCounts(total, done, failed, cells, seconds, cpu_seconds, live is not None, rate)
