"""Hand out tiles to Dask workers until the store has them all, and retry those that fail."""

import heapq
import itertools
import logging
import random
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from distributed import Client, Future, KilledWorker

from bagsim.errors import BagsimError
from bagsim.retry import LONGEST_PAUSE, Throttle, format_seconds
from bagsim.study.running.tasks import StoreNotVisible, WorkerFault
from bagsim.study.store import files, lock

log = logging.getLogger("bagsim")

ROUNDS = 3  # for the planned tiles, those found damaged, and those that never became visible
TICK = 1.0  # seconds between two checks of the cluster
BATCH_SECONDS = 5e-4  # for each worker: finished tiles collect this long, to be replaced together
STALL_SECONDS = 900.0  # without a finished tile, before the log says so
ABSENCE_SECONDS = 75.0  # NFS remembers for up to a minute that a file was missing

MOST_DEATHS = 4  # of workers on one tile. Before each, Dask itself has tried several workers.
FEWEST_TRIES = 5  # of a tile that meets faults, however long each takes
ENOUGH_PLACES = 3  # workers or nodes with a fault, to believe that all have it
NOTICE_SECONDS = 60.0  # between two log messages about faults
CANDIDATES = 8  # workers that are proposed for another try

Maintain = Callable[[int], None]  # see `cluster.Workers`
Tile = Any  # a unit of `Work`, with a `name`


class Work(Protocol):
    """Tiles that workers write to a locked store: those of an experiment, or of many series."""

    @property
    def path(self) -> Path: ...

    @property
    def tiles(self) -> int: ...

    @property
    def function(self) -> Callable[..., None]:
        """What a worker calls with a tile's `arguments`."""

    def arguments(self, tile: Tile) -> tuple[object, ...]: ...

    def pending(self) -> list[Tile]: ...

    def is_done(self, tile: Tile) -> bool: ...

    def saved_runs(self, tile: Tile) -> int:
        """Return how much of an unfinished tile is safe in its draft."""


def drive(
    store: Work,
    pending: list[Tile],
    client: Client,
    maintain: Maintain,
    progress: Callable[[int, int], None],
) -> None:
    """Run the pending tiles, then any that the store turns out not to hold after all.

    `maintain` is called with the number of tiles left, and `progress` with those done and in all.
    """
    total = store.tiles
    lock.note_done(store.path, total - len(pending))
    with _in_background(maintain) as maintain:
        for _ in range(ROUNDS):
            _Round(store, client).run(pending, maintain, lambda left: progress(total - left, total))
            maintain(1)  # the other workers need not wait while every checksum is read
            if not (pending := _still_pending(store, pending, maintain)):
                return
    raise BagsimError(
        f"Workers keep finishing {len(pending)} tiles that the driver cannot read back. "
        f"Check the file system that holds {store.path}."
    )


@contextmanager
def _in_background(maintain: Maintain) -> Iterator[Maintain]:
    """Yield a `maintain` that returns at once, so that tiles go out while SLURM is slow to answer.

    An error is raised by the next call.
    """
    with ThreadPoolExecutor(1) as thread:
        latest = thread.submit(lambda: None)

        def start(left: int) -> None:
            nonlocal latest
            if latest.done():
                latest.result()
                latest = thread.submit(maintain, left)

        yield start


def _still_pending(store: Work, finished: list[Tile], maintain: Maintain) -> list[Tile]:
    """Return the pending tiles, once a network file system has had time to show the `finished`."""
    pending, names = store.pending(), {tile.name for tile in finished}
    if hidden := [tile for tile in pending if tile.name in names]:
        waiting = f"Waiting up to {format_seconds(ABSENCE_SECONDS)} for the file system."
        log.warning("%d finished tiles are not yet visible here. %s", len(hidden), waiting)
    deadline = time.monotonic() + ABSENCE_SECONDS
    while hidden and time.monotonic() < deadline:
        maintain(1)
        time.sleep(TICK)
        hidden = [tile for tile in hidden if not store.is_done(tile)]
    return hidden + [tile for tile in pending if tile.name not in names]


