"""What becomes of a tile that fails: another try, elsewhere if possible, or the end of the run."""

import heapq
import itertools
import logging
import math
import random
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from bagsim.errors import BagsimError
from bagsim.patience import LONGEST_PAUSE, span
from bagsim.study.running.tasks import UnseenStore, WorkerFault
from bagsim.study.store import faults
from bagsim.study.tiling.tiles import Tile

log = logging.getLogger("bagsim")

MOST_DEATHS = 4  # of one tile, each of which Dask itself tries on several workers
FEWEST_TRIES = 5  # of a tile that meets faults, however long each takes
ENOUGH_PLACES = 3  # to believe that the fault lies not with one worker or node
ABSENCE_SECONDS = 75.0  # NFS remembers for up to a minute that a file was missing
NOTICE_SECONDS = 60.0
CANDIDATES = 8


@dataclass
class _History:
    since: float
    tries: int = 0
    workers: set[str] = field(default_factory=set)


class Setbacks:
    """The tiles that wait for another try."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._deaths, self._saved = Counter[str](), Counter[str]()
        self._faults: dict[str, _History] = {}
        self._resting: list[tuple[float, int, Tile]] = []
        self._order = itertools.count()
        self._notice_at, self._unsaid = -math.inf, 0

    def __len__(self) -> int:
        return len(self._resting)

    def note_death(self, tile: Tile, saved: int = 0) -> None:
        """`saved` counts the runs in its draft. A tile that gets on may outlive many workers."""
        if saved > self._saved[tile.name]:
            self._saved[tile.name], self._deaths[tile.name] = saved, 0
        self._deaths[tile.name] += 1
        if self._deaths[tile.name] >= MOST_DEATHS:
            raise BagsimError(
                f"Workers keep dying on tile {tile.name}. They may need more memory or wall time; "
                "`bagsim plan` gives an estimate. Finished tiles are safe."
            )
        self._rest(tile, 0)

    def note_fault(self, tile: Tile, fault: WorkerFault, workers: Collection[str]) -> None:
        history = self._faults.setdefault(tile.name, _History(self._clock()))
        history.tries += 1
        history.workers.add(fault.worker)
        unseen = isinstance(fault, UnseenStore)
        patience = ABSENCE_SECONDS if unseen else faults.PATIENCE
        lasted = self._clock() - history.since
        if lasted >= patience and history.tries >= FEWEST_TRIES and _widespread(history, workers):
            what = f"Tile {tile.name} has failed {history.tries} times in {span(lasted)}"
            raise BagsimError(str(fault)) if unseen else faults.lasting(what, fault)
        self._notice(tile, fault)
        self._rest(tile, min(0.1 * 2 ** min(history.tries, 20), LONGEST_PAUSE, patience / 4))

    def due(self) -> Iterator[Tile]:
        while self._resting and self._resting[0][0] <= self._clock():
            yield heapq.heappop(self._resting)[-1]

    def better_workers(self, tile: Tile, workers: Collection[str]) -> list[str]:
        """Some on nodes where the tile has not failed, or else some that have not failed it."""
        if tile.name not in self._faults:
            return []
        tried = self._faults[tile.name].workers
        nodes = set(map(_node, tried))
        fresh = [worker for worker in workers if worker not in tried]
        fresh = [worker for worker in fresh if _node(worker) not in nodes] or fresh
        return random.sample(fresh, min(len(fresh), CANDIDATES))

    def _rest(self, tile: Tile, seconds: float) -> None:
        heapq.heappush(self._resting, (self._clock() + seconds, next(self._order), tile))

    def _notice(self, tile: Tile, fault: WorkerFault) -> None:
        """One line a minute, though thousands of workers meet the same outage."""
        if self._clock() < self._notice_at:
            self._unsaid += 1
            return
        more = f" So were {self._unsaid:,} since the last notice." if self._unsaid else ""
        log.warning("%s Tile %s is tried again.%s", fault, tile.name, more)
        self._notice_at, self._unsaid = self._clock() + NOTICE_SECONDS, 0


def _widespread(history: _History, workers: Collection[str]) -> bool:
    nodes = set(map(_node, history.workers))
    if len(nodes) >= ENOUGH_PLACES:
        return True
    enough = len(history.workers) >= ENOUGH_PLACES or history.workers >= set(workers)
    return enough and nodes >= set(map(_node, workers))


def _node(address: str) -> str:
    return address.rpartition(":")[0]
