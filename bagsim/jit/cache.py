"""Where machine code is kept: one file a kernel, in a folder for each kind of CPU.

A file is written beside its place and renamed, and has checksums, so nobody needs a lock.
"""

import getpass
import hashlib
import io
import logging
import os
import tempfile
import uuid
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from llvmlite import binding
from numba import config

log = logging.getLogger("bagsim")


@cache
def cpu_kind() -> str:
    """The CPU that numba compiles for: its model, and a hash of the instructions that it has."""
    settings = vars(config)
    name, features = settings.get("CPU_NAME"), settings.get("CPU_FEATURES")
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    facts = f"{binding.get_process_triple()} {features} {settings.get('ENABLE_AVX')}"
    return f"{name or binding.get_host_cpu_name()}-{hashlib.sha256(facts.encode()).hexdigest()[:8]}"


def fetch(name: str) -> dict[str, bytes]:
    """The files kept under a name. None if they are missing or damaged."""
    for folder in folders():
        with suppress(OSError, BadZipFile, EOFError, ValueError, RuntimeError, zlib.error):
            archive = ZipFile(io.BytesIO((folder / f"{name}.zip").read_bytes()))
            return {Path(file).name: archive.read(file) for file in archive.namelist()}
    return {}


def keep(name: str, files: Mapping[str, bytes]) -> None:
    for folder in folders():
        partial = folder / f".{uuid.uuid4().hex}.partial"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with ZipFile(partial, "w") as archive:
                for file, content in files.items():
                    archive.writestr(file, content)
            partial.replace(folder / f"{name}.zip")
            return
        except OSError:
            with suppress(OSError):
                partial.unlink()
    warn_of_no_cache()


def folders() -> Iterator[Path]:
    """The places to look in, up to the first that can be written. A read-only home still serves."""
    for root in _roots():
        yield root / cpu_kind()
        if is_writable(root / cpu_kind()):
            return


def lasting_folder() -> Path | None:
    """Where new code is kept, unless that is the temporary folder, which a node has to itself."""
    for folder in folders():
        if is_writable(folder) and folder.parent != _private_temporary_folder():
            return folder
    return None


def is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"?")  # a full quota still grants an empty file
    except OSError:
        return False
    return True


@cache
def warn_of_no_cache() -> None:
    log.warning(
        "Compiled kernels cannot be kept, so each process compiles them anew. Set NUMBA_CACHE_DIR "
        "and TMPDIR to folders that you can write to."
    )


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "bagsim")
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bagsim")
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """The cache holds code, so it must not lie where another user can write."""
    with suppress(OSError):
        try:
            user = getpass.getuser()
        except (OSError, KeyError):  # compute nodes need not know their users' names
            user = str(os.getuid())
        folder = Path(tempfile.gettempdir(), f"bagsim-{user}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None
