"""The Zarr store of an experiment: one chunk a tile, and a mark for each tile that is done."""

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

from bagsim import __version__
from bagsim.errors import InputError
from bagsim.graph import EDGES
from bagsim.study import chunks, layout
from bagsim.study.block import Block, read_blocks
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.marks import Mark, Marks, write_json, write_whole
from bagsim.study.progress import Progress, read_progress
from bagsim.study.tiles import Box, Cut, Tile, box_name, in_order, new_box, parts

FORMAT = 1
_RECORDED = ("numpy", "scipy", "numba", "tigramite", "zarr", "xarray", "distributed")


@dataclass(frozen=True)
class Store:
    path: Path
    attributes: dict[str, Any]

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Store":
        path = Path(path)
        if not path.exists():
            raise InputError(f"There is no store at {path}. `bagsim run -o` makes one.")
        try:
            attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
            found = int(attributes["bagsim_format"])
        except PermissionError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (OSError, ValueError, KeyError, TypeError):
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
            "bagsim_format": FORMAT,
            "id": uuid.uuid4().hex,
            "experiment": experiment.tables(),
            "tiling": {name: cut._asdict() for name, cut in cuts.items()},
            "edges": list(EDGES),
            "versions": {"bagsim": __version__} | {name: version(name) for name in _RECORDED},
        }
        return cls(path, attributes)

    def with_models(self, models: int) -> "Store":
        experiment = self.attributes["experiment"] | {"models": models}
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
    def marks(self) -> Marks:
        return Marks(self.path, self.attributes["id"])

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

    def mark(self, tile: Tile, verify: bool = True) -> Mark | None:
        """The tile's mark if it has one and, with `verify`, if its chunks are sound."""
        mark = self.marks.read(tile.name)
        return None if mark and verify and not self._chunks(tile, mark) else mark

    def pending(self, verify: bool = True) -> list[Tile]:
        """The tiles that lack some models. Raising `models` can add some to a marked tile."""
        marked = {name for box in self.boxes for name in self.marks.names(box)}

        def is_done(tile: Tile) -> bool:
            mark = self.mark(tile, verify) if tile.name in marked else None
            return mark is not None and mark.models >= len(tile.models)

        return [tile for tile in in_order(self.boxes.values()) if not is_done(tile)]

    def write(self, tile: Tile, values: Mapping[str, np.ndarray], mark: Mark) -> None:
        files = {
            chunks.chunk_file(tile, name, array): chunks.encode(tile, array, values[name])
            for name, array in _arrays(tile).items()
        }
        for file, raw in files.items():
            write_whole(self.path / file, raw)
        self.marks.write(tile.name, mark, files)

    def read(self, tile: Tile) -> dict[str, np.ndarray] | None:
        """The tile's arrays for the models that it holds, or None if it holds none."""
        mark = self.marks.read(tile.name)
        if not mark or not (contents := self._chunks(tile, mark)):
            return None
        return {
            name: chunks.decode(tile, array, raw)[: mark.models]
            for (name, array), raw in zip(_arrays(tile).items(), contents.values(), strict=True)
        }

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """The setting's results, a few models at a time."""
        return read_blocks(self.experiment, setting, self.boxes, self.read)

    def progress(self) -> Progress:
        return read_progress(self.path, self.boxes.values(), self.mark)

    def failures(self) -> list[str]:
        """Why cells failed, with tracebacks: up to a few from each tile."""
        marks = (self.mark(tile, verify=False) for tile in in_order(self.boxes.values()))
        return [failure for mark in marks if mark for failure in mark.failures]

    def _chunks(self, tile: Tile, mark: Mark) -> dict[str, bytes] | None:
        files = (chunks.chunk_file(tile, *named) for named in _arrays(tile).items())
        return self.marks.vouched(mark, files)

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
