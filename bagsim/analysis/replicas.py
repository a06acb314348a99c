"""Run the base method on a sample and on its replicas: on this thread, or on several cores."""

import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice
from queue import SimpleQueue
from traceback import extract_tb
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from bagsim.analysis.aggregation import aggregate
from bagsim.analysis.coefficients import Fits, fit_graphs
from bagsim.analysis.draws import chain_seeds, replica_seeds
from bagsim.analysis.spec import Spec
from bagsim.analysis.tallies import TALLIES, Replicas, Totals, count_votes
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose
from bagsim.discovery.engine import Batch
from bagsim.discovery.guards import guarded_engine
from bagsim.discovery.independence import PARCORR
from bagsim.errors import BagsimError

if TYPE_CHECKING:
    from bagsim.analysis.filling import Filler

Outcome = TypeVar("Outcome", Batch, Totals, "Findings")
OnProgress = Callable[[int, int], None]  # is called with the replicas done, and their total

BATCH_BYTES = 4 << 20  # of the graphs and weights of one call of an engine
TASK_SECONDS = 0.25  # of the replicas that a worker takes at a time
WORTH_PROCESSES = 10.0  # seconds of work, against the few that it takes to start them
# ParCorr on so many nodes, and windows over all runs, takes less time than starting a thread.
SMALL_NODES, SMALL_WINDOWS = 12, 20_000


class Sample(NamedTuple):
    """A series that is ready to be analysed."""

    windows: Windows
    names: tuple[str, ...]  # of the variables
    seed: np.random.SeedSequence  # every replica and twin follows from it


@dataclass(frozen=True)
class Execution:
    """Where the replicas run. It never changes what they find.

    With `workers`, they run on that many cores, and the first failure is raised. Without, they run
    on the calling thread, and a failure is recorded under its α while the other α values go on.
    The user's code then runs in a child process, so that a crash is such a failure too.
    """

    workers: int | None = None
    progress: OnProgress = lambda done, total: None  # only with `workers`
    # Without `workers`: the engine raises `Stopped` soon after another thread sets stop[0].
    stop: np.ndarray = field(default_factory=lambda: np.zeros(1, bool))


@dataclass(frozen=True)
class Findings:
    """What an analysis found."""

    spec: Spec  # with the α that was chosen, if one was
    base: Batch | None  # the graphs of the sample itself; None if they were not asked for
    totals: Totals | None  # None without replicas
    # With dims (alpha, cause, effect, lag): a method's own `score`, and the twins' `probability`.
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    # Twins add these.
    attrs: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def base_graphs(self) -> np.ndarray:
        """Coded, with dims (alpha, cause, effect, lag)."""
        assert self.base
        return self.base.graphs[0]

    @property
    def failures(self) -> dict[int, Exception]:
        """Why an α has no result, by its position."""
        parts = (part.failures for part in (self.totals, self.base) if part)
        return {a: error for failures in parts for a, error in failures.items()}

    def filled(self, windows: Windows) -> Windows:
        """Return the sample's windows, with drawn values in any gaps that they touch."""
        series = self.base.filled if self.base else None
        return windows if series is None else replace(windows, series=series)

    def raise_failure(self) -> None:
        _unless_failed(self)


def filler_of(sample: Sample, spec: Spec, stop: np.ndarray) -> "Filler | None":
    """Return what fills the sample's gaps, or None if the spec fills none or there are none."""
    if not spec.fills_gaps:
        return None
    from bagsim.analysis.filling import Filler, gaps_within  # it loads the sampler

    method = spec.base_method(sample.names)
    return (
        Filler(sample.windows, method, sample.seed, stop) if gaps_within(sample.windows) else None
    )


