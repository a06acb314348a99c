"""The Zarr store of an experiment. docs/store.md gives its format.

A *box* is one part of one setting's work (its true graphs, base graphs or votes), and a Zarr group.
It is cut into *tiles*. Each tile is one chunk of the box's arrays, and has a receipt once done.
"""

import json
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from bagsim.edges import EDGES
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.tables import has_format_3_source, needs_format_3
from bagsim.study.store import chunks, files, groups, lock, progress
from bagsim.study.store.block import Block, BoxReader, read_blocks
from bagsim.study.store.progress import Draft, Receipt
from bagsim.study.store.provenance import code_versions, current_revisions, merged, plugin_hashes
from bagsim.study.tiling.tiles import Box, Tile, in_order, missing_boxes, truth_key
from bagsim.version import __version__

FORMAT = 3  # the newest that is read. `Store.in_lowest_format` chooses what is written.
_SINCE_FORMAT_2 = {"survey", "distortions", "cases"}  # tables of an experiment


@dataclass(frozen=True)
class Store:
    path: Path
    attributes: dict[str, Any]  # of the root group

    trusted: ClassVar[bool] = True  # whether a report may run the generator that it names

    @classmethod
    @files.retrying
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        """Read a store's attributes, or raise an InputError that says why it cannot be used."""
        if not (path := Path(path)).exists():
            raise InputError(f"There is no store at {path}. `bagsim run -o` makes one.")
        try:
            store = cls(path, json.loads((path / "zarr.json").read_bytes())["attributes"])
            int(store.attributes["bagsim_format"])
        except PermissionError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            if files.is_transient(error):
                raise
            raise InputError(f"{path} is not the store of a bagsim experiment.") from None
        return store.checked()

    def checked(self) -> Self:
        """Return the store, or raise an InputError if its format or attributes will not do."""
        if (found := int(self.attributes["bagsim_format"])) > FORMAT:
            raise InputError(
                f"{self.path} has store format {found}, and bagsim {__version__} reads formats up "
                f"to {FORMAT}. Upgrade bagsim."
            )
        if not self._has_sound_attributes():
            raise InputError(
                f"{self.path}/zarr.json is damaged. Restore it, or run into another path."
            )
        return self

    @classmethod
    def new(cls, path: Path, experiment: Experiment, boxes: Sequence[Box]) -> "Store":
        """Return a store for `save` to write."""
        attributes = {"id": uuid.uuid4().hex, "edges": list(EDGES), "versions": {}}
        return cls(path, attributes).with_boxes(experiment, boxes).written_by_this_code()

    def with_boxes(self, experiment: Experiment, boxes: Sequence[Box]) -> "Store":
        """Return the store of this experiment, whose work is in these boxes."""
        of_boxes = ("groups", "optional_tallies")
        attributes = {key: value for key, value in self.attributes.items() if key not in of_boxes}
        attributes |= groups.attributes_of(experiment, boxes)
        if experiment.uncut_replicas:
            attributes["uncut_replicas"] = list(experiment.uncut_replicas)
        return Store(self.path, attributes | {"experiment": experiment.tables()})

    def written_by_this_code(self) -> "Store":
        """Return the store with the versions, revisions and plug-ins of this code recorded."""
        attributes = self.attributes | {"versions": code_versions(self.versions)}
        attributes.pop("revisions", None)
        if revisions := current_revisions(self.experiment):
            attributes["revisions"] = revisions
        if plugins := merged(self.plugins, plugin_hashes(self.experiment)):
            attributes["plugins"] = plugins
        return Store(self.path, attributes).in_lowest_format()

    def in_lowest_format(self) -> "Store":
        """Return the store with the lowest format that will do, for earlier releases to read."""
        attributes, tables = self.attributes, self.attributes["experiment"]
        number = 2 if "revisions" in attributes or tables.keys() & _SINCE_FORMAT_2 else 1
        specs = (setting.spec for setting in self.experiment.settings)
        if "groups" in attributes or any(map(needs_format_3, specs)) or has_format_3_source(tables):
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
        experiment = groups.with_tallies(
            Experiment.of(self.attributes["experiment"]), self.attributes
        )
        uncut = tuple(map(int, self.attributes.get("uncut_replicas", ())))
        is_cut = not {*uncut} <= {*experiment.replicas}  # it may have grown since
        return replace(experiment, uncut_replicas=uncut) if is_cut else experiment

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def id(self) -> str:
        return self.attributes["id"]

    @property
    def versions(self) -> dict[str, str]:
        return self.attributes["versions"]

    @property
    def plugins(self) -> dict[str, str]:
        """By name, the SHA-256 of the source file of each of the user's functions that has run."""
        return self.attributes.get("plugins", {})

    @property
    def receipts(self) -> progress.Receipts:
        return progress.Receipts(self.path, self.attributes["id"])

    @property
    def drafts(self) -> progress.Drafts:
        return progress.Drafts(self.path / "run" / "drafts", self.attributes["id"])

    @cached_property
    def boxes(self) -> dict[str, Box]:
        return {box.name: box for box in groups.boxes_of(self.experiment, self.attributes)}

    @property
    def tiles(self) -> int:
        return sum(map(len, self.boxes.values()))

    def receipt(self, tile: Tile, verify: bool = True) -> Receipt | None:
        """Return the tile's receipt if it has one and, with `verify`, if its chunks match it."""
        receipt = self.receipts.read(tile.name)
        return None if receipt and verify and not self._chunks(tile, receipt) else receipt

    def is_done(self, tile: Tile, verify: bool = True) -> bool:
        receipt = self.receipt(tile, verify)
        return receipt is not None and receipt.completes(tile)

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
        saved, receipt = self.drafts.read(tile), self.receipt(tile, False)
        draft = saved or Draft.blank(tile)
        is_retrying = saved and receipt and saved.retries > receipt.retries  # then it has all
        finished = self.read(tile) if receipt and not is_retrying else None
        if receipt and finished and finished.keys() == draft.values.keys():
            held, wanted = min(receipt.models, len(tile.models)), progress.wanted_runs(tile)
            if (draft.runs[:held] < wanted).any():
                draft.seconds, draft.cpu_seconds = receipt.seconds, receipt.cpu_seconds
                draft.failures = list(receipt.failures)
            draft.runs[:held] = wanted
            for name, array in finished.items():
                draft.values[name][:held] = array
            draft.retries = draft.retries if saved else receipt.retries
        draft.retry_failed(tile)
        return draft

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """Yield the setting's results, a few models at a time."""
        setting = self.experiment.settings[setting.index]
        return read_blocks(self.experiment, setting, self.readers(setting))

    def readers(self, setting: Setting) -> list[BoxReader]:
        """Return a reader for each box that holds a part of the setting's results."""
        return [
            BoxReader(box, self.read)
            for box in self.boxes.values()
            if box.setting.index == setting.index
            or (box.part == "truth" and truth_key(box.setting) == truth_key(setting))
        ]

    def status(self) -> progress.Status:
        return progress.count_progress(self.tiles, self.finished(), lock.live_driver(self.path))

    def finished(self) -> Iterator[Receipt]:
        """Yield the receipts of the tiles that are done."""
        return (receipt for tile, receipt in self._receipts() if receipt.completes(tile))

    def cpu_seconds(self) -> float:
        """Return the CPU time that the stored results took."""
        return sum(receipt.cpu_seconds for _, receipt in self._receipts())

    def failures(self, setting: Setting | None = None) -> list[str]:
        """Return why cells failed, of one setting or all: up to a few tracebacks from each tile."""
        boxes = {reader.box.name for reader in self.readers(setting)} if setting else self.boxes
        receipts = (one for tile, one in self._receipts(verify=False) if tile.box.name in boxes)
        return [why for receipt in receipts for why in receipt.failures]

    def _receipts(self, verify: bool = True) -> Iterator[tuple[Tile, Receipt]]:
        tiles = in_order(self.boxes.values())
        return ((tile, receipt) for tile in tiles if (receipt := self.receipt(tile, verify)))

    def _chunks(self, tile: Tile, receipt: Receipt) -> dict[str, bytes] | None:
        return self.receipts.verified_files(receipt, chunks.chunk_files(tile))

    def _has_sound_attributes(self) -> bool:
        try:
            texts = all(type(one) is str for one in (self.versions | self.plugins).values())
            sound = bool(self.boxes) and not missing_boxes(self.experiment, [*self.boxes.values()])
            return sound and self.id.isalnum() and "bagsim" in self.versions and texts
        except InputError as error:
            what = f"{self.path} holds an experiment that bagsim {__version__} cannot read"
            raise InputError(f"{what}. {error}") from None
        except (LookupError, TypeError, AttributeError, ValueError, ZeroDivisionError):
            return False