class _Round:
    """One pass over a list of tiles. Each worker gets one to compute and one to follow it."""

    def __init__(self, store: Work, client: Client) -> None:
        self._store, self._client, self._retries = store, client, RetryQueue()
        self._submitted: dict[Future, Tile] = {}
        self._ended: SimpleQueue[Future] = SimpleQueue()
        self._threads: dict[str, int] = {}  # by worker
        self._saved_runs = 0  # in the drafts of the submitted tiles
        self._progress_at, self._stall_notices = time.monotonic(), Throttle(STALL_SECONDS)

    def run(self, tiles: list[Tile], maintain: Maintain, report: Callable[[int], None]) -> None:
        waiting, ticks = deque(tiles), Throttle(TICK)
        try:
            while left := len(waiting) + len(self._submitted) + len(self._retries):
                report(left)
                if ticks.ready():
                    maintain(left)
                    self._check_cluster()
                    room = 2 * sum(self._threads.values()) + 8
                for tile in self._retries.due():
                    self._submit([tile], self._retries.better_workers(tile, self._threads))
                if (
                    free := min(len(waiting), room - len(self._submitted) - len(self._retries))
                ) > 0:
                    self._submit([waiting.popleft() for _ in range(free)], [])
                with suppress(Empty):
                    self._collect(self._ended.get(timeout=TICK / 4))
                    time.sleep(min(len(self._threads) * BATCH_SECONDS, TICK))
                    while True:
                        self._collect(self._ended.get_nowait())
            report(0)
        finally:
            for future in self._submitted:
                future.release()

    def _submit(self, tiles: list[Tile], preferred: list[str]) -> None:
        """Submit tiles as one graph, since each graph waits for several turns of the scheduler."""
        futures = self._client.map(
            self._store.function,
            *zip(*map(self._store.arguments, tiles), strict=True),
            key=[f"tile-{uuid.uuid4().hex}" for _ in tiles],
            workers=preferred or None,
            allow_other_workers=bool(preferred),
        )
        for future, tile in zip(futures, tiles, strict=True):
            self._submitted[future] = tile
            future.add_done_callback(self._ended.put)

    def _collect(self, future: Future) -> None:
        """Take in a task that has ended. Raise what it raised, unless another try may do better."""
        tile = self._submitted.pop(future)
        try:
            if future.status == "finished":
                self._progress_at = time.monotonic()
            else:
                future.result()
        except (KilledWorker, CancelledError):
            self._check_scheduler()
            self._retries.add_after_death(tile, self._store.saved_runs(tile))
        except WorkerFault as fault:
            self._retries.add_after_fault(tile, fault, self._threads)
        finally:
            future.release()

    def _check_cluster(self) -> None:
        """Count the workers. Raise if the lock or the scheduler is lost, and report a stall."""
        lock.check_still_held(self._store.path)
        self._check_scheduler()
        with suppress(OSError):  # if the scheduler has gone, the next check says so
            self._threads = self._client.nthreads()
        if not self._threads:  # `maintain` explains that wait
            self._progress_at = time.monotonic()
        stalled = time.monotonic() - self._progress_at
        if stalled > STALL_SECONDS and self._stall_notices.ready() and not self._drafts_grew():
            log.warning(
                f"No tile has finished for {format_seconds(stalled)}, on {len(self._threads)} "
                "workers. Unless `bagsim plan` expects tiles that long, check their nodes and the "
                "store's file system."
            )

    def _drafts_grew(self) -> bool:
        """Return whether drafts have grown since the last call. A huge run's tiles take hours."""
        saved = sum(map(self._store.saved_runs, self._submitted.values()))
        before, self._saved_runs = self._saved_runs, saved
        return self._saved_runs != before

    def _check_scheduler(self) -> None:
        if self._client.status != "running":
            raise BagsimError(
                "The scheduler is gone. Finished tiles are safe: run again to resume."
            )


