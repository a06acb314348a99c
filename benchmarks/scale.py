"""Start a run of 100,000 tiny tiles, and measure what each costs the driver and its scheduler."""

import os
import resource
import sys
import time
from contextlib import suppress
from tempfile import TemporaryDirectory
from unittest.mock import patch

import psutil

import bagsim

TILES, TIMED = 100_000, 2000
WARM_UP = 50  # tiles
EXPERIMENT = {
    "models": TILES // 100,  # each has a tile for its truth, its base graph and every replica
    "model": {"variables": 2, "length": 50, "max_lag": 1},
    "discovery": {"tau_max": 1, "alpha": 0.01},
    "bagging": {"replicas": 98},
}


class Enough(Exception):
    pass


def time_tiles(timed: int) -> tuple[float, float]:
    """Seconds from this process's start to its first task, and its CPU seconds for each tile."""
    born = time.monotonic() - (time.time() - psutil.Process().create_time())
    moments: dict[int, tuple[float, float]] = {}

    def progress(done: int, total: int) -> None:
        assert total == TILES
        moments.setdefault(done, (time.monotonic(), time.process_time()))
        if done == WARM_UP + timed:
            raise Enough

    tiny = patch.dict(os.environ, BAGSIM_TILE_SECONDS="1e-9")
    with tiny, TemporaryDirectory() as folder, suppress(Enough):
        bagsim.run(EXPERIMENT, folder, workers=2, progress=progress)
    return moments[0][0] - born, (moments[WARM_UP + timed][1] - moments[WARM_UP][1]) / timed


def main(timed: int = TIMED) -> None:
    start, cost = time_tiles(timed)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024

    from bagsim.study.loading import load_experiment  # late, or the start would not count it
    from bagsim.study.tiling.plan import plan_tiling

    figure2 = plan_tiling(load_experiment("figure2"))
    print("| what | measured | aim |\n|---|---|---|")
    print(f"| start of {TILES:,} tiles, imports and workers included | {start:.1f} s | 10 s |")
    print(f"| the driver's peak memory | {memory / 1e6:,.0f} MB | 1,000 MB |")
    print(f"| CPU of driver and scheduler for one tile | {cost * 1e3:.1f} ms | |")
    print(f"| files of Figure 2 | {figure2.files:,} | 20,000 |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
