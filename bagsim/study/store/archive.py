"""Pack a finished store into one ZIP file, and read it from there without unpacking.

An archive comes from someone else. So nothing is extracted or imported, no member is inflated, and
every size that it declares is checked before any memory is taken for it.
"""

import json
import math
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, ClassVar

import numpy as np

from bagsim.edges import EDGES
from bagsim.errors import InputError
from bagsim.study.store import FORMAT, Store, chunks, groups, progress
from bagsim.study.store.files import replacing
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Tile, in_order

MOST_TILE_BYTES = 1 << 30  # once decoded; a run aims at 32 MB
_KEPT = ("id", "edges", "versions", "revisions", "plugins", "uncut_replicas", "tiling")
_PLACE = re.compile(r"\w+/\d+, model \d+, sample \d+(, alpha [\d.e-]+)?")
_CAUSES = re.compile(r"\b(?:\w+Error|max_tests|timeout|SIG[A-Z]+)\b")
_DAMAGE = (
    zipfile.BadZipFile,
    EOFError,
    LookupError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


def is_archive(path: Path) -> bool:
    """Return whether this is a file that begins as a ZIP file does, even if it is cut short."""
    if not (path.is_file() and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


@dataclass(frozen=True)
class Archive(Store):
    """A store in a ZIP file, for reading only."""

    members: zipfile.ZipFile

    trusted: ClassVar[bool] = False

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Archive":
        """Check an archive, or raise an InputError that says why it cannot be read."""
        path = Path(path)
        try:
            members = zipfile.ZipFile(path)
            listed = members.infolist()
            if any(one.compress_type != zipfile.ZIP_STORED for one in listed):
                raise ValueError("its files are compressed")
            if sum(one.compress_size for one in listed) > path.stat().st_size:
                raise ValueError("its files overlap")
            attributes = json.loads(members.read("zarr.json"))["attributes"]
            if "groups" not in attributes and attributes["bagsim_format"] <= FORMAT:
                raise ValueError("it lists no groups")
            archive = cls(path, attributes, members).checked()
            archive._check_whole()
        except InputError:
            raise
        except (OSError, *_DAMAGE) as error:
            raise _damaged(path, error) from None
        return archive

    @property
    def receipts(self) -> progress.Receipts:
        root: Any = zipfile.Path(self.members)
        return progress.Receipts(root, self.id)

    def read(self, tile: Tile) -> dict[str, np.ndarray] | None:
        try:
            values = super().read(tile)
        except _DAMAGE as error:
            raise _damaged(self.path, error) from None
        if values and "graph" in values and values["graph"].max(initial=0) >= len(EDGES):
            raise _damaged(self.path, f"{tile.name} holds an unknown edge")
        return values

    def _check_whole(self) -> None:
        for box in self.boxes.values():
            most = MOST_TILE_BYTES // math.prod(box.cut[:4])  # for one cell
            graph = math.prod(box.setting.graph_shape)  # first, since a layout takes such memory
            if graph > most or layout.cell_bytes(box.part, box.setting) > most:
                raise ValueError(f"a tile of {box.name} would take over {MOST_TILE_BYTES:,} bytes")
        if sum(math.prod(box.grid) for box in self.boxes.values()) > len(self.members.infolist()):
            raise ValueError("it has fewer files than tiles")
        for tile in in_order(self.boxes.values()):
            if not self.is_done(tile):
                raise ValueError(f"the tile {tile.name} is missing or changed")


def _damaged(path: Path, why: object) -> InputError:
    return InputError(f"{path} is damaged, or was not made by `bagsim archive`: {why}.")


def write_archive(store: Store, file: Path) -> None:
    """Write the archive of a store. Raises InputError unless every tile is done."""
    with replacing(file) as raw, zipfile.ZipFile(raw, "w") as members:
        for name, content in _members(store):
            member = zipfile.ZipInfo(name)  # without a date, so that equal stores give equal files
            member.external_attr = 0o644 << 16
            members.writestr(member, content)


def _members(store: Store) -> Iterator[tuple[str, str | bytes]]:
    """Yield the files of an archive: the store's, without the summary and the driver's records."""
    attributes = {key: value for key, value in store.attributes.items() if key in _KEPT}
    attributes |= {"bagsim_format": 3, "groups": groups.listed([*store.boxes.values()])}
    packed = Store(store.path, attributes | {"experiment": _without_paths(store.attributes)})
    yield "experiment.toml", packed.experiment.as_toml()
    for folder, node in dict(chunks.metadata(packed.attributes, packed.boxes.values())).items():
        yield f"{folder}/zarr.json".lstrip("/"), json.dumps(node, indent=None if folder else 1)
    for tile in in_order(store.boxes.values()):
        receipt = store.receipt(tile, verify=False)
        contents = receipt and store.receipts.verified_files(receipt, chunks.chunk_files(tile))
        if not (receipt and contents and receipt.completes(tile)):
            raise InputError(
                f"{store.path} is unfinished: the tile {tile.name} is missing or damaged. "
                "`bagsim run` finishes it."
            )
        yield from contents.items()
        public = {"finished": 0.0, "failures": list(map(_kind_of_failure, receipt.failures))}
        text = store.receipts.text(receipt.model_copy(update=public), contents)
        yield f"run/done/{tile.name}", text


def _without_paths(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the experiment's tables, with the files of [data] named without their folders."""
    tables = json.loads(json.dumps(attributes["experiment"]))
    if "data" in tables:
        tables["data"]["index"] = PurePath(tables["data"]["index"]).name
        for row in tables["survey"]["data_sets"]:
            row |= {key: PurePath(row[key]).name for key in ("series", "truth")}
    return tables


def _kind_of_failure(text: str) -> str:
    """Return the cell and the kind of its failure. The whole text may name hosts and paths."""
    place, causes = _PLACE.match(text), dict.fromkeys(_CAUSES.findall(text))
    return f"{place[0] if place else 'a cell'}: {', '.join(causes) or 'it failed'}"
