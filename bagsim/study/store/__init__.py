"""The Zarr store of an experiment: one chunk a tile, and a receipt for each tile that is done."""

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
from bagsim.study.store import chunks
from bagsim.study.store.block import Block, read_blocks
from bagsim.study.store.files import is_transient, retrying, write_atomically, write_json
from bagsim.study.store.progress import (
    Draft,
    Drafts,
    Receipt,
    Receipts,
    TileCounts,
    read_status,
    wanted_runs,
)
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Box, Cut, Tile, box_name, in_order, new_box, parts
from bagsim.version import __version__

FORMAT = 2  # the newest that is read. See `_lowest_format` for what is written.


@dataclass(frozen=True)
class Store:
    path: Path
    attributes: dict[str, Any]

    @classmethod
    @retrying
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        path = Path(path)
        if not path.exists():
            raise InputError(f"There is no store at {path}. `bagsim run -o` makes one.")
        try:
            attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
            found = int(attributes["bagsim_format"])
        except PermissionError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            if is_transient(error):
                raise
            raise InputError(f"{path} is not the store of a bagsim experiment.") from None
        if found > FORMAT:
            raise InputError(
                f"{path} has store format {found}, and bagsim {__version__} reads formats up to "
                f"{FORMAT}. Upgrade bagsim."
            )
        store = cls(path, attributes)
        store._check_attributes()
        return store

    @classmethod
    def new(cls, path: Path, experiment: Experiment, cuts: Mapping[str, Cut]) -> "Store":
        """A store that `save` has yet to write."""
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
        """The store with the record that this code adds to it."""
        attributes = self.attributes | {"versions": code_versions(self.versions)}
        attributes.pop("revisions", None)
        if revisions := current_revisions(self.experiment):
            attributes["revisions"] = revisions
        attributes["bagsim_format"] = _lowest_format(attributes)
        return Store(self.path, attributes)

    def with_models(self, models: int) -> "Store":
        return self if self.experiment.data_sets else self.with_tables(models=models)

    def with_tables(self, **tables: Any) -> "Store":
        experiment = self.attributes["experiment"] | tables
        return Store(self.path, self.attributes | {"experiment": experiment})

    def save(self) -> None:
        """Write the attributes, and make or grow the arrays. Safe to repeat after a crash."""
        write_json(self.path / "zarr.json", chunks.group_metadata(self.attributes))
        for part in dict.fromkeys(box.part for box in self.boxes.values()):
            write_json(self.path / part / "zarr.json", chunks.group_metadata({}))
        for box in self.boxes.values():
            folder = self.path / box.name
            write_json(folder / "zarr.json", chunks.group_metadata(box.setting.swept))
            for name, array in layout.arrays(box.part, box.setting).items():
                write_json(folder / name / "zarr.json", chunks.array_metadata(box, array))

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment.of(self.attributes["experiment"])

    @property
    def versions(self) -> dict[str, str]:
        return self.attributes["versions"]

    @cached_property
    def receipts(self) -> Receipts:
        return Receipts(self.path, self.attributes["id"])

    @cached_property
    def drafts(self) -> Drafts:
        return Drafts(self.path, self.attributes["id"])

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
        """The tile's receipt if it has one and, with `verify`, if its chunks are sound."""
        receipt = self.receipts.read(tile.name)
        return None if receipt and verify and not self._chunks(tile, receipt) else receipt

    def pending(self, verify: bool = True) -> list[Tile]:
        """The tiles that lack some models. Raising `models` can add some to a finished tile."""
        listed = {name for box in self.boxes for name in self.receipts.names(box)}

        def is_done(tile: Tile) -> bool:
            receipt = self.receipt(tile, verify) if tile.name in listed else None
            return receipt is not None and receipt.models >= len(tile.models)

        return [tile for tile in in_order(self.boxes.values()) if not is_done(tile)]

    def write(self, tile: Tile, values: Mapping[str, np.ndarray], receipt: Receipt) -> None:
        files = {
            chunks.chunk_file(tile, name, array): chunks.encode(tile, array, values[name])
            for name, array in _arrays(tile).items()
        }
        for file, raw in files.items():
            write_atomically(self.path / file, raw)
        self.receipts.write(tile.name, receipt, files)
        self.drafts.remove(tile)

    def read(self, tile: Tile) -> dict[str, np.ndarray] | None:
        """The tile's arrays for the models that it holds, or None if it holds none."""
        receipt = self.receipts.read(tile.name)
        if not receipt or not (contents := self._chunks(tile, receipt)):
            return None
        return {
            name: chunks.decode(tile, array, raw)[: receipt.models]
            for (name, array), raw in zip(_arrays(tile).items(), contents.values(), strict=True)
        }

    def draft(self, tile: Tile) -> Draft:
        """All that is done of the tile: the models of its receipt, and what a worker has saved."""
        draft, receipt = self.drafts.read(tile) or Draft.blank(tile), self.receipt(tile, False)
        finished = self.read(tile)
        if receipt and finished:
            held = min(receipt.models, len(tile.models))
            if (draft.runs[:held] < wanted_runs(tile)).any():
                draft.seconds, draft.cpu_seconds = receipt.seconds, receipt.cpu_seconds
                draft.failures = list(receipt.failures)
            draft.runs[:held] = wanted_runs(tile)
            for name, array in finished.items():
                draft.values[name][:held] = array
        return draft

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """The setting's results, a few models at a time."""
        return read_blocks(self.experiment, setting, self.boxes, self.read)

    def status(self) -> TileCounts:
        return read_status(self.path, self.boxes.values(), self.receipt)

    def failures(self) -> list[str]:
        """Why cells failed, with tracebacks: up to a few from each tile."""
        receipts = (self.receipt(tile, verify=False) for tile in in_order(self.boxes.values()))
        return [failure for receipt in receipts if receipt for failure in receipt.failures]

    def _chunks(self, tile: Tile, receipt: Receipt) -> dict[str, bytes] | None:
        files = (chunks.chunk_file(tile, *named) for named in _arrays(tile).items())
        return self.receipts.verified_files(receipt, files)

    def _check_attributes(self) -> None:
        try:
            steps = [step for box in self.boxes.values() for step in box.cut]
            sound = all(type(step) is int and step > 0 for step in steps)
            sound &= isinstance(self.attributes["id"], str) and "bagsim" in self.versions
        except InputError as error:
            raise InputError(
                f"{self.path} holds an experiment that bagsim {__version__} cannot read. {error}"
            ) from None
        except (KeyError, TypeError, AttributeError, ValueError, ZeroDivisionError):
            sound = False
        if not sound:
            raise InputError(
                f"{self.path / 'zarr.json'} is damaged. Restore it, or run into another path."
            )


