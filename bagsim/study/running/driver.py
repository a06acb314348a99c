"""The driver: keeps a bounded number of tiles in flight until the store has them all."""

import heapq
import itertools
import logging
import math
import random
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue

from distributed import Client, Future, KilledWorker

from bagsim.errors import BagsimError
from bagsim.retry import LONGEST_PAUSE, format_seconds
from bagsim.study.running.tasks import StoreNotVisible, WorkerFault, run_tile, task_arguments
from bagsim.study.store import Store, files, lock
from bagsim.study.tiling.tiles import Tile

log = logging.getLogger("bagsim")

ROUNDS = 3  # the planned tiles, those found damaged, and those that never showed up
TICK = 1.0  # seconds between looks at the cluster
GATHERING = 5e-4  # seconds for each worker, in which finished tiles gather to be replaced together
STALL_SECONDS = 900.0  # without a finished tile, before the driver says so

Tend = Callable[[int], None]


def drive(
    store: Store,
    pending: list[Tile],
    client: Client,
    maintain: Tend,
    progress: Callable[[int, int], None],
) -> None:
    """Run the pending tiles, then any that the store turns out not to hold after all."""
    total = store.tiles
    lock.note_done(store.path, total - len(pending))
    with _in_background(maintain) as upkeep:
        for _ in range(ROUNDS):
            _Flight(store, client).fly(pending, upkeep, lambda left: progress(total - left, total))
            upkeep(1)  # the other workers need not wait while every checksum is read
            if not (pending := _still_pending(store, pending, upkeep)):
                return
    raise BagsimError(
        f"Workers keep finishing {len(pending)} tiles that the driver cannot read back. "
        f"Check the file system that holds {store.path}."
    )


@contextmanager
def _in_background(maintain: Tend) -> Iterator[Tend]:
    """Tiles are handed out while SLURM takes its time to answer. Errors come with the next call."""
    with ThreadPoolExecutor(1) as thread:
        latest = thread.submit(lambda: None)

        def upkeep(left: int) -> None:
            nonlocal latest
            if latest.done():
                latest.result()
                latest = thread.submit(maintain, left)

        yield upkeep


def _still_pending(store: Store, reported: list[Tile], upkeep: Tend) -> list[Tile]:
    """A worker's word is trusted for as long as a network file system may hide what it wrote."""
    pending, names = store.pending(), {tile.name for tile in reported}
    hidden = [tile for tile in pending if tile.name in names]
    if hidden:
        log.warning(
            "%d finished tiles are not yet visible here. Waiting up to %s for the file system.",
            len(hidden),
            format_seconds(ABSENCE_SECONDS),
        )
    deadline = time.monotonic() + ABSENCE_SECONDS
    while hidden and time.monotonic() < deadline:
        upkeep(1)
        time.sleep(TICK)
        hidden = [tile for tile in hidden if not _holds(store, tile)]
    return hidden + [tile for tile in pending if tile.name not in names]


def _holds(store: Store, tile: Tile) -> bool:
    receipt = store.receipt(tile)
    return receipt is not None and receipt.models >= len(tile.models)


class _Flight:
    """One round of tiles. Each worker has one in hand and one to follow."""

    def __init__(self, store: Store, client: Client) -> None:
        self._store, self._client = store, client
        self._flying: dict[Future, Tile] = {}
        self._landed: SimpleQueue[Future] = SimpleQueue()
        self._retries = RetryQueue()
        self._saved = 0  # runs in the drafts of the flying tiles
        self._threads: dict[str, int] = {}  # by worker
        self._headway_at = self._remind_at = time.monotonic()

    def fly(self, tiles: list[Tile], upkeep: Tend, report: Callable[[int], None]) -> None:
        waiting, room, next_look = deque(tiles), 0, 0.0
        try:
            while left := len(waiting) + len(self._flying) + len(self._retries):
                report(left)
                if time.monotonic() >= next_look:
                    upkeep(left)
                    self._look()
                    room, next_look = 2 * sum(self._threads.values()) + 8, time.monotonic() + TICK
                for tile in self._retries.due():
                    self._submit([tile], self._retries.better_workers(tile, self._threads))
                free = min(len(waiting), room - len(self._flying) - len(self._retries))
                if free > 0:
                    self._submit([waiting.popleft() for _ in range(free)], [])
                with suppress(Empty):
                    self._land(self._landed.get(timeout=TICK / 4))
                    time.sleep(min(len(self._threads) * GATHERING, TICK))
                    while True:
                        self._land(self._landed.get_nowait())
            report(0)
        finally:
            for future in self._flying:
                future.release()

    def _submit(self, tiles: list[Tile], better: list[str]) -> None:
        """As one graph: each graph waits for several turns of a busy scheduler's loop."""
        futures = self._client.map(
            run_tile,
            *zip(*(task_arguments(self._store, tile) for tile in tiles), strict=True),
            key=[f"tile-{uuid.uuid4().hex}" for _ in tiles],
            workers=better or None,
            allow_other_workers=bool(better),
        )
        for future, tile in zip(futures, tiles, strict=True):
            self._flying[future] = tile
            future.add_done_callback(self._landed.put)

    def _land(self, future: Future) -> None:
        """Raises what the task raised, unless another try may go better."""
        tile = self._flying.pop(future)
        try:
            if future.status == "finished":
                self._headway_at = time.monotonic()
            else:
                future.result()
        except (KilledWorker, CancelledError):
            self._check_scheduler()
            self._retries.add_after_death(tile, int(self._store.draft(tile).runs.sum()))
        except WorkerFault as fault:
            self._retries.add_after_fault(tile, fault, self._threads)
        finally:
            future.release()

    def _look(self) -> None:
        lock.check_still_held(self._store.path)
        self._check_scheduler()
        with suppress(OSError):  # if the scheduler has gone, the next look says so
            self._threads = self._client.nthreads()
        now = time.monotonic()
        if not self._threads:  # whoever brings the workers explains that wait
            self._headway_at = now
        if now > max(self._headway_at, self._remind_at) + STALL_SECONDS:
            self._remind_at = now
            if self._drafts_advanced():
                return
            log.warning(
                "No tile has finished for %s, on %d workers. Unless `bagsim plan` expects tiles "
                "that long, check their nodes and the store's file system.",
                format_seconds(now - self._headway_at),
                len(self._threads),
            )

    def _drafts_advanced(self) -> bool:
        """Since the last look. The tiles of a huge run take hours, and are saved as they go."""
        drafts = (self._store.drafts.read(tile) for tile in self._flying.values())
        before, self._saved = self._saved, sum(int(one.runs.sum()) for one in drafts if one)
        return self._saved != before

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise BagsimError(
                "The scheduler is gone. Finished tiles are safe: run again to resume."
            )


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


class RetryQueue:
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

    def add_after_death(self, tile: Tile, saved: int = 0) -> None:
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

    def add_after_fault(self, tile: Tile, fault: WorkerFault, workers: Collection[str]) -> None:
        history = self._faults.setdefault(tile.name, _History(self._clock()))
        history.tries += 1
        history.workers.add(fault.worker)
        unseen = isinstance(fault, StoreNotVisible)
        patience = ABSENCE_SECONDS if unseen else files.RETRY_SECONDS
        lasted = self._clock() - history.since
        if lasted >= patience and history.tries >= FEWEST_TRIES and _widespread(history, workers):
            what = f"Tile {tile.name} has failed {history.tries} times in {format_seconds(lasted)}"
            raise BagsimError(str(fault)) if unseen else files.lasting(what, fault)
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
