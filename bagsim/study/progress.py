"""How far a store has come, from its marks alone."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from bagsim.study.lock import driver
from bagsim.study.marks import Mark
from bagsim.study.tiles import Box, Tile


@dataclass(frozen=True)
class Progress:
    total: int  # tiles
    done: int  # those with failed cells included
    failed: int  # tiles with failed cells
    failed_cells: int
    core_seconds: float  # spent on the tiles that are done
    cpu_seconds: float  # less, where workers had to share their cores
    running: bool
    rate: float | None  # tiles a second since the live driver began

    @property
    def left(self) -> int:
        return self.total - self.done


def read_progress(
    path: Path, boxes: Iterable[Box], mark_of: Callable[[Tile], Mark | None]
) -> Progress:
    live = driver(path)
    total = done = failed = cells = recent = 0
    seconds = cpu_seconds = 0.0
    for tile in (tile for box in boxes for tile in box.tiles()):
        total += 1
        if (mark := mark_of(tile)) and mark.models == len(tile.models):
            done += 1
            failed += mark.failed > 0
            cells += mark.failed
            seconds += mark.seconds
            cpu_seconds += mark.cpu_seconds
            recent += bool(live and mark.finished >= live["started"])
    rate = recent / (time.time() - live["started"]) if live and recent else None
    return Progress(total, done, failed, cells, seconds, cpu_seconds, live is not None, rate)
