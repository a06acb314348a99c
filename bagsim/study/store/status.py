"""How far a store has come, from its receipts alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from bagsim.study.store.lock import driver
from bagsim.study.store.receipts import Receipt
from bagsim.study.tiling.tiles import Box, Tile


@dataclass(frozen=True)
class Status:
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


def read_status(
    path: Path, boxes: Iterable[Box], receipt_of: Callable[[Tile], Receipt | None]
) -> Status:
    live = driver(path)
    total = done = failed = cells = 0
    seconds = cpu_seconds = 0.0
    for tile in (tile for box in boxes for tile in box.tiles()):
        total += 1
        if (receipt := receipt_of(tile)) and receipt.models == len(tile.models):
            done += 1
            failed += receipt.failed > 0
            cells += receipt.failed
            seconds += receipt.seconds
            cpu_seconds += receipt.cpu_seconds
    recent = done - live.get("done", 0) if live else 0
    rate = recent / live["seconds"] if live and recent > 0 and live["seconds"] > 0 else None
    return Status(total, done, failed, cells, seconds, cpu_seconds, live is not None, rate)
