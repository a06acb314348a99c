"""The work of an experiment as boxes, and the tiles that they are cut into."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise, product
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


UNCUT = Cut(1, replicas=10**18)  # of a box that is yet to be planned


@dataclass(frozen=True)
class Box:
    """One part of a setting's work: models × samples × segments × α.

    A *segment* is a run of replicas whose votes are summed. Segments end at each B, so every
    Bagged(B) is a sum of segments. An analysis with twins cannot be split like that, so there each
    B has one segment of its own, with all its replicas. A store grows by further boxes.
    """

    part: Part
    number: int  # among the boxes of its part; the setting's index until the store grows
    setting: Setting  # with only the α values of this box
    samples: int
    segments: tuple[range, ...] = ()
    cut: Cut = UNCUT
    retries: int = 0  # how often a raised limit has given its failed cells another try

    @property
    def name(self) -> str:
        return f"{self.part}/{self.number}"

    @property
    def extent(self) -> tuple[int, int, int, int]:
        alphas = 1 if self.part == "truth" else len(self.setting.alphas)
        return self.setting.source.models, self.samples, len(self.segments) or 1, alphas

    def with_cut(self, cut: Cut) -> "Box":
        """Return an uncut box in tiles of this size."""
        if self.segments and self.setting.spec.needs_twins:
            # A tile has one analysis of each sample, so that it fails alone.
            return replace(self, cut=cut._replace(segments=1, alphas=1))
        return replace(self, cut=cut, segments=split_evenly(self.segments, cut.replicas))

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


def truth_key(setting: Setting) -> tuple[object, int]:
    """Equal for settings with the same models and tau_max, whose truth is computed once."""
    return setting.source.truth_key(), setting.spec.tau_max


def uncut_box(
    experiment: Experiment,
    part: Part,
    number: int,
    setting: Setting,
    segments: Sequence[range] = (),
) -> Box:
    samples = {"base": experiment.reference_samples, "bagged": experiment.bagged_samples}
    return Box(part, number, setting, samples.get(part, 1), tuple(segments))


def missing_boxes(
    experiment: Experiment, held: Sequence[Box] = (), outdated: Sequence[Box] = ()
) -> list[Box]:
    """Return uncut boxes for all the work of an experiment that the `held` boxes lack.

    Their names are new: neither those of the held boxes nor of `outdated` ones.
    """
    named = sorted([*held, *outdated], key=lambda box: box.number)
    numbers = {box.part: count(box.number + 1) for box in named}
    truths = [truth_key(box.setting) for box in held if box.part == "truth"]
    by_setting, missing = defaultdict(list), []
    for box in held:
        by_setting[box.setting.index, box.part].append(box)

    def add(part: Part, setting: Setting, segments: Sequence[range] = ()) -> None:
        number = next(numbers.setdefault(part, count())) if held else setting.index
        missing.append(uncut_box(experiment, part, number, setting, segments))

    for setting in experiment.settings:
        if truth_key(setting) not in truths:
            truths.append(truth_key(setting))
            add("truth", setting)
        bases, bags = (by_setting[setting.index, part] for part in ("base", "bagged"))
        if alphas := [a for a in setting.alphas if not any(a in b.setting.alphas for b in bases)]:
            add("base", setting.at_alphas(alphas))
        lacking = defaultdict(list)
        for alpha in setting.alphas:
            lacking[_missing_segments(setting, segment_ends(bags, alpha))].append(alpha)
        for segments in filter(None, lacking):
            add("bagged", setting.at_alphas(lacking[segments]), segments)
    return missing


def cut_alike(experiment: Experiment, cut: Cut) -> list[Box]:
    """Return the boxes of a new store, all in tiles of one size."""
    return [box.with_cut(cut) for box in missing_boxes(experiment)]


def segment_ends(boxes: Sequence[Box], alpha: object) -> dict[int, tuple[int, int]]:
    """Return each B that the segments of these boxes add up to at one α.

    Its value is the last segment of that sum, as the positions of its box and in its box.
    """
    ends: dict[int, tuple[int, int]] = {}
    for b, box in enumerate(boxes):
        for g, segment in enumerate(box.segments if alpha in box.setting.alphas else ()):
            if not segment.start or segment.start in ends:
                ends.setdefault(segment.stop, (b, g))
    return ends


def _missing_segments(setting: Setting, held: Iterable[int]) -> tuple[range, ...]:
    """Return the replicas that lead to each missing B from the nearest lower sum."""
    ends, segments = {0, *held}, []
    for size in (size for size in setting.replicas if size not in ends):
        start = 0 if setting.spec.needs_twins else max(end for end in ends if end < size)
        segments.append(range(start, size))
        ends.add(size)
    return tuple(segments)


def split_evenly(segments: Iterable[range], longest: int) -> tuple[range, ...]:
    """Split each segment into as few even parts as `longest` allows."""
    split = []
    for whole in segments:
        parts = -(-len(whole) // longest)
        ends = (whole.start + len(whole) * part // parts for part in range(parts + 1))
        split += [range(*pair) for pair in pairwise(ends)]
    return tuple(split)


def in_order(boxes: Iterable[Box]) -> Iterator[Tile]:
    """Model by model across all boxes, so that an unfinished store has some of every setting."""
    return heapq.merge(*(box.tiles() for box in boxes), key=lambda t: t.index[0] * t.box.cut.models)
