"""Telling whether something kept on disk was made by this very code."""

import hashlib
import re
from functools import cache
from pathlib import Path


@cache
def source_digest(*modules: str) -> str:
    """A hash of the source of modules, and of all that they import from bagsim at their top."""
    sources: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in sources:
            path = Path(__file__).parent.joinpath(*name.split(".")[1:])
            file = path.with_suffix(".py")  # first, as a former package may have left its folder
            file = file if file.is_file() else path / "__init__.py"
            sources[name] = file.read_bytes()
            waiting += re.findall(r"^from (bagsim\.\S+) import", sources[name].decode(), re.M)
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]
