"""Bagging one sample on the cores of this machine."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from queue import SimpleQueue
from traceback import extract_tb
from typing import TypeVar

import numpy as np

from bagsim.analysis.draws import Resampling
from bagsim.analysis.tallies import Tally, Voter, warm_up
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose
from bagsim.discovery.engine import Batch, Method
from bagsim.errors import BagsimError

Outcome = TypeVar("Outcome", Batch, Tally)
OnProgress = Callable[[int, int], None]  # hears the replicas done, and their total

SHARE_SECONDS = 0.25  # of the replicas that a worker takes at a time
WORTH_PROCESSES = 10.0  # seconds of work, against the few that it takes to start them


@dataclass(frozen=True)
class Job:
    method: Method
    windows: Windows
    resampling: Resampling
    alphas: Sequence[float]
    replicas: int
    seed: np.random.SeedSequence

    def voter(self, stop: np.ndarray) -> Voter:
        return Voter(self.method, self.windows, self.seed, stop)


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def bag(job: Job, workers: int, progress: OnProgress) -> tuple[Batch, Tally | None]:
    """The base graphs and the replicas' votes. Raises the first failure."""
    if choose(job.method, job.windows.graph_shape).engine.releases_gil:
        return _bag_on_threads(job, workers, progress)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # faster at these sizes, and the same result for any `workers`
        return _bag_on_processes(job, workers, progress)


def _bag_on_threads(job: Job, workers: int, progress: OnProgress) -> tuple[Batch, Tally | None]:
    """Kernels release the GIL. This thread only waits, so that it hears Ctrl-C."""
    _load_kernels(job.method.name, job.method.test, job.resampling.resampling)
    progress(0, job.replicas)
    stop = np.zeros(1, bool)
    idle: SimpleQueue[Voter] = SimpleQueue()
    first = job.voter(stop)
    idle.put(first)

    def vote(share: range) -> tuple[int, Tally]:
        voter = idle.get()
        try:
            return len(share), voter.vote(job.resampling, share, job.alphas)
        finally:
            idle.put(voter)

    def tallies(shares: Iterator[range]) -> Iterator[tuple[int, Tally]]:
        waiting = [pool.submit(vote, share) for share in islice(shares, 2 * workers)]
        while waiting:
            yield waiting.pop(0).result()
            waiting += [pool.submit(vote, share) for share in islice(shares, 1)]

    with ThreadPoolExecutor(workers) as pool:
        try:
            base = _sound(pool.submit(first.base, job.alphas).result())
            for _ in range(min(workers, job.replicas) - 1):
                idle.put(job.voter(stop))
            shares = _shares(job.replicas, workers, base.seconds.sum())
            return base, _total(tallies(shares), job.replicas, progress)
        finally:
            stop[0] = True


@cache
def _load_kernels(method: str, test: str, resampling: str) -> None:
    """Compile on this thread if need be: Ctrl-C would have to wait for another to finish."""
    warm_up(Method(method, test), Resampling.checked({"resampling": resampling}))


def _bag_on_processes(job: Job, workers: int, progress: OnProgress) -> tuple[Batch, Tally | None]:
    """Methods written in Python hold the GIL, so they need processes."""
    from joblib import Parallel, delayed, parallel_config

    progress(0, job.replicas)
    began = time.perf_counter()
    base = _sound(job.voter(np.zeros(1, bool)).base(job.alphas))
    seconds = time.perf_counter() - began
    if seconds * job.replicas < WORTH_PROCESSES:
        workers = 1
    tasks = map(delayed(partial(_vote_alone, job)), _shares(job.replicas, workers, seconds))
    with parallel_config(backend="loky", inner_max_num_threads=1):
        tallies = Parallel(workers, return_as="generator")(tasks)
        return base, _total(tallies, job.replicas, progress)


def _vote_alone(job: Job, share: range) -> tuple[int, Tally]:
    return len(share), job.voter(np.zeros(1, bool)).vote(job.resampling, share, job.alphas)


def _shares(replicas: int, workers: int, seconds_each: float) -> Iterator[range]:
    """Runs of replicas that shrink towards the end, so that the workers finish together."""
    most = max(1, int(SHARE_SECONDS / max(seconds_each, 1e-6)))
    fewest = max(1, most // 50)
    first = 0
    while first < replicas:
        size = min(most, max(fewest, (replicas - first) // (2 * workers - 1)), replicas - first)
        yield range(first, first + size)
        first += size


def _total(
    tallies: Iterable[tuple[int, Tally]], replicas: int, progress: OnProgress
) -> Tally | None:
    total, done = None, 0
    for count, tally in tallies:
        _sound(tally)
        total = tally if total is None else total + tally
        done += count
        progress(done, replicas)
    return total


def _sound(result: Outcome) -> Outcome:
    for failure in result.failures.values():
        if isinstance(failure, BagsimError):
            raise failure
        where = [f" ({at.filename}, line {at.lineno})" for at in extract_tb(failure.__traceback__)]
        raise BagsimError(
            f"The base method raised {type(failure).__name__}: {failure}{''.join(where[-1:])}"
        ) from failure
    return result
