"""Done marks. A mark is written last and holds the checksums of the files that it vouches for.

Zarr reads a missing chunk as zeros, so the data alone can never show that a tile is done.
"""

import json
import os
import uuid
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def write_mark(root: Path, name: str, files: Iterable[str], **facts: Any) -> None:
    checksums = {}
    for file in files:
        with (root / file).open("rb") as chunk:
            os.fsync(chunk.fileno())  # also surfaces a full disk on network file systems
            checksums[file] = zlib.crc32(chunk.read())
    write_json(mark_path(root, name), facts | {"checksums": checksums})


def read_mark(root: Path, name: str, verify: bool = True) -> dict[str, Any] | None:
    """The mark's facts, or None if it is missing or damaged, or any of its files is."""
    try:
        mark = json.loads(mark_path(root, name).read_bytes())
        checksums = mark["checksums"].items() if verify else ()
        if all(zlib.crc32((root / file).read_bytes()) == value for file, value in checksums):
            return mark if isinstance(mark["models"], int) else None
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        pass
    return None


def mark_path(root: Path, name: str) -> Path:
    return root.joinpath("run", "done", name)


def write_json(path: Path, content: Any) -> None:
    """Whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text(json.dumps(content), encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
