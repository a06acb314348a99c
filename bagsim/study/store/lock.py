"""One driver a store, without file locks, which cluster file systems may refuse or ignore.

The driver makes a record that only one can make, and touches it as a heartbeat. On its own machine
it is alive while its process is. From elsewhere it is alive while the record keeps changing, by
the watcher's clock alone.
"""

import json
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from bagsim.errors import BagsimError, InputError
from bagsim.study.store.files import retrying, write_json

log = logging.getLogger("bagsim")

BEAT, SILENCE = 2.0, 20.0  # seconds
GLANCE = 3  # the beats that `status` waits for
HANG_SECONDS = 120.0
UNREADABLE_SECONDS = 120.0  # of a record that exists, though NFS remembers its absence

_mine: set[str] = set()  # the tokens in this process's records
_lost: set[Path] = set()


class _Sighting(NamedTuple):
    content: bytes
    touched: float

    @property
    def facts(self) -> dict[str, Any]:
        """Empty while the record is being written."""
        with suppress(ValueError):
            facts = json.loads(self.content)
            if isinstance(facts, dict) and {"host", "pid", "started"} <= facts.keys():
                return facts
        return {}


@contextmanager
def locked(store: Path) -> Iterator[None]:
    """Hold the store, or raise InputError if another driver does."""
    path, token, over = _record(store), uuid.uuid4().hex, threading.Event()
    _mine.add(token)
    try:
        _take(store, token)
        _lost.discard(path)
        beaten = threading.Event()
        threading.Thread(target=_beat, args=[path, token, over, beaten], daemon=True).start()
        threading.Thread(target=_notice_hangs, args=[store, over, beaten], daemon=True).start()
        yield
    finally:
        over.set()
        _mine.remove(token)
        with suppress(OSError):  # a record that stays behind is a dead driver's
            _release(path, token)


def check_still_held(store: Path) -> None:
    """Raise if this process fell silent for so long that another driver took the store."""
    if _record(store) in _lost:
        raise BagsimError(
            f"Another driver took over {store} while this one was suspended or cut off from it. "
            "That one carries on."
        )


def note_done(store: Path, done: int) -> None:
    """Record how many tiles the driver found done. Its rate then needs no worker's clock."""
    path = _record(store)
    if (seen := _look(path)) and seen.facts.get("token") in _mine:
        write_json(path, seen.facts | {"done": done})


def live_driver(store: Path) -> dict[str, Any] | None:
    """The `host`, `pid` and `seconds` at work of the store's driver, if it has a live one."""
    path = _record(store)
    with suppress(OSError):
        seen = _look(path)
        if seen and (facts := seen.facts) and _is_alive(path, seen, GLANCE * BEAT, announce=False):
            if facts.get("machine") == _machine():
                return facts | {"seconds": time.time() - facts["started"]}
            return facts | {"seconds": seen.touched - facts.get("born", facts["started"])}
    return None


def _take(store: Path, token: str) -> None:
    path, deadline = _record(store), time.monotonic() + UNREADABLE_SECONDS
    while not _claim(path, token):
        if seen := _look(path):
            if _is_alive(path, seen, SILENCE, announce=True):
                raise _in_use(store, seen)
            _clear(path, seen)
        elif time.monotonic() > deadline:
            raise BagsimError(f"{path} cannot be read. If no driver is running, remove it.")
        else:
            time.sleep(BEAT / 10)


def _record(store: Path) -> Path:
    return store.absolute() / "run" / "driver.json"


@retrying
def _look(path: Path) -> _Sighting | None:
    """Opening a file makes NFS ask the server, where `stat` could be a minute behind."""
    with suppress(FileNotFoundError, NotADirectoryError), path.open("rb") as file:
        return _Sighting(file.read(), os.fstat(file.fileno()).st_mtime)
    return None


@retrying
def _claim(path: Path, token: str) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    facts = {"host": socket.gethostname(), "pid": os.getpid(), "started": time.time()}
    facts |= {"machine": _machine(), "since_boot": _since_boot(psutil.Process()), "token": token}
    try:
        with path.open("x") as file:
            json.dump(facts | {"born": os.fstat(file.fileno()).st_mtime}, file)
    except FileExistsError:
        seen = _look(path)  # an earlier try may have worked, though it ended in an error
        return bool(seen and seen.facts.get("token") == token)
    return True


def _is_alive(path: Path, seen: _Sighting, seconds: float, announce: bool) -> bool:
    if (verdict := _process_lives(seen.facts)) is not None:
        return verdict
    if announce:
        where = seen.facts.get("host", "another machine")
        log.warning("Waiting up to %.0f s for a sign of life from a driver on %s.", seconds, where)
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        time.sleep(BEAT / 4)
        if (latest := _look(path)) != seen:
            return latest is not None
    return False


def _process_lives(facts: dict[str, Any]) -> bool | None:
    """None where this machine cannot tell."""
    known = facts.get("machine") == _machine()
    if not known and ("machine" in facts or facts.get("host") != socket.gethostname()):
        return None
    if known and facts["pid"] == os.getpid():
        return facts.get("token") in _mine
    try:
        process = psutil.Process(facts["pid"])
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        # Process ids are reused. A record of release 0.1.0 does not say when its process began.
        return abs(_since_boot(process) - facts["since_boot"]) < 2 if known else None
    except psutil.NoSuchProcess:
        return None if psutil.pid_exists(facts["pid"]) else False  # another user's may be hidden
    except (psutil.Error, KeyError, TypeError, ValueError):
        return None


def _since_boot(process: psutil.Process) -> float:
    return process.create_time() - psutil.boot_time()


@cache
def _machine() -> str:
    """Where a process id means the same. Containers may share a host name and yet not their ids."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(parts)


@retrying
def _clear(path: Path, dead: _Sighting) -> None:
    """Remove a dead driver's record, and never one that a quicker rival has put in its place."""
    turn = path.with_name(".takeover.partial")
    try:
        turn.touch(exist_ok=False)
    except FileExistsError:
        if (rival := _look(turn)) and not _ends(turn, rival):
            turn.unlink(missing_ok=True)  # the rival died in its turn
        return
    try:
        if _look(path) == dead:
            path.unlink(missing_ok=True)
    finally:
        turn.unlink(missing_ok=True)


def _ends(turn: Path, seen: _Sighting) -> bool:
    deadline = time.monotonic() + SILENCE
    while _look(turn) == seen:
        if time.monotonic() > deadline:
            return False
        time.sleep(BEAT / 20)
    return True


def _beat(path: Path, token: str, over: threading.Event, beaten: threading.Event) -> None:
    while not over.wait(BEAT):
        beaten.set()
        with suppress(OSError, ValueError):
            if json.loads(path.read_bytes()).get("token") != token:
                _lost.add(path)
                return
            os.utime(path)


def _notice_hangs(store: Path, over: threading.Event, beaten: threading.Event) -> None:
    """A file system whose server has gone may block every call, and raise nothing."""
    while not over.wait(HANG_SECONDS):
        if not beaten.is_set() and _record(store) not in _lost:
            log.warning("The file system that holds %s does not answer. Waiting for it.", store)
        beaten.clear()


@retrying
def _release(path: Path, token: str) -> None:
    if (seen := _look(path)) and seen.facts.get("token") == token:
        path.unlink(missing_ok=True)


def _in_use(store: Path, seen: _Sighting) -> InputError:
    facts = (_look(_record(store)) or seen).facts
    who = f" (process {facts['pid']} on {facts['host']})" if facts else ""
    return InputError(f"{store} is in use by another driver{who}. Wait for it, or stop it first.")
