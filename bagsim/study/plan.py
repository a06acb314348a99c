"""Cutting an experiment into tiles of similar cost, and what the whole will take."""

import math
import os
from dataclasses import dataclass

from bagsim.discovery.memory import fitting_workers, worker_bytes
from bagsim.discovery.methods import check_method
from bagsim.errors import InputError
from bagsim.study import layout
from bagsim.study.costs import Cost, sample_cost
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.tiles import Box, Cut, Part, new_box, parts, segments_of

PLAN_SECONDS = 8.0  # of sampling for an estimate; cutting tiles takes less
TILE_BYTES = 32 << 20
LONGEST_SEGMENT = 2**16 - 1  # its votes are uint16
FEWEST_TILES = 32  # so that a small experiment still spreads over the workers
MANY_TILES = 2000  # beyond these tiles grow, since clusters ration files
SHORTEST_SECONDS, USUAL_SECONDS, LONGEST_SECONDS = 1.0, 10.0, 60.0
SHARING_TILES = 6  # α values share a replica's work, so they part only if it fills this many
ROOM_FOR_MODELS = 50  # in a tile, so that a pilot's store can be raised without tiny tiles
TILE_OVERHEAD = 0.015  # seconds to write and mark one
WORKER_BYTES = 240e6  # Python with numba, scipy, Dask and the kernels loaded
FILE_BYTES = 4096  # the least that a file takes on disk
SUMMARY_FILES = 400
# Of the raw size, measured at 3 to 10 variables. Larger graphs are sparser and shrink more.
COMPRESSED = {"truth": 0.25, "base": 0.14, "bagged": 0.12}


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    costs: list[Cost]  # by setting
    boxes: list[Box]

    @property
    def tiles(self) -> int:
        return sum(map(len, self.boxes))

    @property
    def files(self) -> int:
        return sum(map(_files, self.boxes))

    def core_seconds(self, setting: Setting | None = None) -> float:
        boxes = (box for box in self.boxes if setting in (None, box.setting))
        return sum(_box_seconds(box, self.costs[box.setting.index]) for box in boxes)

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
    for setting in experiment.settings:
        check_method(setting.method)
        fitting_workers(
            setting.method, setting.graph_shape, setting.windows, len(experiment.alphas), 1
        )


def make_plan(experiment: Experiment, seconds: float = 1.0, limit: float = LONGEST_SECONDS) -> Plan:
    """Time a sample for about `seconds` in all, and no setting for longer than `limit`."""
    check_runnable(experiment)
    each = seconds / len(experiment.settings)
    costs = [sample_cost(experiment, setting, each, limit) for setting in experiment.settings]
    total = _cut_all(experiment, costs, USUAL_SECONDS).core_seconds()
    return _cut_all(experiment, costs, _tile_seconds(total))


def _tile_seconds(total: float) -> float:
    """What one tile aims at: less in a small experiment, and more in a large one."""
    if not (text := os.environ.get("BAGSIM_TILE_SECONDS")):
        usual = min(max(USUAL_SECONDS, total / MANY_TILES), LONGEST_SECONDS)
        return min(usual, max(SHORTEST_SECONDS, total / FEWEST_TILES))
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"BAGSIM_TILE_SECONDS should be a positive number, not {text!r}.")


def _cut_all(experiment: Experiment, costs: list[Cost], seconds: float) -> Plan:
    boxes = [
        new_box(experiment, part, setting, _cut(experiment, part, setting, cost, seconds))
        for setting, cost in zip(experiment.settings, costs, strict=True)
        for part in parts(experiment, setting)
    ]
    return Plan(experiment, costs, boxes)


def _cut(experiment: Experiment, part: Part, setting: Setting, cost: Cost, seconds: float) -> Cut:
    """Grow a tile along α, replicas, samples and models in turn, while time and memory last."""
    cells = max(1, TILE_BYTES // layout.cell_bytes(part, setting))

    def fitting(most: int, seconds_each: float, cells_each: int) -> int:
        return max(1, min(most, int(seconds / max(seconds_each, 1e-9)), cells // cells_each))

    most_models = max(experiment.models, ROOM_FOR_MODELS)
    if part == "truth":
        return Cut(fitting(most_models, cost.model + cost.truth, 1))
    every, run = len(experiment.alphas), cost.base if part == "base" else cost.replica
    alphas = 1 if cost.cut_short else fitting(every, run / every / SHARING_TILES, 1)
    run *= 1 if cost.cut_short else alphas / every

    samples, replicas, segments, longest = experiment.reference_samples, 1, 1, 1
    if part == "bagged":
        samples, replicas = experiment.bagged_samples, experiment.replicas[-1]
        longest = max(1, min(int(seconds / max(run, 1e-9)), LONGEST_SEGMENT))
        count = len(segments_of(experiment.replicas, longest))
        segments = count if longest >= replicas and count * alphas <= cells else 1
        if segments < count:
            return Cut(1, 1, 1, alphas, longest)
    one_sample = cost.sample + run * replicas
    taken = fitting(samples, one_sample, segments * alphas)
    models = fitting(most_models, cost.model + samples * one_sample, samples * segments * alphas)
    return Cut(models, taken, segments, alphas, longest)


def _box_seconds(box: Box, cost: Cost) -> float:
    (models, samples, _, _), (_, *grid) = box.extent, box.grid
    drawing = models * math.prod(grid) * cost.model + len(box) * TILE_OVERHEAD
    if box.part == "truth":
        return drawing + models * cost.truth
    runs = cost.base if box.part == "base" else cost.replica * box.segments[-1].stop
    return drawing + models * samples * (cost.sample * math.prod(grid[1:]) + runs)


def _files(box: Box) -> int:
    return len(box) * (len(layout.arrays(box.part, box.setting)) + 1)
