"""Set `bagsim plan` beside real runs on two workers, and see where their core time goes.

An argument below 1 runs that share of the models.
"""

import math
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from bagsim.study.loading import load_experiment
from bagsim.study.store import Store
from bagsim.study.tiling.layout import SECONDS
from bagsim.study.tiling.plan import PLAN_SECONDS, plan_tiling

WORKERS = 2
# A shipped experiment, its models here, and other changes.
CASES = {
    "Figure 2 (N = 10, 21 α)": ("figure2", 30, []),
    "Figure 4 (calibration, N = 3)": ("figure4", 12, []),
    "N = 40, T = 500, α = 0.01": (
        "figure3a",
        24,
        ["model.variables=40", "model.autocorrelation=0.6", "discovery.alpha=0.01"],
    ),
}


class Usage(NamedTuple):
    cpu_seconds: float  # of the driver and its workers, from their start to the summary
    worker_bytes: int


def run(name: str, overrides: list[str], store: Path) -> Usage:
    command = [sys.executable, "-m", "bagsim", "run", name, f"-o{store}", f"--workers={WORKERS}"]
    command += [f"--set={override}" for override in overrides]
    before, peak = children_seconds(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as driver:
        while driver.poll() is None:
            with suppress(psutil.Error):
                peak = max([peak, *(worker.memory_info().rss for worker in driver.children())])
            time.sleep(0.2)
        if driver.returncode:
            sys.exit(driver.stderr.read().decode())
    return Usage(children_seconds() - before, peak)


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def search_seconds(store: Store) -> float:
    """CPU time in the search kernel, at least.

    The store charges each α for the Gram matrix that all share, so the cheapest α's whole time
    is taken off the others. It also holds wall time, which a busy machine would inflate.
    """
    total = 0.0
    for box in store.boxes.values():
        for tile in box.tiles() if box.part != "truth" else ():
            receipt, seconds = store.receipt(tile), store.read(tile)["stats"][..., SECONDS]
            shared = (seconds.shape[-1] - 1) * seconds.min(axis=-1).sum()
            total += (seconds.sum() - shared) * receipt.cpu_seconds / receipt.seconds
    return total


def compared(planned: float, real: float, unit: str) -> str:
    return f"{planned:,.1f} / {real:,.1f} {unit} = {planned / real:.2f}"


def main(share: float = 1.0) -> None:
    print("| planned / real | core time in tiles | memory of a worker | disk | CPU in the search |")
    print("|---|---|---|---|---|")
    for label, (name, models, changes) in CASES.items():
        overrides = [f"models={math.ceil(models * share)}", *changes]
        plan = plan_tiling(load_experiment(name, overrides), PLAN_SECONDS)
        with TemporaryDirectory() as folder:
            usage, store = run(name, overrides, Path(folder)), Store.open(folder)
            disk = sum(512 * path.stat().st_blocks for path in store.path.rglob("*"))
            cells = [
                compared(plan.core_seconds(), store.cpu_seconds(), "s"),
                compared(plan.worker_bytes / 1e6, usage.worker_bytes / 1e6, "MB"),
                compared(plan.disk_bytes / 1e6, disk / 1e6, "MB"),
                f"{search_seconds(store) / usage.cpu_seconds:.0%} of {usage.cpu_seconds:.0f} s",
            ]
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