class Voter:
    """The base method, set up for one sample and one thread."""

    def __init__(
        self, sample: Sample, spec: Spec, stop: np.ndarray, in_study: bool = False
    ) -> None:
        method = spec.base_method(sample.names)
        self._sample, self._spec, self._method = sample, spec, method
        self._choice = choose(method, sample.windows.graph_shape)
        self._new_engine = lambda windows: guarded_engine(method, windows, stop, in_study)
        self._filler = filler_of(sample, spec, stop)
        if not self._filler:  # then one engine serves all replicas
            self._engine = self._new_engine(sample.windows)

    def base(self) -> Batch:
        """Return the graphs of the sample as it is. Of a posterior, its first chain's vote."""
        if length := self._spec.chain_length:
            weights = np.ones((length, len(self._sample.windows)), np.int32)
            batch = self._engine(weights, self._spec.alphas, self._seeds(range(length)))
            votes = count_votes(batch.graphs, self._choice.method.edges)
            known = self._spec.base_method(self._sample.names).assumptions
            return replace(batch, graphs=aggregate("acyclic", votes, known)[None], drawn={})
        weights = np.ones((1, len(self._sample.windows)), np.int32)
        seeds = replica_seeds(self._sample.seed, range(-1, 0))
        if not self._filler:
            return self._engine(weights, self._spec.alphas, seeds)
        windows = self._filler.for_sample()
        batch = self._new_engine(windows)(weights, self._spec.alphas, seeds)
        return replace(batch, filled=windows.series)

    def vote(self, replicas: range) -> Totals:
        """Draw these replicas, find their graphs, and return the tallies."""
        windows, spec, edges = self._sample.windows, self._spec, self._choice.method.edges
        totals, draw = Totals.zeros(spec, windows.variables, edges), spec.draw(len(windows))
        step = self._batch_size()
        for first in range(0, len(replicas), step):
            live = [a for a in range(len(spec.alphas)) if a not in totals.failures]
            if not live:
                break
            seeds = self._seeds(replicas[first : first + step])
            weights = draw.weights(seeds)
            if self._filler:
                windows = self._filler.for_replica(replicas[first])
                self._engine = self._new_engine(windows)
            batch = self._engine(weights, [spec.alphas[a] for a in live], seeds)
            totals.seconds[live] += batch.seconds
            totals.degenerate[live] += batch.degenerate
            totals.failures.update({live[place]: why for place, why in batch.failures.items()})
            for place, a in enumerate(live):
                graphs = batch.graphs[:, place]
                scores = None if batch.scores is None else batch.scores[:, place]
                found = Replicas(graphs, weights, seeds, windows, spec, edges, batch.drawn, scores)
                for name, total in totals.tallies.items():
                    tally = TALLIES[name]
                    total[a] = (
                        0 if a in totals.failures else tally.add(total[a], tally.count(found))
                    )
                if spec.effects is not None and a not in totals.failures:
                    totals.fits.setdefault(a, []).append(self._fit(found, batch))
        return totals

    def _fit(self, found: Replicas, batch: Batch) -> Fits:
        windows, weights, spec = found.windows, found.weights, self._spec
        if batch.filled is not None:
            windows = replace(windows, series=batch.filled)
        if not (spec.chain_length or spec.draw(len(windows)).record.full_size):
            # The graphs are the replicas' own, but coefficients need a bootstrap's spread.
            weights = Spec(tau_max=spec.tau_max).draw(len(windows)).weights(found.seeds)
        known = self._method.known(windows.graph_shape)
        return fit_graphs(found.graphs, weights, found.seeds, windows, known, found.drawn)

    def _seeds(self, replicas: range) -> np.ndarray:
        seed, length = self._sample.seed, self._spec.chain_length
        return chain_seeds(seed, replicas, length) if length else replica_seeds(seed, replicas)

    def _batch_size(self) -> int:
        """Replicas at a time: enough to hide Python's overhead, few enough to keep memory flat."""
        if self._filler or not self._choice.engine.releases_gil:
            return 1
        windows = self._sample.windows
        graphs = len(self._spec.alphas) * math.prod(windows.graph_shape)
        return max(1, BATCH_BYTES // (graphs + 4 * len(windows)))


def run_replicas(
    sample: Sample, spec: Spec, execution: Execution, replicas: range, base: bool
) -> Findings:
    """Run the base method on these replicas and, with `base`, on the sample itself."""
    whole, totals = _run(sample, spec, execution, replicas, base)
    scores = {"score": whole.scores[0]} if whole and whole.scores is not None else {}
    return Findings(spec, whole, totals, scores)


def _run(
    sample: Sample, spec: Spec, execution: Execution, replicas: range, base: bool
) -> tuple[Batch | None, Totals | None]:
    if execution.workers is None:
        voter = Voter(sample, spec, execution.stop, in_study=True)
        return voter.base() if base else None, voter.vote(replicas) if replicas else None
    arguments = sample, spec, replicas, execution.workers, execution.progress
    choice = choose(spec.base_method(), sample.windows.graph_shape)
    if choice.engine.releases_gil:
        is_small = choice.test is PARCORR and _is_small(sample.windows, spec)
        is_brief = is_small and execution.workers == 1
        return _on_this_thread(*arguments) if is_brief else _on_threads(*arguments)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # faster at these sizes, and the same result for any `workers`
        return _on_processes(*arguments)


def usable_cpus() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warm_up(spec: Spec) -> None:
    """Compile or load what the method needs, on this thread, by running it on a tiny sample."""
    windows = Windows.of(np.random.default_rng(0).random((60, 2)), tau_max=1)
    if spec.fills_gaps:
        windows.series[30, 0] = np.nan
    plain = Spec(tau_max=1, method=spec.method, test=spec.test, engine=spec.engine)
    plain = replace(plain, test_options=spec.test_options, method_options=spec.method_options)
    plain = replace(plain, resampling=spec.resampling, gaps=spec.gaps)
    Voter(Sample(windows, (), np.random.SeedSequence(0)), plain, np.zeros(1, bool)).vote(range(1))


@cache
def _load_kernels(method: str, test: str, resampling: str, gaps: str) -> None:
    """Compile on this thread if need be: Ctrl-C would have to wait for another to finish."""
    warm_up(Spec(tau_max=1, method=method, test=test, resampling=resampling, gaps=gaps))


def _is_small(windows: Windows, spec: Spec) -> bool:
    runs = (1 + spec.replicas) * len(spec.alphas)
    nodes, draws = windows.variables * (windows.tau_max + 1), spec.chain_length or spec.fills_gaps
    return nodes <= SMALL_NODES and runs * len(windows) <= SMALL_WINDOWS and not draws


def _on_this_thread(
    sample: Sample, spec: Spec, replicas: range, workers: int, progress: OnProgress
) -> tuple[Batch, Totals | None]:
    progress(0, len(replicas))
    voter = Voter(sample, spec, np.zeros(1, bool))
    base = _unless_failed(voter.base())
    outcomes = [(len(replicas), voter.vote(replicas))] if replicas else []
    return base, _total(outcomes, len(replicas), progress)


def _on_threads(
    sample: Sample, spec: Spec, replicas: range, workers: int, progress: OnProgress
) -> tuple[Batch, Totals | None]:
    """Compiled engines release the GIL. This thread only waits, so that Ctrl-C reaches it."""
    _load_kernels(spec.method, spec.test, spec.resampling, spec.gaps)
    progress(0, len(replicas))
    stop = np.zeros(1, bool)
    free: SimpleQueue[Voter] = SimpleQueue()
    free.put(first := Voter(sample, spec, stop))

    def vote(task: range) -> tuple[int, Totals]:
        voter = free.get()
        try:
            return len(task), voter.vote(task)
        finally:
            free.put(voter)

    def outcomes(tasks: Iterator[range]) -> Iterator[tuple[int, Totals]]:
        waiting = [pool.submit(vote, task) for task in islice(tasks, 2 * workers)]
        while waiting:
            yield waiting.pop(0).result()
            waiting += [pool.submit(vote, task) for task in islice(tasks, 1)]

    with ThreadPoolExecutor(workers) as pool:
        try:
            base = _unless_failed(pool.submit(first.base).result())
            for _ in range(min(workers, len(replicas)) - 1):
                free.put(Voter(sample, spec, stop))
            tasks = _tasks(replicas, workers, base.seconds.sum(), spec.chain_length)
            return base, _total(outcomes(tasks), len(replicas), progress)
        finally:
            stop[0] = True


def _on_processes(
    sample: Sample, spec: Spec, replicas: range, workers: int, progress: OnProgress
) -> tuple[Batch, Totals | None]:
    """Methods written in Python hold the GIL, so they need processes."""
    from joblib import Parallel, delayed, parallel_config

    def vote(task: range) -> tuple[int, Totals]:
        return len(task), Voter(sample, spec, np.zeros(1, bool)).vote(task)

    progress(0, len(replicas))
    began = time.perf_counter()
    base = _unless_failed(Voter(sample, spec, np.zeros(1, bool)).base())
    seconds = time.perf_counter() - began
    if seconds * len(replicas) < WORTH_PROCESSES:
        workers = 1
    tasks = map(delayed(vote), _tasks(replicas, workers, seconds))
    with parallel_config(backend="loky", inner_max_num_threads=1):
        outcomes = Parallel(workers, return_as="generator")(tasks)
        return base, _total(outcomes, len(replicas), progress)


def _tasks(replicas: range, workers: int, seconds_each: float, chain: int = 0) -> Iterator[range]:
    """Cut the replicas into runs that shrink towards the end, so that workers finish together.

    Draws from a posterior are cut into their chains instead, which hold `chain` draws each.
    """
    most = max(1, int(TASK_SECONDS / max(seconds_each, 1e-6)))
    fewest = max(1, most // 50)
    while replicas:
        size = chain or min(most, max(fewest, len(replicas) // (2 * workers - 1)))
        yield replicas[:size]
        replicas = replicas[size:]


def _total(
    outcomes: Iterable[tuple[int, Totals]], replicas: int, progress: OnProgress
) -> Totals | None:
    total, done = None, 0
    for count, totals in outcomes:
        _unless_failed(totals)
        total = totals if total is None else total + totals
        done += count
        progress(done, replicas)
    return total


def _unless_failed(outcome: Outcome) -> Outcome:
    """Return it, or raise its first failure as a BagsimError."""
    for failure in outcome.failures.values():
        if isinstance(failure, BagsimError):
            raise failure
        where = [f" ({at.filename}, line {at.lineno})" for at in extract_tb(failure.__traceback__)]
        raise BagsimError(
            f"The base method raised {type(failure).__name__}: {failure}{''.join(where[-1:])}"
        ) from failure
    return outcome
