"""Stops a process just before one of its writes to the store. Python loads this from PYTHONPATH.

Counting writes and not seconds puts each kill at its moment on a machine of any speed.
TRAPS is JSON. It has the test's `folder`, and any of:

- `driver`: [pattern, n]. The driver is killed before its nth write that matches the pattern.
- `workers`: a list of [n, victim], of which each new worker takes the next. Before its nth write
  it kills the victim, "worker" or "driver".
- `gate`: true. Once some tiles are done, a SLURM worker that has written a tile's chunks leaves
  its job's id in the folder `gate`, and does not mark the tile for as long as that folder exists.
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


def watch(event, arguments):
    writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writing or event in ("os.mkdir", "os.rename", "os.link", "os.remove"):
        paths = [each for each in arguments[:2] if isinstance(each, str | Path)]
        if any(Path(path).absolute().is_relative_to(STORE) for path in paths):
            before(f"{event} {os.path.relpath(paths[-1 if event != 'open' else 0], STORE)}")


def before(write):
    if "run" in sys.argv:
        pattern, count = TRAPS.get("driver", ("", 0))
        if re.search(pattern, write) and next(WRITES) == count:
            kill("driver", os.getpid(), write)
    elif "workers" in TRAPS:
        count, victim = my_trap()
        if next(WRITES) == count:
            kill(victim, os.getpid() if victim == "worker" else os.getppid(), write)
    elif "gate" in TRAPS and write.startswith("os.rename run/done/bagged"):
        wait_at_gate()


@cache
def my_trap():
    for place, trap in enumerate(TRAPS["workers"]):
        with suppress(FileExistsError):
            (FOLDER / f"trap-{os.getppid()}-{place}").touch(exist_ok=False)
            return trap
    return 1, "driver"


def kill(victim, pid, write):
    with (FOLDER / "kills.txt").open("a") as kills:
        print(victim, write, file=kills)
    os.kill(pid, signal.SIGKILL)
    time.sleep(1000)


def wait_at_gate():
    if len(list(STORE.glob("run/done/bagged/*/[0-9]*"))) >= 5:
        with suppress(FileNotFoundError):
            (FOLDER / "gate" / os.environ["SLURM_JOB_ID"]).touch()
        while (FOLDER / "gate").exists():
            time.sleep(0.1)


sys.addaudithook(watch)
