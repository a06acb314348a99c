"""Read and write the files of a store, and retry the transient errors of a network file system."""

import errno
import json
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, wraps
from pathlib import Path
from typing import Any, BinaryIO, ParamSpec

from bagsim.errors import BagsimError
from bagsim.retry import Result, format_seconds, retry

Given = ParamSpec("Given")

RETRY_SECONDS = 300.0  # a file server takes a few minutes to fail over

_TRANSIENT = {
    *("ESTALE", "EIO", "ETIMEDOUT", "EAGAIN", "EWOULDBLOCK", "EINTR", "EREMOTEIO"),
    *("ESHUTDOWN", "ENOTCONN", "EHOSTDOWN"),  # a Lustre client that was evicted
    *("EBUSY", "ENOTEMPTY"),  # NFS keeps a removed file for as long as someone has it open
}
_retries_on = ContextVar("retries_on", default=True)


def is_transient(error: BaseException) -> bool:
    """Return whether this is an error of a file system that may go away by itself."""
    return isinstance(error, OSError) and errno.errorcode.get(error.errno or 0) in _TRANSIENT


def retrying(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """Make a function try again after transient errors. It must be safe to repeat."""

    @wraps(function)
    def call(*args: Given.args, **options: Given.kwargs) -> Result:
        attempt = partial(function, *args, **options)
        if not _retries_on.get():
            return attempt()
        try:
            return retry(attempt, is_transient, "The file system failed", RETRY_SECONDS, pause=0.1)
        except OSError as error:
            if not is_transient(error):
                raise
            what = f"The file system has failed for {format_seconds(RETRY_SECONDS)}"
            raise outage_error(what, error) from None

    return call


@contextmanager
def no_retries() -> Iterator[None]:
    """Raise transient errors at once. A worker does, so that its driver can try another node."""
    token = _retries_on.set(False)
    try:
        yield
    finally:
        _retries_on.reset(token)


def outage_error(what: str, last: object) -> BagsimError:
    """Return the error that ends a run when a file system's errors do not go away."""
    return BagsimError(
        f"{what} ({str(last).rstrip('.')}). Finished tiles are safe: run again to resume once it "
        "works, or copy the store to another file system and resume there."
    )


@retrying
def read_file(path: Path) -> bytes:
    return path.read_bytes()


@retrying
def list_folder(path: Path) -> list[str]:
    """Return the names in a folder, or none if it is missing."""
    with suppress(FileNotFoundError):
        return [entry.name for entry in path.iterdir()]
    return []


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, json.dumps(content).encode())


@retrying
def write_atomically(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, and make its folder. An equal file is left alone."""
    with suppress(FileNotFoundError):
        if path.read_bytes() == content:
            return
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` if the block ends without an error."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())  # also reveals a full disk on network file systems
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
