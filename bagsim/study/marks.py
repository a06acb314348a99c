"""Done marks. A mark is written last and holds the checksums of the files that it vouches for.

Zarr reads a missing chunk as zeros, so the data alone can never show that a tile is done.
"""

import json
import os
import uuid
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from bagsim import __version__


class Mark(BaseModel):
    models: int  # how many the files hold
    files: dict[str, int] = {}  # the CRC-32 of each, by its path in the store
    version: str = __version__
    finished: float = 0.0  # Unix time
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    failed: int = 0  # cells
    failures: list[str] = []


def write_mark(root: Path, name: str, mark: Mark, files: Mapping[str, bytes]) -> None:
    """Vouch for these contents, and not for the disk's, where a stray worker may write too."""
    facts = mark.model_dump() | {"files": {file: zlib.crc32(raw) for file, raw in files.items()}}
    write_json(mark_path(root, name), facts | {"checksum": _checksum(facts)})


def read_mark(root: Path, name: str) -> Mark | None:
    """None if it is missing or damaged."""
    with suppress(FileNotFoundError, ValueError):
        facts = json.loads(mark_path(root, name).read_bytes())
        if isinstance(facts, dict) and facts.pop("checksum", None) == _checksum(facts):
            return Mark.model_validate(facts)
    return None


def read_vouched(root: Path, mark: Mark, files: Iterable[str]) -> dict[str, bytes] | None:
    """The files' contents, or None unless they are exactly those that the mark vouches for."""
    try:
        contents = {file: (root / file).read_bytes() for file in files}
    except FileNotFoundError:
        return None
    sound = mark.files == {file: zlib.crc32(raw) for file, raw in contents.items()}
    return contents if sound else None


def mark_path(root: Path, name: str) -> Path:
    return root.joinpath("run", "done", name)


def _checksum(facts: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(facts, sort_keys=True).encode())


def write_json(path: Path, content: Any) -> None:
    write_whole(path, json.dumps(content).encode())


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
