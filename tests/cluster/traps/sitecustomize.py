"""Stops a process just before one of its writes to the store. Python loads this from PYTHONPATH.

Counting writes and not seconds puts each kill at its moment on a machine of any speed.
TRAPS is JSON. It has the test's `folder`, and any of:

- `driver`: [pattern, n]. The driver is killed before its nth write that matches the pattern.
- `workers`: a list of [n, victim], of which each new worker takes the next. Before its nth write
  it kills the victim, "worker" or "driver".
- `gate`: true. Once some tiles are done, a SLURM worker that has written a tile's chunks leaves
  its job's id in the folder `gate`, and holds back its receipt for as long as that folder exists.
- `paced`: true. A worker takes a file from the folder `permits` before each write. While it waits
  for one, the folder `waiting` has a file with its process's id.
- `faults`: true. A file in the folder `faults` named like `worker-ESTALE-7` or `driver-EIO-8` is
  taken by the next such process that uses the store, and that use fails with this error.
- `flock`: an error number, with which every file lock fails.
- `hidden`: seconds for which the driver does not see a new receipt, as on NFS.

It also stops any use of an address beyond loopback before it happens.
"""

import errno
import fcntl
import itertools
import json
import os
import re
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

TRAPS = json.loads(os.environ["TRAPS"])
FOLDER = Path(TRAPS["folder"])
STORE = FOLDER / "store"
WRITES = itertools.count(1)
USES = ("open", "os.mkdir", "os.rename", "os.listdir", "os.scandir")

if "run" in sys.argv:
    os.environ["TRAPPED_DRIVER"] = str(os.getpid())
DRIVER = int(os.environ.get("TRAPPED_DRIVER", 0))


def watch(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        assert arguments[1][0] in ("127.0.0.1", "::1"), f"{event} beyond loopback: {arguments[1]}"
    if event in USES and isinstance(arguments[0], str | Path) and in_store(arguments[0]):
        if "faults" in TRAPS:
            fail(arguments[0])
        if "hidden" in TRAPS and event == "open" and os.getpid() == DRIVER:
            hide(Path(arguments[0]))
    writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writing or event in ("os.mkdir", "os.rename", "os.link", "os.remove"):
        paths = [each for each in arguments[:2] if isinstance(each, str | Path)]
        if any(Path(path).absolute().is_relative_to(STORE) for path in paths):
            before(f"{event} {os.path.relpath(paths[-1 if event != 'open' else 0], STORE)}")


def in_store(path):
    return Path(path).absolute().is_relative_to(STORE) and "/keys" not in str(path)


def take(folder, start=""):
    """The name of a file there, which no other process gets."""
    for name in sorted(os.listdir(FOLDER / folder)):  # noqa: PTH208
        if name.startswith(start):
            with suppress(FileNotFoundError):
                (FOLDER / folder / name).unlink()
                return name
    return None


def fail(path):
    in_main_thread = threading.current_thread() is threading.main_thread()
    if os.getpid() == DRIVER and not in_main_thread:
        return  # or the heartbeat, which ignores errors, would take them all
    if name := take("faults", "driver" if in_main_thread else "worker"):
        number = getattr(errno, name.split("-")[1])
        raise OSError(number, os.strerror(number), str(path))


def hide(path):
    if "done" in path.parts and "bagged" in path.parts and path.exists():  # noqa: SIM102
        if time.time() < path.stat().st_mtime + TRAPS["hidden"]:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))


def refuse_lock(*arguments):
    raise OSError(TRAPS["flock"], os.strerror(TRAPS["flock"]))


def before(write):
    if os.getpid() == DRIVER:
        pattern, count = TRAPS.get("driver", ("", 0))
        if re.search(pattern, write) and next(WRITES) == count:
            kill("driver", write)
    elif "workers" in TRAPS:
        count, victim = my_trap()
        if next(WRITES) == count:
            kill(victim, write)
    elif "paced" in TRAPS and threading.current_thread() is not threading.main_thread():
        wait_for_permit()
    elif "gate" in TRAPS and write.startswith("os.rename run/done/bagged"):
        wait_at_gate()


@cache
def my_trap():
    for place, trap in enumerate(TRAPS["workers"]):
        with suppress(FileExistsError):
            (FOLDER / f"trap-{DRIVER}-{place}").touch(exist_ok=False)
            return trap
    return 1, "driver"


def kill(victim, write):
    pid = DRIVER if victim == "driver" else os.getpid()
    # Once the driver is dead, its id may be reused and a worker's parent is a stranger.
    if pid in (os.getpid(), os.getppid()) and pid:
        with (FOLDER / "kills.txt").open("a") as kills:
            print(victim, write, file=kills)
        os.kill(pid, signal.SIGKILL)
    time.sleep(1000)  # a worker ends with its driver


def wait_for_permit():
    me = FOLDER / "waiting" / str(os.getpid())
    me.touch()
    with suppress(FileNotFoundError):  # of the folder, which ends the pacing
        while not take("permits"):
            time.sleep(0.05)
    me.unlink(missing_ok=True)


def wait_at_gate():
    if len(list(STORE.glob("run/done/bagged/*/[0-9]*"))) >= 5:
        with suppress(FileNotFoundError):
            (FOLDER / "gate" / os.environ["SLURM_JOB_ID"]).touch()
        while (FOLDER / "gate").exists():
            time.sleep(0.1)


if "flock" in TRAPS:
    fcntl.flock = fcntl.lockf = refuse_lock
sys.addaudithook(watch)
