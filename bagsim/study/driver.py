"""The driver: keeps a bounded number of tiles in flight until the store has them all."""

import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from queue import Empty, SimpleQueue

from distributed import Client, Future, KilledWorker

from bagsim.errors import BagsimError
from bagsim.study.store import Store
from bagsim.study.tasks import run_tile, ticket
from bagsim.study.tiles import Tile

ATTEMPTS = 4  # of one tile, each of which Dask itself tries on several workers
TICK = 1.0  # seconds between looks at the cluster


def drive(
    store: Store,
    pending: list[Tile],
    client: Client,
    tend: Callable[[int], None],
    progress: Callable[[int, int], None],
) -> None:
    """Run the pending tiles, then any that the store turns out not to hold after all."""
    total = store.tiles
    for _ in range(ATTEMPTS):
        _fan_out(store, pending, client, tend, lambda left: progress(total - left, total))
        if not (pending := store.pending()):
            return
    raise BagsimError(
        f"Workers keep finishing {len(pending)} tiles that the driver cannot read back. "
        f"Check the file system that holds {store.path}."
    )


def _fan_out(
    store: Store,
    pending: list[Tile],
    client: Client,
    tend: Callable[[int], None],
    report: Callable[[int], None],
) -> None:
    waiting, deaths = deque(pending), Counter[str]()
    flying: dict[Future, Tile] = {}
    landed: SimpleQueue[Future] = SimpleQueue()
    room, next_look = 0, 0.0
    try:
        while left := len(waiting) + len(flying):
            report(left)
            if time.monotonic() >= next_look:
                tend(left)
                room, next_look = 2 * _threads(client) + 8, time.monotonic() + TICK
            while waiting and len(flying) < room:
                tile = waiting.popleft()
                key = f"tile-{uuid.uuid4().hex}"
                future = client.submit(run_tile, *ticket(store, tile), key=key)
                flying[future] = tile
                future.add_done_callback(landed.put)
            try:
                future = landed.get(timeout=TICK)
            except Empty:
                continue
            tile = flying.pop(future)
            if _worker_died(future, tile, deaths):
                waiting.append(tile)
            future.release()
        report(0)
    finally:
        for future in flying:
            future.release()


def _threads(client: Client) -> int:
    if client.status != "running":
        raise BagsimError("The scheduler is gone. Finished tiles are safe: run again to resume.")
    return sum(client.nthreads().values())


def _worker_died(future: Future, tile: Tile, deaths: Counter[str]) -> bool:
    """Whether the tile should run again. Raises what the task raised."""
    if future.status == "finished":
        return False
    try:
        future.result()
    except (KilledWorker, CancelledError):
        deaths[tile.name] += 1
        if deaths[tile.name] >= ATTEMPTS:
            raise BagsimError(
                f"Workers keep dying on tile {tile.name}. They may need more memory or wall time; "
                "`bagsim plan` gives an estimate. Finished tiles are safe."
            ) from None
        return True
    return False
