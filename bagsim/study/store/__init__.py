"""The Zarr store of an experiment. docs/store.md gives its format.

A *box* is one part of one setting's work (its true graphs, base graphs or votes), and a Zarr group.
It is cut into *tiles*. Each tile is one chunk of the box's arrays, and has a receipt once done.
"""

import json
import os
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from bagsim.discovery.dispatch import choose
from bagsim.edges import EDGES
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.tables import has_format_3_source, needs_format_3
from bagsim.study.store import chunks, files, lock, progress
from bagsim.study.store.block import Block, read_blocks
from bagsim.study.store.progress import Draft, Receipt
from bagsim.study.tiling.tiles import Box, Cut, Tile, box_name, in_order, new_box, parts
from bagsim.version import __version__

FORMAT = 3  # the newest that is read. `Store.written_by_this_code` chooses what is written.
_SINCE_FORMAT_2 = {"survey", "distortions", "cases"}  # tables of an experiment
_LIBRARIES = ("numpy", "scipy", "numba", "tigramite", "zarr", "xarray", "distributed")


@dataclass(frozen=True)
class Store:
    path: Path
    attributes: dict[str, Any]  # of the root group

    @classmethod
    @files.retrying
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        """Read a store's attributes, or raise an InputError that says why it cannot be used."""
        if not (path := Path(path)).exists():
            raise InputError(f"There is no store at {path}. `bagsim run -o` makes one.")
        try:
            store = cls(path, json.loads((path / "zarr.json").read_bytes())["attributes"])
            found = int(store.attributes["bagsim_format"])
        except PermissionError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            if files.is_transient(error):
                raise
            raise InputError(f"{path} is not the store of a bagsim experiment.") from None
        if found > FORMAT:
            raise InputError(
                f"{path} has store format {found}, and bagsim {__version__} reads formats up to "
                f"{FORMAT}. Upgrade bagsim."
            )
        if not store._has_sound_attributes():
            raise InputError(f"{path}/zarr.json is damaged. Restore it, or run into another path.")
        return store

    @classmethod
    def new(cls, path: Path, experiment: Experiment, cuts: Mapping[str, Cut]) -> "Store":
        """Return a store for `save` to write. `cuts` has the size of a tile for each box."""
        attributes = {
            "bagsim_format": 1,
            "id": uuid.uuid4().hex,
            "experiment": experiment.tables(),
            "tiling": {name: cut._asdict() for name, cut in cuts.items()},
            "edges": list(EDGES),
            "versions": {},
        }
        return cls(path, attributes).written_by_this_code()

    def written_by_this_code(self) -> "Store":
        """Return the store with this code's versions and revisions recorded in its attributes.

        It gets the lowest format that will do, so that earlier releases can read and resume it.
        """
        attributes = self.attributes | {"versions": code_versions(self.versions)}
        attributes.pop("revisions", None)
        if revisions := current_revisions(self.experiment):
            attributes["revisions"] = revisions
        number = 2 if revisions or attributes["experiment"].keys() & _SINCE_FORMAT_2 else 1
        if any(needs_format_3(setting.spec) for setting in self.experiment.settings):
            number = 3
        if has_format_3_source(attributes["experiment"]):
            number = 3
        return Store(self.path, attributes | {"bagsim_format": number})

    def with_models(self, models: int) -> "Store":
        """Return the store with this many models, unless an index of data sets fixes that."""
        return self if self.experiment.data_sets else self.with_tables(models=models)

    def with_tables(self, **tables: Any) -> "Store":
        """Return the store with these tables or top-level keys of its experiment replaced."""
        experiment = self.attributes["experiment"] | tables
        return Store(self.path, self.attributes | {"experiment": experiment})

    def save(self) -> None:
        """Write the attributes, and make or grow the arrays. Safe to repeat after a crash."""
        for folder, node in dict(chunks.metadata(self.attributes, self.boxes.values())).items():
            files.write_json(self.path / folder / "zarr.json", node)

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment.of(self.attributes["experiment"])

    @property
    def versions(self) -> dict[str, str]:
        return self.attributes["versions"]

    @property
    def receipts(self) -> progress.Receipts:
        return progress.Receipts(self.path, self.attributes["id"])

    @property
    def drafts(self) -> progress.Drafts:
        return progress.Drafts(self.path / "run" / "drafts", self.attributes["id"])

    @cached_property
    def boxes(self) -> dict[str, Box]:
        experiment, tiling = self.experiment, self.attributes["tiling"]
        boxes = (
            new_box(experiment, part, setting, Cut(**tiling[box_name(part, setting)]))
            for setting in experiment.settings
            for part in parts(experiment, setting)
        )
        return {box.name: box for box in boxes}

    @property
    def tiles(self) -> int:
        return sum(map(len, self.boxes.values()))

    def receipt(self, tile: Tile, verify: bool = True) -> Receipt | None:
        """Return the tile's receipt if it has one and, with `verify`, if its chunks match it."""
        receipt = self.receipts.read(tile.name)
        return None if receipt and verify and not self._chunks(tile, receipt) else receipt

    def is_done(self, tile: Tile, verify: bool = True) -> bool:
        """Return whether a tile holds all its models. Raising `models` can add some to a tile."""
        receipt = self.receipt(tile, verify)
        return receipt is not None and receipt.models >= len(tile.models)

    def pending(self, verify: bool = True) -> list[Tile]:
        """Return the tiles that are not done, in the order in which to compute them."""
        listed = {name for box in self.boxes for name in self.receipts.names(box)}
        tiles = in_order(self.boxes.values())
        return [tile for tile in tiles if not (tile.name in listed and self.is_done(tile, verify))]

    def write(self, tile: Tile, values: Mapping[str, np.ndarray], receipt: Receipt) -> None:
        """Write a finished tile's chunks, then its receipt, and remove its draft."""
        contents = dict(chunks.encode(tile, values))
        for file, raw in contents.items():
            files.write_atomically(self.path / file, raw)
        self.receipts.write(tile.name, receipt, contents)
        self.drafts.remove(tile)

    def read(self, tile: Tile) -> dict[str, np.ndarray] | None:
        """Return the tile's arrays for the models that it holds, or None if it holds none."""
        receipt = self.receipts.read(tile.name)
        if not receipt or not (contents := self._chunks(tile, receipt)):
            return None
        return {name: array[: receipt.models] for name, array in chunks.decode(tile, contents)}

    def draft(self, tile: Tile) -> Draft:
        """Return all that is done of a tile: the models of its receipt, and its saved draft."""
        draft, receipt = self.drafts.read(tile) or Draft.blank(tile), self.receipt(tile, False)
        if receipt and (finished := self.read(tile)):
            held, wanted = min(receipt.models, len(tile.models)), progress.wanted_runs(tile)
            if (draft.runs[:held] < wanted).any():
                draft.seconds, draft.cpu_seconds = receipt.seconds, receipt.cpu_seconds
                draft.failures = list(receipt.failures)
            draft.runs[:held] = wanted
            for name, array in finished.items():
                draft.values[name][:held] = array
        return draft

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """Yield the setting's results, a few models at a time."""
        return read_blocks(self.experiment, setting, self.boxes, self.read)

    def status(self) -> progress.Status:
        driver = lock.live_driver(self.path)
        finished = (one for tile, one in self._receipts() if one.models == len(tile.models))
        return progress.count_progress(self.tiles, finished, driver)

    def cpu_seconds(self) -> float:
        """Return the CPU time that the stored results took."""
        return sum(receipt.cpu_seconds for _, receipt in self._receipts())

    def failures(self) -> list[str]:
        """Return why cells failed, with tracebacks: up to a few from each tile."""
        return [why for _, receipt in self._receipts(verify=False) for why in receipt.failures]

    def _receipts(self, verify: bool = True) -> Iterator[tuple[Tile, Receipt]]:
        tiles = in_order(self.boxes.values())
        return ((tile, receipt) for tile in tiles if (receipt := self.receipt(tile, verify)))

    def _chunks(self, tile: Tile, receipt: Receipt) -> dict[str, bytes] | None:
        return self.receipts.verified_files(receipt, chunks.chunk_files(tile))

    def _has_sound_attributes(self) -> bool:
        try:
            steps = [step for box in self.boxes.values() for step in box.cut]
            sound = all(type(step) is int and step > 0 for step in steps)
            return sound and isinstance(self.attributes["id"], str) and "bagsim" in self.versions
        except InputError as error:
            what = f"{self.path} holds an experiment that bagsim {__version__} cannot read"
            raise InputError(f"{what}. {error}") from None
        except (KeyError, TypeError, AttributeError, ValueError, ZeroDivisionError):
            return False


def code_versions(before: dict[str, str]) -> dict[str, str]:
    """Return the versions of bagsim and its libraries, added to those `before`: "2.1 and 2.2"."""
    now = {"bagsim": __version__} | {name: version(name) for name in _LIBRARIES}
    return before | {
        name: " and ".join(dict.fromkeys([*before.get(name, number).split(" and "), number]))
        for name, number in now.items()
    }


def current_revisions(experiment: Experiment) -> dict[str, int]:
    """Return the revision of each of bagsim's own tests that an experiment runs, if above 0."""
    choices = (choose(setting.method, setting.graph_shape) for setting in experiment.settings)
    ours = (test for _, test, engine in choices if engine.needs not in (None, "tigramite"))
    return {test.name: test.revision for test in ours if test.revision}
