"""The store of a call with many cells: a file and a receipt for each finished tile.

`cells.json` says which call it belongs to. The lock, the receipts and the driver are those of
experiments.
"""

import hashlib
import inspect
import io
import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bagsim.errors import BagsimError, InputError
from bagsim.many.cells import Cells, Outcome, Task
from bagsim.options import options_of, spelled
from bagsim.plugins import label_of
from bagsim.study.running.prepare import disk_errors, is_vacant
from bagsim.study.running.tasks import on_worker, store_not_visible
from bagsim.study.store import lock
from bagsim.study.store.files import read_file, write_atomically, write_json
from bagsim.study.store.opening import CELLS_FILE
from bagsim.study.store.progress import Receipt, Receipts, Status, count_progress
from bagsim.version import __version__

FORMAT = 1
FEWEST_TILES = 256  # where there are that many cells, so that a kill loses little


class Tile(NamedTuple):
    name: str
    cells: range


@dataclass(frozen=True)
class CellStore:
    path: Path
    id: str
    cells: int
    tile_size: int
    call: dict[str, Any]  # the options, and a hash of the data

    @classmethod
    def open(cls, path: Path) -> "CellStore":
        try:
            facts = json.loads(read_file(path / CELLS_FILE))
            if facts.pop("format") == FORMAT:
                return cls(path, **facts)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} holds something other than a store of discover. Choose another path for "
                f"{spelled('store')}."
            ) from None
        raise InputError(f"{path} was written by a later version of bagsim. Upgrade to open it.")

    @property
    def receipts(self) -> Receipts:
        return Receipts(self.path, self.id)

    def all_tiles(self) -> list[Tile]:
        firsts = enumerate(range(0, self.cells, self.tile_size))
        return [Tile(f"cells/{k}", range(self.cells)[at : at + self.tile_size]) for k, at in firsts]

    def write(self, tile: Tile, outcome: Outcome, seconds: float) -> None:
        facts = {key: value for key, value in vars(outcome).items() if key != "arrays"}
        arrays: dict[str, Any] = outcome.arrays | {"facts": np.array(json.dumps(facts).encode())}
        np.savez_compressed(buffer := io.BytesIO(), **arrays)
        write_atomically(self.path / f"{tile.name}.npz", content := buffer.getvalue())
        failures = [
            why for why, how in zip(outcome.reason, outcome.status, strict=True) if how == "failed"
        ]
        receipt = Receipt(
            models=len(tile.cells),
            finished=time.time(),
            seconds=seconds,
            failed=len(failures),
            failures=[f"in tile {tile.name}: {why}" for why in failures[:1]],
        )
        self.receipts.write(tile.name, receipt, {f"{tile.name}.npz": content})

    def content(self, tile: Tile) -> bytes | None:
        """Return a tile's file, or None unless it is there and matches its receipt."""
        receipt, name = self.receipts.read(tile.name), f"{tile.name}.npz"
        files = receipt and self.receipts.verified_files(receipt, [name])
        return files[name] if files else None

    def outcomes(self) -> Iterator[Outcome]:
        for tile in self.all_tiles():
            if (content := self.content(tile)) is None:
                raise BagsimError(f"Tile {tile.name} of {self.path} is damaged. Run again.")
            arrays = dict(np.load(io.BytesIO(content)))
            yield Outcome(**json.loads(arrays.pop("facts").item()), arrays=arrays)

    def status(self) -> Status:
        receipts = filter(None, map(self.receipts.read, self.receipts.names("cells")))
        return count_progress(len(self.all_tiles()), receipts, lock.live_driver(self.path))


@dataclass(frozen=True)
class CellWork:
    """The cells of a call with their store, as the driver sees them."""

    store: CellStore
    cells: Cells

    @property
    def path(self) -> Path:
        return self.store.path

    @property
    def tiles(self) -> int:
        return len(self.store.all_tiles())

    def pending(self) -> list[Tile]:
        listed = set(self.store.receipts.names("cells"))
        return [t for t in self.store.all_tiles() if t.name not in listed or not self.is_done(t)]

    def is_done(self, tile: Tile) -> bool:
        return self.store.content(tile) is not None

    @property
    def function(self) -> Callable[..., None]:
        return run_cells

    def arguments(self, tile: Tile) -> tuple[object, ...]:
        """In one closure, since Dask would search tuples and lists for tasks of its own."""
        given = self.path.resolve(), self.store.id, tile, self.cells.task(tile.cells)
        return __version__, lambda: given

    def saved_runs(self, tile: Tile) -> int:
        return 0


def run_cells(version: str, given: Callable[[], tuple[Path, str, Tile, Task]]) -> None:
    """Analyse a tile on a worker, and write it."""
    with on_worker(version):
        path, store_id, tile, task = given()
        store, began = None, time.perf_counter()
        with suppress(InputError):
            store = CellStore.open(path)
        if store is None or store.id != store_id:
            raise store_not_visible(str(path))
        store.write(tile, task.run(), time.perf_counter() - began)


@contextmanager
def locked_store(cells: Cells, path: Path) -> Iterator[CellStore]:
    """Yield the call's store, new or begun, and locked. Refuse one of other data or options."""
    call = _call(cells)

    def existing() -> CellStore | None:
        store = None if is_vacant(path) else CellStore.open(path)
        if store and (other := [key for key in call if store.call.get(key) != call[key]]):
            key = other[0]
            what = (
                "other data"
                if key == "data"
                else f"{key} = {store.call.get(key)!r}, not {call[key]!r}"
            )
            raise InputError(
                f"{path} was begun with {what}. Repeat that call to resume it, or choose another "
                f"path for {spelled('store')}."
            )
        return store

    existing()  # before the lock writes anything there
    with disk_errors(path), lock.locked(path):
        if (store := existing()) is None:
            facts: dict[str, Any] = {"id": uuid.uuid4().hex, "cells": len(cells)}
            facts |= {"tile_size": cells.tile_size(FEWEST_TILES), "call": call}
            write_json(path / CELLS_FILE, {"format": FORMAT} | facts)
            store = CellStore(path, **facts)
        yield store


def _call(cells: Cells) -> dict[str, Any]:
    """Return all that decides the result, as JSON holds it."""
    options = {
        key: getattr(values, key)
        for values in (cells.spec, cells.reading, cells.many)
        for key, option in options_of(type(values)).items()  # type: ignore[arg-type]
        if option.recorded != "never"
    }
    options |= {"bagsim_version": __version__, "data": cells.source.digest()}
    return dict(json.loads(json.dumps(options, default=_described), parse_constant=str))


def _described(value: Any) -> str:
    """Name a function with a hash of its source, and an array by a hash of its values."""
    if not callable(value):
        return _short_hash(repr(np.asarray(value).tolist()))
    with suppress(OSError, TypeError):
        return f"{label_of(value)} ({_short_hash(inspect.getsource(value))})"
    return label_of(value)


def _short_hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