class RetryQueue:
    """The failed tiles that wait for another try. Adding one raises if it keeps failing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._order = clock, itertools.count()
        self._heap: list[tuple[float, int, Tile]] = []  # by the time of the next try
        self._deaths, self._saved_runs = Counter[str](), Counter[str]()  # by tile name
        self._faults: dict[str, list[tuple[float, str]]] = {}  # when, and on which worker
        self._notices, self._unreported = Throttle(NOTICE_SECONDS, clock=clock), 0

    def __len__(self) -> int:
        return len(self._heap)

    def add_after_death(self, tile: Tile, saved_runs: int = 0) -> None:
        """Add a tile whose worker died. Deaths count only while the runs in its draft stay put."""
        if saved_runs > self._saved_runs[tile.name]:
            self._saved_runs[tile.name], self._deaths[tile.name] = saved_runs, 0
        self._deaths[tile.name] += 1
        if self._deaths[tile.name] >= MOST_DEATHS:
            raise BagsimError(
                f"Workers keep dying on tile {tile.name}. They may need more memory or wall time; "
                "`bagsim plan` gives an estimate. Finished tiles are safe."
            )
        heapq.heappush(self._heap, (self._clock(), next(self._order), tile))

    def add_after_fault(self, tile: Tile, fault: WorkerFault, workers: Collection[str]) -> None:
        """Add a tile that met a fault, with exponential backoff. `workers` are all that exist."""
        (history := self._faults.setdefault(tile.name, [])).append((self._clock(), fault.worker))
        tries, lasted = len(history), self._clock() - history[0][0]
        hidden = isinstance(fault, StoreNotVisible)
        limit = ABSENCE_SECONDS if hidden else files.RETRY_SECONDS
        if lasted >= limit and tries >= FEWEST_TRIES and _is_widespread(self._tried(tile), workers):
            what = f"Tile {tile.name} has failed {tries} times in {format_seconds(lasted)}"
            raise BagsimError(str(fault)) if hidden else files.outage_error(what, fault)
        self._report(tile, fault)
        pause = min(0.1 * 2 ** min(tries, 20), LONGEST_PAUSE, limit / 4)
        heapq.heappush(self._heap, (self._clock() + pause, next(self._order), tile))

    def due(self) -> Iterator[Tile]:
        """Remove and yield the tiles whose pause is over."""
        while self._heap and self._heap[0][0] <= self._clock():
            yield heapq.heappop(self._heap)[-1]

    def better_workers(self, tile: Tile, workers: Collection[str]) -> list[str]:
        """Return some workers on nodes where the tile has met no fault, or else any new to it."""
        if not (tried := self._tried(tile)):
            return []
        fresh, nodes = [worker for worker in workers if worker not in tried], set(map(_node, tried))
        fresh = [worker for worker in fresh if _node(worker) not in nodes] or fresh
        return random.sample(fresh, min(len(fresh), CANDIDATES))

    def _tried(self, tile: Tile) -> set[str]:
        return {worker for _, worker in self._faults.get(tile.name, ())}

    def _report(self, tile: Tile, fault: WorkerFault) -> None:
        """Log at most one line a minute, though thousands of workers meet the same outage."""
        if not self._notices.ready():
            self._unreported += 1
            return
        more = f" So were {self._unreported:,} since the last notice." if self._unreported else ""
        log.warning("%s Tile %s is tried again.%s", fault, tile.name, more)
        self._unreported = 0


def _is_widespread(tried: set[str], workers: Collection[str]) -> bool:
    """Return whether a fault was met in enough places that no other worker is likely to escape."""
    nodes = set(map(_node, tried))
    enough = len(tried) >= ENOUGH_PLACES or tried >= set(workers)
    return len(nodes) >= ENOUGH_PLACES or (enough and nodes >= set(map(_node, workers)))


def _node(address: str) -> str:
    return address.rpartition(":")[0]
