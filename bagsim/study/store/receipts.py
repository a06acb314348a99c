"""A tile's receipt is written last and holds the checksums of the files that it vouches for.

Zarr reads a missing chunk as zeros, so the data alone can never show that a tile is done.
"""

import json
import os
import uuid
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from bagsim.study.store.faults import patient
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

    @patient
    def read(self, name: str) -> Receipt | None:
        """None if it is missing, damaged or another store's."""
        with suppress(FileNotFoundError, ValueError):
            facts = json.loads(self._path(name).read_bytes())
            if isinstance(facts, dict) and facts.pop("checksum", None) == self._checksum(facts):
                return Receipt.model_validate(facts)
        return None

    @patient
    def names(self, folder: str) -> list[str]:
        """One listing is far quicker than asking for each receipt, above all on a cluster."""
        with suppress(FileNotFoundError):
            return [f"{folder}/{path.name}" for path in self._path(folder).iterdir()]
        return []

    @patient
    def remove(self, name: str) -> None:
        self._path(name).unlink(missing_ok=True)

    def vouched(self, receipt: Receipt, files: Iterable[str]) -> dict[str, bytes] | None:
        """The files' contents, or None unless they are those that the receipt vouches for."""
        try:
            contents = {file: read_whole(self.root / file) for file in files}
        except FileNotFoundError:
            return None
        return contents if receipt.files == _checksums(contents) else None

    def _path(self, name: str) -> Path:
        return self.root.joinpath("run", "done", name)

    def _checksum(self, facts: dict[str, Any]) -> int:
        return zlib.crc32((self.store_id + json.dumps(facts, sort_keys=True)).encode())


def _checksums(files: Mapping[str, bytes]) -> dict[str, int]:
    return {file: zlib.crc32(raw) for file, raw in files.items()}


@patient
def read_whole(path: Path) -> bytes:
    return path.read_bytes()


def write_json(path: Path, content: Any) -> None:
    write_whole(path, json.dumps(content).encode())


@patient
def write_whole(path: Path, content: bytes) -> None:
    """Whole or not at all. A file that holds this already is left alone."""
    with suppress(FileNotFoundError):
        if path.read_bytes() == content:
            return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # also surfaces a full disk on network file systems
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
