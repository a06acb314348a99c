"""Telling whether something kept on disk was made by this very code."""

import hashlib
import re
from functools import cache
from pathlib import Path


@cache
def source_digest(module: str) -> str:
    """A hash of the source of a module, and of all that it imports from bagsim at its top."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            path = Path(__file__).parent.joinpath(*name.split(".")[1:])
            file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
            sources[name] = file.read_bytes()
            waiting += re.findall(r"^from (bagsim\.\S+) import", sources[name].decode(), re.M)
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]
