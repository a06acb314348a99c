"""The driver: keeps a bounded number of tiles in flight until the store has them all."""

import logging
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue

from distributed import Client, Future, KilledWorker

from bagsim.errors import BagsimError
from bagsim.patience import span
from bagsim.study.running import setbacks
from bagsim.study.running.setbacks import Setbacks
from bagsim.study.running.tasks import WorkerFault, run_tile, ticket
from bagsim.study.store import Store, lock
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
    tend: Tend,
    progress: Callable[[int, int], None],
) -> None:
    """Run the pending tiles, then any that the store turns out not to hold after all."""
    total = store.tiles
    lock.note_done(store.path, total - len(pending))
    with _in_background(tend) as upkeep:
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
def _in_background(tend: Tend) -> Iterator[Tend]:
    """Tiles are handed out while SLURM takes its time to answer. Errors come with the next call."""
    with ThreadPoolExecutor(1) as thread:
        latest = thread.submit(lambda: None)

        def upkeep(left: int) -> None:
            nonlocal latest
            if latest.done():
                latest.result()
                latest = thread.submit(tend, left)

        yield upkeep


def _still_pending(store: Store, reported: list[Tile], upkeep: Tend) -> list[Tile]:
    """A worker's word is trusted for as long as a network file system may hide what it wrote."""
    pending, names = store.pending(), {tile.name for tile in reported}
    hidden = [tile for tile in pending if tile.name in names]
    if hidden:
        log.warning(
            "%d finished tiles are not yet visible here. Waiting up to %s for the file system.",
            len(hidden),
            span(setbacks.ABSENCE_SECONDS),
        )
    deadline = time.monotonic() + setbacks.ABSENCE_SECONDS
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
        self._setbacks = Setbacks()
        self._saved = 0  # runs in the drafts of the flying tiles
        self._threads: dict[str, int] = {}  # by worker
        self._headway_at = self._remind_at = time.monotonic()

    def fly(self, tiles: list[Tile], upkeep: Tend, report: Callable[[int], None]) -> None:
        waiting, room, next_look = deque(tiles), 0, 0.0
        try:
            while left := len(waiting) + len(self._flying) + len(self._setbacks):
                report(left)
                if time.monotonic() >= next_look:
                    upkeep(left)
                    self._look()
                    room, next_look = 2 * sum(self._threads.values()) + 8, time.monotonic() + TICK
                for tile in self._setbacks.due():
                    self._submit([tile], self._setbacks.better_workers(tile, self._threads))
                free = min(len(waiting), room - len(self._flying) - len(self._setbacks))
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
            *zip(*(ticket(self._store, tile) for tile in tiles), strict=True),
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
            self._setbacks.note_death(tile, int(self._store.draft(tile).runs.sum()))
        except WorkerFault as fault:
            self._setbacks.note_fault(tile, fault, self._threads)
        finally:
            future.release()

    def _look(self) -> None:
        lock.confirm(self._store.path)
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
                span(now - self._headway_at),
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
