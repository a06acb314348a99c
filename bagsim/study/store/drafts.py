"""A tile in the making. A long one is saved now and then, so that a killed worker loses little."""

import io
import json
import zipfile
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bagsim.study.store.faults import patient
from bagsim.study.store.receipts import read_whole, write_whole
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Tile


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
        write_whole(self._path(tile), buffer.getvalue())

    def read(self, tile: Tile) -> Draft | None:
        """None if it is missing, damaged or another store's. The zip format holds checksums."""
        damage = (ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
        with suppress(FileNotFoundError, *damage):
            saved = np.lib.npyio.NpzFile(io.BytesIO(read_whole(self._path(tile))))
            draft = Draft.blank(tile)
            store_id, draft.seconds, draft.cpu_seconds, draft.failures = json.loads(
                saved["facts"].item()
            )
            held = len(saved["runs"])  # fewer models than the tile's, if they were raised since
            for name, array in (draft.values | {"runs": draft.runs}).items():
                array[:held] = saved[name]
            return draft if store_id == self.store_id else None
        return None

    @patient
    def names(self) -> set[str]:
        """Those of the tiles that have one."""
        with suppress(FileNotFoundError):
            files = (self.root / "run" / "drafts").iterdir()
            return {file.stem.replace("-", "/") for file in files if file.suffix == ".npz"}
        return set()

    @patient
    def remove(self, tile: Tile) -> None:
        self._path(tile).unlink(missing_ok=True)

    def _path(self, tile: Tile) -> Path:
        return self.root / "run" / "drafts" / f"{tile.name.replace('/', '-')}.npz"
