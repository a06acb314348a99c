"""Time a short sample of an experiment, and cut its work into tiles of similar cost.

The sample also compiles the kernels and tries a plug-in, once, before any worker starts.
"""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from bagsim import isolation
from bagsim.analysis.analyse import analyse
from bagsim.analysis.checks import check_sample, reads_rows_as_time
from bagsim.analysis.replicas import Execution, Sample, warm_up
from bagsim.discovery.dispatch import alpha_warnings, check_method, choose
from bagsim.discovery.memory import fitting_workers, worker_bytes
from bagsim.errors import BagsimWarning, InputError
from bagsim.jit.control import Stopped
from bagsim.models.family import SampleError
from bagsim.study.experiment import LONGEST_SEGMENT, Experiment, Setting, unused_key_warnings
from bagsim.study.experiment.source import Simulated
from bagsim.study.tiling import layout
from bagsim.study.tiling.tiles import Box, Cut, missing_boxes, split_evenly

Result = TypeVar("Result")

MODELS_WANTED = 32  # costs differ much between models, so many models beat many replicas
MOST_RESTARTED = 4  # models whose time includes the start of a process, before they must serve


@dataclass(frozen=True)
class Cost:
    """The mean seconds that each step of a setting takes on one core."""

    model: float  # to draw one
    truth: float  # for its true graph
    sample: float  # to simulate one
    base: float  # at all α values
    replica: float
    cut_short: bool = False  # not one model was finished, so these are lower bounds


def sample_cost(setting: Setting, seconds: float, limit: float) -> Cost:
    """Time models for about `seconds`, and break off a run at `limit`."""
    # CPU time does not count a busy machine's other work, but a plug-in may wait for a program.
    users = choose(setting.method).runs_users_code
    clock = time.perf_counter if users or setting.source.users else time.process_time
    sampler = _Sampler(setting, clock, np.zeros(1, bool))
    if not users:
        warm_up(setting.spec)  # so that the sample does not time the loading
    # A compiled kernel cannot be interrupted by Ctrl-C, so it runs on another thread.
    with threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        try:
            end, sample = clock() + limit, pool.submit(sampler.sample, seconds)
            while wait([sample], timeout=0.1).not_done:
                sampler.stop.fill(clock() > end)
            return sample.result()
        finally:
            sampler.stop.fill(True)


def _spread(models: int) -> list[int]:
    """Return the first model, then others at random, since an index may list them by size."""
    others = np.random.default_rng(0).permutation(min(models, 10_000) - 1)
    return [0, *(others[: 2 * MODELS_WANTED - 1] + 1).tolist()]


@dataclass(frozen=True)
class _Sampler:
    setting: Setting
    clock: Callable[[], float]
    stop: np.ndarray

    def sample(self, seconds: float) -> Cost:
        began, errors = self.clock(), []
        costs, restarted = list[list[float]](), list[list[float]]()
        with suppress(Stopped):
            if choose(self.setting.method).runs_users_code:
                self._try_plugin()
                began = self.clock()
            for model in _spread(self.setting.source.models):
                children = isolation.children_started()
                try:
                    cost = self._one_model(model, seconds / MODELS_WANTED)
                    (costs if isolation.children_started() == children else restarted).append(cost)
                except SampleError as error:
                    errors.append(error)
                if (costs or len(restarted) >= MOST_RESTARTED) and self.clock() - began > seconds:
                    break
        costs = costs or restarted
        if not costs and not self.stop[0]:
            raise InputError(f"Every sample that was tried failed. {errors[0]}") from errors[0]
        if not costs:
            spent = self.clock() - began
            return Cost(0, 0, 0, spent / 2, spent / 2, cut_short=True)
        # The first model also pays for tables that the others find ready.
        return Cost(*np.mean(costs[1:] if len(costs) > 2 else costs, axis=0).tolist())

    def _try_plugin(self) -> None:
        """Run it once, so that its start is not timed, and warn if it does not suit bagging."""
        with suppress(SampleError):
            sample, spec = self.setting.sample(0), self.setting.spec
            once = replace(spec, alpha=spec.alphas[0], probability=False)
            analyse(sample, once, Execution(stop=self.stop), replicas=range(0))
            for text in reads_rows_as_time(sample, spec, Execution(stop=self.stop)):
                warnings.warn(text, BagsimWarning, stacklevel=1)

    def _one_model(self, index: int, seconds: float) -> list[float]:
        setting, alphas = self.setting, range(len(self.setting.alphas))
        drawing, _ = self._timed(setting.source.load_afresh, index, setting.spec.tau_max)
        truth, _ = self._timed(setting.source.truth, index, setting.spec.tau_max)
        sampling, sample = self._timed(setting.sample, index)

        def each(replicas: int) -> float:
            spent, findings = self._timed(
                setting.analyse, sample, alphas, range(replicas), self.stop
            )
            for failure in findings.failures.values():
                if isinstance(failure, InputError):  # a plug-in that breaks its contract
                    raise failure
            return spent / max(replicas, 1)

        replica = base = each(0)  # the best guess, should the sample be broken off here
        with suppress(Stopped):
            # A replica may cost many times its sample, so a first one says how many fit the time.
            most = setting.spec.replicas
            first = most if setting.spec.needs_twins else min(most, setting.spec.chain_length or 1)
            replica = each(first) if most else 0.0
            count = min(most, int(seconds / max(replica, 1e-6)))
            replica = each(count) if count > first else replica
        return [drawing, truth, sampling, base, replica]

    def _timed(self, work: Callable[..., Result], *arguments: object) -> tuple[float, Result]:
        began = self.clock()
        result = work(*arguments)
        return self.clock() - began, result