def _arrays(tile: Tile) -> dict[str, layout.Array]:
    return layout.arrays(tile.box.part, tile.box.setting)


_RECORDED = ("numpy", "scipy", "numba", "tigramite", "zarr", "xarray", "distributed")
_BETWEEN = " and "
_SINCE_FORMAT_2 = ("survey", "distortions", "cases")


def code_versions(before: dict[str, str]) -> dict[str, str]:
    """Those that wrote before, and these: "2.1.0 and 2.2.0"."""
    now = {"bagsim": __version__} | {name: version(name) for name in _RECORDED}
    return before | {
        name: _BETWEEN.join(dict.fromkeys([*before.get(name, number).split(_BETWEEN), number]))
        for name, number in now.items()
    }


def current_revisions(experiment: Experiment) -> dict[str, int]:
    """Those of bagsim's own tests that the experiment runs, where they are above 0."""
    choices = (choose(setting.method, setting.graph_shape) for setting in experiment.settings)
    ours = (test for _, test, engine in choices if engine.needs not in (None, "tigramite"))
    return {test.name: test.revision for test in ours if test.revision}


def _lowest_format(attributes: dict[str, Any]) -> int:
    """Format 1 wherever it will do, so that earlier releases can read the store and resume it."""
    is_new = any(key in attributes["experiment"] for key in _SINCE_FORMAT_2)
    return 2 if is_new or attributes.get("revisions") else 1
