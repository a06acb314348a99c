"""The errors of a network file system that go away by themselves."""

import errno
import json
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bagsim.errors import BagsimError
from bagsim.retry import format_seconds, retry

Given = ParamSpec("Given")
Result = TypeVar("Result")

RETRY_SECONDS = 300.0  # seconds; a file server takes a few minutes to fail over

_PASSING = {
    getattr(errno, name)
    for name in (
        *("ESTALE", "EIO", "ETIMEDOUT", "EAGAIN", "EINTR", "EREMOTEIO"),
        *("ESHUTDOWN", "ENOTCONN", "EHOSTDOWN"),  # a Lustre client that was evicted
        *("EBUSY", "ENOTEMPTY"),  # NFS keeps a removed file for as long as someone has it open
    )
    if hasattr(errno, name)
}
_waiting = ContextVar("waiting", default=True)


def is_transient(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _PASSING


def retrying(function: Callable[Given, Result]) -> Callable[Given, Result]:
    """Wait out such errors in a function that is safe to repeat."""

    @wraps(function)
    def call(*args: Given.args, **options: Given.kwargs) -> Result:
        attempt = partial(function, *args, **options)
        if not _waiting.get():
            return attempt()
        try:
            return retry(attempt, is_transient, "The file system failed", RETRY_SECONDS, pause=0.1)
        except OSError as error:
            if is_transient(error):
                raise lasting(
                    f"The file system has failed for {format_seconds(RETRY_SECONDS)}", error
                ) from None
            raise

    return call


@contextmanager
def no_retries() -> Iterator[None]:
    """For a worker, whose driver can tell the user and try another node."""
    token = _waiting.set(False)
    try:
        yield
    finally:
        _waiting.reset(token)


def lasting(what: str, error: object) -> BagsimError:
    return BagsimError(
        f"{what} ({str(error).rstrip('.')}). Finished tiles are safe: run again to resume once it "
        "works, or copy the store to another file system and resume there."
    )


@retrying
def read_file(path: Path) -> bytes:
    return path.read_bytes()


def write_json(path: Path, content: Any) -> None:
    write_atomically(path, json.dumps(content).encode())


@retrying
def write_atomically(path: Path, content: bytes) -> None:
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
