"""The work of an experiment as boxes, and the tiles that they are cut into."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Literal, NamedTuple

from bagsim.study.experiment import Experiment, Setting

Part = Literal["truth", "base", "bagged"]


class Cut(NamedTuple):
    """How much of a box one tile takes. The store keeps it, so that a resume cuts alike."""

    models: int
    samples: int = 1
    segments: int = 1
    alphas: int = 1
    replicas: int = 1  # the most in one segment


@dataclass(frozen=True)
class Box:
    """One part of a setting's work: models × samples × segments × α.

    A *segment* is a run of replicas whose votes are summed. Segments end at each B, so every
    Bagged(B) is a sum of leading segments. An analysis with twins cannot be split like that, so
    there each B has one segment of its own, with all its replicas.
    """

    part: Part
    setting: Setting
    extent: tuple[int, int, int, int]
    cut: Cut
    segments: tuple[range, ...] = ()

    @property
    def name(self) -> str:
        return box_name(self.part, self.setting)

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-whole // step) for whole, step in zip(self.extent, self.cut, strict=False))

    def __len__(self) -> int:
        return math.prod(self.grid)

    def tiles(self, models: range | None = None) -> Iterator["Tile"]:
        """All tiles, or those that hold some of `models`."""
        models = models or range(self.extent[0])
        rows = range(models[0] // self.cut.models, models[-1] // self.cut.models + 1)
        return (Tile(self, index) for index in product(rows, *map(range, self.grid[1:])))


@dataclass(frozen=True)
class Tile:
    """One task, and one chunk of each of its box's arrays."""

    box: Box
    index: tuple[int, ...]

    @property
    def key(self) -> str:
        return ".".join(map(str, self.index))

    @property
    def name(self) -> str:
        return f"{self.box.name}/{self.key}"

    @property
    def ranges(self) -> tuple[range, ...]:
        """Its models, samples, segments and α values, by position."""
        spans = zip(self.index, self.box.cut, self.box.extent, strict=False)
        return tuple(range(i * step, min((i + 1) * step, whole)) for i, step, whole in spans)

    @property
    def models(self) -> range:
        return self.ranges[0]


def box_name(part: Part, setting: Setting) -> str:
    return f"{part}/{setting.index}"


def truth_owner(experiment: Experiment, setting: Setting) -> Setting:
    """The first setting with the same models and tau_max: their truth is computed once."""

    def key(one: Setting) -> tuple[object, int]:
        return one.source.truth_key(), one.spec.tau_max

    wanted = key(setting)
    return next(one for one in experiment.settings if key(one) == wanted)


def parts(experiment: Experiment, setting: Setting) -> Iterator[Part]:
    if truth_owner(experiment, setting) is setting:
        yield "truth"
    yield "base"
    if experiment.replicas:
        yield "bagged"


def new_box(experiment: Experiment, part: Part, setting: Setting, cut: Cut) -> Box:
    models, alphas = setting.source.models, len(experiment.alphas)
    if part == "truth":
        return Box(part, setting, (models, 1, 1, 1), cut)
    if part == "base":
        return Box(part, setting, (models, experiment.reference_samples, 1, alphas), cut)
    segments = segments_of(experiment.replicas, cut.replicas)
    if setting.spec.needs_twins:  # a tile has one analysis of each sample, so that it fails alone
        cut, segments = cut._replace(segments=1, alphas=1), tuple(map(range, experiment.replicas))
    extent = (models, experiment.bagged_samples, len(segments), alphas)
    return Box(part, setting, extent, cut, segments)


def segments_of(replicas: Iterable[int], longest: int) -> tuple[range, ...]:
    """The replicas between one B and the next, in as few even parts as `longest` allows."""
    ends = [0]
    for start, end in pairwise((0, *replicas)):
        count = -(-(end - start) // longest)
        ends += [start + (end - start) * (part + 1) // count for part in range(count)]
    return tuple(range(*pair) for pair in pairwise(ends))


def in_order(boxes: Iterable[Box]) -> Iterator[Tile]:
    """Model by model across all boxes, so that an unfinished store has some of every setting."""
    return heapq.merge(*(box.tiles() for box in boxes), key=lambda t: t.index[0] * t.box.cut.models)