PLAN_SECONDS = 8.0  # of sampling for an estimate; cutting tiles takes less
TILE_BYTES = 32 << 20
FEWEST_TILES = 32  # so that a small experiment still spreads over the workers
MANY_TILES = 2000  # beyond these tiles grow, since clusters ration files
SHORTEST_SECONDS, USUAL_SECONDS, LONGEST_SECONDS = 1.0, 10.0, 60.0
SHARING_TILES = 6  # α values share a replica's work, so they part only if it fills this many
LONGEST_SHARED_SECONDS = 180.0  # a replica's α values are one step, which a killed worker loses
# Past this many files tiles grow further, up to some hours. Workers save them as they go.
USUAL_FILES, LONGEST_SAVED_SECONDS = 80_000, 4 * 3600.0
MANY_FILES = 1_000_000  # a common quota
ROOM_FOR_MODELS = 50  # in a tile, so that a pilot's store can be raised without tiny tiles
TILE_OVERHEAD = 0.015  # seconds to write one with its receipt
WORKER_BYTES = 240e6  # Python with numba, scipy, Dask and the kernels loaded
FILE_BYTES = 4096  # the least that a file takes on disk
SUMMARY_FILES = 400
# Of the raw size, measured at 3 to 10 variables. Larger graphs are sparser and shrink more.
COMPRESSED = {"truth": 0.25, "base": 0.14, "bagged": 0.12}


@dataclass(frozen=True)
class Tiling:
    """An experiment cut into tiles, and the time, memory and disk space that they will take."""

    experiment: Experiment
    costs: list[Cost]  # by box
    boxes: list[Box]

    @property
    def tiles(self) -> int:
        return sum(map(len, self.boxes))

    @property
    def files(self) -> int:
        return count_files(self.boxes)

    def core_seconds(self, setting: Setting | None = None) -> float:
        pairs = zip(self.boxes, self.costs, strict=True)
        return sum(_box_seconds(b, cost) for b, cost in pairs if setting in (None, b.setting))

    @property
    def worker_bytes(self) -> float:
        def needed(box: Box) -> int:
            setting = box.setting
            tile = math.prod(box.cut[:4]) * layout.cell_bytes(box.part, setting)
            search = worker_bytes(
                setting.method, setting.graph_shape, setting.windows, box.cut.alphas
            )
            return 3 * tile + search

        return WORKER_BYTES + max(map(needed, self.boxes))

    @property
    def disk_bytes(self) -> float:
        data = sum(
            math.prod(box.extent) * layout.cell_bytes(box.part, box.setting) * COMPRESSED[box.part]
            for box in self.boxes
        )
        return data + FILE_BYTES * (self.files + SUMMARY_FILES)


def check_runnable(experiment: Experiment) -> None:
    """The checks that need more than the file: names that must import, sizes that must fit."""
    texts = [text for setting in experiment.settings for text in _checked(setting)]
    for text in dict.fromkeys([*unused_key_warnings(experiment), *texts]):
        warnings.warn(text, BagsimWarning, stacklevel=1)


def _checked(setting: Setting) -> Iterator[str]:
    method, alphas = setting.method, setting.spec.alphas

    def check(sample: Sample) -> list[str]:
        setting.check_fits(sample)
        return check_sample(sample, setting.spec)

    check_method(method)
    fitting_workers(method, setting.graph_shape, setting.windows, len(alphas), 1)
    yield from alpha_warnings(method, alphas)
    yield from setting.source.check(setting.spec.tau_max, check, setting.spec.keeps_gaps)


def count_files(boxes: Iterable[Box]) -> int:
    """Count the files of the tiles: a chunk of each array, and a receipt."""
    return sum(len(box) * (len(layout.arrays(box.part, box.setting)) + 1) for box in boxes)


def warn_of_many_files(boxes: Iterable[Box]) -> None:
    if (files := count_files(boxes)) > MANY_FILES:
        warnings.warn(
            f"The store will hold {files:,} files, which is more than many quotas allow. Lower "
            "models or replicas. A store that was raised from a pilot keeps its short tiles, so a "
            "fresh one has fewer, as has one without BAGSIM_TILE_SECONDS.",
            BagsimWarning,
            stacklevel=1,
        )


