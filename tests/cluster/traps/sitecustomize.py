"""Stops a process just before one of its writes to the store. Python loads this from PYTHONPATH.

Counting writes and not seconds puts each kill at its moment on a machine of any speed.
TRAPS is JSON. It has the test's `folder`, and any of:

- `driver`: [pattern, n]. The driver is killed before its nth write that matches the pattern.
- `workers`: a list of [n, victim], of which each new worker takes the next. Before its nth write
  it kills the victim, "worker" or "driver".
- `gate`: true. Once some tiles are done, a SLURM worker that has written a tile's chunks leaves
  its job's id in the folder `gate`, and does not mark the tile for as long as that folder exists.

It also stops any use of an address beyond loopback before it happens.
"""

import itertools
import json
import os
import re
import signal
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

TRAPS = json.loads(os.environ["TRAPS"])
FOLDER = Path(TRAPS["folder"])
STORE = FOLDER / "store"
WRITES = itertools.count(1)

if "run" in sys.argv:
    os.environ["TRAPPED_DRIVER"] = str(os.getpid())
DRIVER = int(os.environ.get("TRAPPED_DRIVER", 0))


def watch(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        assert arguments[1][0] in ("127.0.0.1", "::1"), f"{event} beyond loopback: {arguments[1]}"
    writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writing or event in ("os.mkdir", "os.rename", "os.link", "os.remove"):
        paths = [each for each in arguments[:2] if isinstance(each, str | Path)]
        if any(Path(path).absolute().is_relative_to(STORE) for path in paths):
            before(f"{event} {os.path.relpath(paths[-1 if event != 'open' else 0], STORE)}")


def before(write):
    if os.getpid() == DRIVER:
        pattern, count = TRAPS.get("driver", ("", 0))
        if re.search(pattern, write) and next(WRITES) == count:
            kill("driver", write)
    elif "workers" in TRAPS:
        count, victim = my_trap()
        if next(WRITES) == count:
            kill(victim, write)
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


def wait_at_gate():
    if len(list(STORE.glob("run/done/bagged/*/[0-9]*"))) >= 5:
        with suppress(FileNotFoundError):
            (FOLDER / "gate" / os.environ["SLURM_JOB_ID"]).touch()
        while (FOLDER / "gate").exists():
            time.sleep(0.1)


sys.addaudithook(watch)
