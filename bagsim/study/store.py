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
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from bagsim import __version__
from bagsim.errors import InputError
from bagsim.graph import EDGES
from bagsim.study import layout
from bagsim.study.block import Block, read_blocks
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.marks import read_mark, write_json, write_mark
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
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not the store of a bagsim experiment.") from None
        if found > FORMAT:
            raise InputError(
                f"{path} has store format {found}, and bagsim {__version__} reads formats up to "
                f"{FORMAT}. Upgrade bagsim."
            )
        return cls(path, attributes)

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
        root = {"zarr_format": 3, "node_type": "group", "attributes": self.attributes}
        write_json(self.path / "zarr.json", root)
        for box in self.boxes.values():
            for name, array in layout.arrays(box.part, box.setting).items():
                self._ensure_array(box, name, array)

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment.of(self.attributes["experiment"])

    @property
    def versions(self) -> dict[str, str]:
        return self.attributes["versions"]

    @cached_property
    def boxes(self) -> dict[str, Box]:
        experiment, tiling = self.experiment, self.attributes["tiling"]
        boxes = (
            new_box(experiment, part, setting, Cut(**tiling[box_name(part, setting)]))
            for setting in experiment.settings
            for part in parts(experiment, setting)
        )
        return {box.name: box for box in boxes}

    def mark(self, tile: Tile, verify: bool = True) -> dict[str, Any] | None:
        return read_mark(self.path, f"{tile.box.name}/{tile.key}", verify)

    def held(self, tile: Tile) -> int:
        """How many of the tile's models are stored and sound. Raising `models` leaves fewer."""
        mark = self.mark(tile)
        return mark["models"] if mark else 0

    def pending(self) -> list[Tile]:
        return [t for t in in_order(self.boxes.values()) if self.held(t) < len(t.models)]

    def write(self, tile: Tile, values: Mapping[str, np.ndarray], **facts: Any) -> None:
        files = []
        for name, cells in values.items():
            array = self._array(tile.box, name)
            key = (*tile.index, *[0] * (cells.ndim - len(tile.index)))
            files.append(f"{tile.box.name}/{name}/{array.metadata.encode_chunk_key(key)}")
            array[_region(tile)] = cells
        write_mark(
            self.path, f"{tile.box.name}/{tile.key}", files, models=len(tile.models), **facts
        )

    def read(self, tile: Tile) -> dict[str, np.ndarray] | None:
        """The tile's arrays for the models that it holds, or None if it holds none."""
        if not (held := self.held(tile)):
            return None
        names = layout.arrays(tile.box.part, tile.box.setting)
        return {name: self._array(tile.box, name)[_region(tile)][:held] for name in names}

    def blocks(self, setting: Setting) -> Iterator[Block]:
        """The setting's results, a few models at a time."""
        return read_blocks(self.experiment, setting, self.boxes, self.read)

    def progress(self) -> Progress:
        return read_progress(self.path, self.boxes.values(), self.mark)

    def failures(self) -> list[str]:
        """Why cells failed, with tracebacks: up to a few from each tile."""
        marks = (self.mark(tile, verify=False) for tile in in_order(self.boxes.values()))
        return [failure for mark in marks if mark for failure in mark.get("failures", ())]

    def _array(self, box: Box, name: str) -> Any:
        # Format 3 only: format 2 has a codec that unpickles.
        array = zarr.open_array(
            self.path / box.name / name, mode="r+" if self._writable else "r", zarr_format=3
        )
        return array.with_config({"write_empty_chunks": True})

    @property
    def _writable(self) -> bool:
        return os.access(self.path, os.W_OK)

    def _ensure_array(self, box: Box, name: str, array: layout.Array) -> None:
        shape = box.extent + array.shape
        if not (self.path / box.name / name / "zarr.json").exists():
            zarr.create_array(
                self.path,
                name=f"{box.name}/{name}",
                shape=shape,
                chunks=box.cut[: len(box.extent)] + array.shape,
                dtype=array.dtype,
                compressors=[ZstdCodec(level=3), Crc32cCodec()],
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=layout.BOX_DIMS + array.dims,
                attributes=_describe(box, array),
            )
        elif (stored := self._array(box, name)).shape != shape:
            stored.resize(shape)


def _describe(box: Box, array: layout.Array) -> dict[str, Any]:
    ends = [segment.stop for segment in box.segments]
    labels = {"setting": box.setting.swept, "fields": list(array.fields), "segment_ends": ends}
    return {key: value for key, value in labels.items() if value}


def _region(tile: Tile) -> tuple[slice, ...]:
    return tuple(slice(span.start, span.stop) for span in tile.ranges)