def plan_tiling(
    experiment: Experiment,
    seconds: float = 1.0,
    limit: float = LONGEST_SECONDS,
    boxes: list[Box] | None = None,
) -> Tiling:
    """Cut an experiment, or just these uncut `boxes`, into tiles after timing it for `seconds`.

    No setting is timed for longer than `limit`.
    """
    if boxes is None:
        check_runnable(experiment)
        boxes = missing_boxes(experiment)
    keys = [(box.setting.index, box.setting.alphas) for box in boxes]
    timed = {key: box.setting for key, box in zip(keys, boxes, strict=True)}
    costs = {key: sample_cost(one, seconds / len(timed), limit) for key, one in timed.items()}
    uncut = Tiling(experiment, [costs[key] for key in keys], boxes)
    aim = _tile_seconds(_cut_all(uncut, USUAL_SECONDS).core_seconds())
    fixed = os.environ.get("BAGSIM_TILE_SECONDS")
    plan = _cut_all(uncut, aim) if fixed else _with_few_files(uncut, aim)
    warn_of_many_files(plan.boxes)
    return plan


def _with_few_files(uncut: Tiling, seconds: float) -> Tiling:
    """Cut the boxes, and lengthen the tiles of those that have the most until files are few."""
    boxes, aims = _cut_all(uncut, seconds).boxes, [seconds] * len(uncut.boxes)
    while count_files(boxes) > USUAL_FILES:
        growing = [place for place, aim in enumerate(aims) if aim < LONGEST_SAVED_SECONDS]
        if not growing:
            break
        most = max(len(boxes[place]) for place in growing)
        for place in (place for place in growing if 2 * len(boxes[place]) > most):
            aims[place] = min(1.25 * aims[place], LONGEST_SAVED_SECONDS)
            box = uncut.boxes[place]
            boxes[place] = box.with_cut(_cut(box, uncut.costs[place], aims[place]))
    return replace(uncut, boxes=boxes)


def _tile_seconds(total: float) -> float:
    """Return how long a tile should take, given the `total` core-seconds of its experiment."""
    if not (text := os.environ.get("BAGSIM_TILE_SECONDS")):
        usual = min(max(USUAL_SECONDS, total / MANY_TILES), LONGEST_SECONDS)
        return min(usual, max(SHORTEST_SECONDS, total / FEWEST_TILES))
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"BAGSIM_TILE_SECONDS should be a positive number, not {text!r}.")


def _cut_all(uncut: Tiling, seconds: float) -> Tiling:
    pairs = zip(uncut.boxes, uncut.costs, strict=True)
    return replace(uncut, boxes=[box.with_cut(_cut(box, cost, seconds)) for box, cost in pairs])


def _cut(box: Box, cost: Cost, seconds: float) -> Cut:
    """Grow a tile along α, replicas, samples and models in turn, while time and memory last."""
    part, setting = box.part, box.setting
    cells = max(1, TILE_BYTES // layout.cell_bytes(part, setting))

    def fitting(most: int, seconds_each: float, cells_each: int) -> int:
        return max(1, min(most, int(seconds / max(seconds_each, 1e-9)), cells // cells_each))

    most_models = max(
        setting.source.models, ROOM_FOR_MODELS * isinstance(setting.source, Simulated)
    )
    if part == "truth":
        return Cut(fitting(most_models, cost.model + cost.truth, 1))
    every, run = len(setting.alphas), cost.base if part == "base" else cost.replica
    if part == "bagged" and setting.spec.needs_twins:
        return Cut(fitting(most_models, cost.model + run * setting.spec.replicas / every, 1))
    sharing = min(SHARING_TILES, LONGEST_SHARED_SECONDS / seconds)
    alphas = 1 if cost.cut_short else fitting(every, run / every / sharing, 1)
    if setting.spec.declaration.gives_scores:  # one run serves every α
        alphas = min(every, cells)
    run *= 1 if cost.cut_short else alphas / every

    samples, replicas, segments, longest = box.samples, 1, 1, 1
    if part == "bagged":
        replicas = sum(map(len, box.segments))
        chain = setting.spec.chain_length or 1  # a part of a chain costs nearly as much as all
        longest = max(1, min(int(seconds / max(run, 1e-9)), LONGEST_SEGMENT) // chain) * chain
        count = len(split_evenly(box.segments, longest))
        segments = count if longest >= replicas and count * alphas <= cells else 1
        if segments < count:
            return Cut(1, 1, 1, alphas, longest)
    one_sample = cost.sample + run * replicas
    taken = fitting(samples, one_sample, segments * alphas)
    models = fitting(most_models, cost.model + samples * one_sample, samples * segments * alphas)
    return Cut(models, taken, segments, alphas, longest)


def _box_seconds(box: Box, cost: Cost) -> float:
    """Estimate the core-seconds of all the tiles of a box."""
    (models, samples, _, _), (_, *grid) = box.extent, box.grid
    drawing = models * math.prod(grid) * cost.model + len(box) * TILE_OVERHEAD
    if box.part == "truth":
        return drawing + models * cost.truth
    runs = cost.base if box.part == "base" else cost.replica * sum(map(len, box.segments))
    return drawing + models * samples * (cost.sample * math.prod(grid[1:]) + runs)
