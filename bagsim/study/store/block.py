"""Read a store's results a few models at a time, for summaries and figures."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple, get_args

import numpy as np

from bagsim.analysis.tallies import OPTIONAL_TALLIES, TALLIES
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.source import SampleSource
from bagsim.study.tiling import layout
from bagsim.study.tiling.layout import DEGENERATE, FAILED, SECONDS
from bagsim.study.tiling.tiles import Box, Part, Tile, segment_ends

BLOCK_BYTES = 8 << 20
_FURTHER = {"twins", "score"}  # arrays of the base method

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Block:
    """All that a store holds on a few models of one setting.

    A benchmark has one sample. A calibration has `reference_samples` for the base method, of
    which the first `bagged_samples` are bagged. `replicas` is the experiment's rising list of B,
    and `alpha` has the values of all its cases: those that this setting lacks are not `done`.
    Entries are zero wherever they are not `done`, be that through failure or unfinished work.
    The models have the same number of variables, and their truths all have lags or all lack them.
    """

    models: range
    truth: np.ndarray  # coded (model, cause, effect, lag); lags may pass tau_max
    base: np.ndarray  # coded (model, sample, alpha, cause, effect, lag)
    base_done: np.ndarray  # (model, sample, alpha); False too where the truth is not in yet
    base_failed: np.ndarray
    base_seconds: np.ndarray
    base_degenerate: np.ndarray  # runs in which conditions explained a variable exactly
    votes: np.ndarray  # of the first B: (model, sample, replicas, alpha, cause, effect, lag, edge)
    done: np.ndarray  # (model, sample, replicas, alpha)
    failed: np.ndarray
    seconds: np.ndarray  # for all B replicas
    degenerate: np.ndarray
    strength: np.ndarray | None = None  # like `base`, where the setting `scores_pairs`
    # By name, the other arrays of the replicas: tallies, `probability` and `twins`. Their dims
    # begin with (model, sample, replicas, alpha). `base_twins` and `base_score` lack `replicas`.
    further: Values = field(default_factory=dict)

    def some(self, models: slice) -> "Block":
        """Return the block of the models at these positions in this one."""
        held = {name: values for name, values in vars(self).items() if values is not None}
        further = {name: values[models] for name, values in held.pop("further").items()}
        return Block(**{name: values[models] for name, values in held.items()}, further=further)


class BoxReader:
    """Reads a box's tiles, and keeps the last one, which often has models left."""

    def __init__(self, box: Box, read: Callable[[Tile], Values | None]) -> None:
        self.box, self._read = box, read
        self._last: tuple[tuple[int, ...], Values | None] = ((), None)

    def tiles(self, models: range) -> Iterator[tuple[Tile, Values]]:
        """Yield each finished tile that has some of these models, with its arrays."""
        for tile in self.box.tiles(models):
            if self._last[0] != tile.index:
                self._last = (tile.index, self._read(tile))
            if self._last[1]:
                yield tile, self._last[1]


def read_blocks(
    experiment: Experiment, setting: Setting, readers: Sequence[BoxReader]
) -> Iterator[Block]:
    """Yield the blocks of a setting, from all the boxes that hold a part of it."""
    alphas, replicas = len(experiment.alphas), experiment.replicas
    cells = (experiment.bagged_samples, len(replicas), alphas)
    model_bytes = np.prod(cells) * layout.cell_bytes("bagged", setting)
    model_bytes += experiment.reference_samples * alphas * layout.cell_bytes("base", setting)
    step = max(1, BLOCK_BYTES // int(model_bytes))

    truths, bases, bags = (
        _Gatherer(experiment, setting, part, [one for one in readers if one.box.part == part])
        for part in get_args(Part)
    )
    for models in _alike(setting.source, step):
        truth, known = truths.gather(models)
        base, base_in = bases.gather(models)
        bagged, bagged_in = bags.gather(models)
        if "stats" in truth:  # a model without a truth has failed
            for gatherer, stats in ((bases, base["stats"]), (bags, bagged["stats"])):
                stats[..., FAILED] += truth["stats"][..., FAILED] * (gatherer.needed > 0)
        own = slice(setting.source.variables(models[0]))  # a box has room for its largest model
        for part, values in zip(get_args(Part), (truth, base, bagged), strict=True):
            for name, array in layout.arrays(part, setting).items():
                spans = (own if dim in ("cause", "effect") else slice(None) for dim in array.dims)
                if name in values:  # an optional tally may be lacking
                    values[name] = values[name][..., *spans]
        graphs = truth["graph"]
        if setting.source.users:  # the store has room for lags that no model uses
            used = np.flatnonzero(graphs.reshape(-1, graphs.shape[-1]).any(axis=0))
            graphs = graphs[..., : 1 + used.max(initial=setting.spec.tau_max)]
        yield _block(models, graphs, base, base_in & known, bagged, bagged_in & known)


def _alike(source: SampleSource, most: int) -> Iterator[range]:
    """Yield ranges of up to `most` models that agree in their size and in having lags."""
    for _, run in groupby(
        range(source.models), lambda m: (source.variables(m), source.has_lags(m))
    ):
        first, *others = run
        end = first + 1 + len(others)
        yield from (range(start, min(start + most, end)) for start in range(first, end, most))


def _block(
    models: range,
    truth: np.ndarray,
    base: Values,
    base_in: np.ndarray,
    bagged: Values,
    bagged_in: np.ndarray,
) -> Block:
    base_stats, stats = base["stats"][:, :, 0], bagged.pop("stats")
    base_failed, failed = base_stats[..., FAILED] > 0, stats[..., FAILED] > 0
    base_done = base_in[:, :, 0] & ~base_failed
    done = bagged_in & ~failed
    graphs = base["graph"][:, :, 0]
    graphs[~base_done] = base_stats[~base_done] = 0
    for values in (stats, *bagged.values()):
        values[~done] = 0
    return Block(
        models=models,
        truth=truth[:, 0, 0, 0],
        base=graphs,
        base_done=base_done,
        base_failed=base_failed,
        base_seconds=base_stats[..., SECONDS],
        base_degenerate=base_stats[..., DEGENERATE].astype(int),
        votes=bagged.pop("votes"),
        done=done,
        failed=failed,
        seconds=stats[..., SECONDS],
        degenerate=stats[..., DEGENERATE].astype(int),
        strength=base["strength"][:, :, 0] if "strength" in base else None,
        further=bagged | {f"base_{name}": base[name][:, :, 0] for name in base.keys() & _FURTHER},
    )


class _Sum(NamedTuple):
    """How to add up the results at some α values that the same boxes hold."""

    alphas: list[int]  # by position in the experiment
    # By the positions of a box and of its segment: the B that it is added to, by position.
    targets: dict[tuple[int, int], list[int]]
    lower: dict[int, int]  # for a B, the lower one whose whole sum is added to it


class _Gatherer:
    """Puts one part of a setting's results together, with dims (model, sample, replicas, alpha)."""

    def __init__(
        self, experiment: Experiment, setting: Setting, part: Part, readers: Sequence[BoxReader]
    ) -> None:
        self._part, self._readers, boxes = part, readers, [one.box for one in readers]
        self._setting = boxes[0].setting if part == "truth" else setting  # its room for lags
        samples = {"base": experiment.reference_samples, "bagged": experiment.bagged_samples}
        self._samples = samples.get(part, 1)
        self._labels = (None,) if part == "truth" else experiment.alphas
        sizes = experiment.replicas if part == "bagged" else (1,)
        alike = defaultdict(list)
        for a, alpha in enumerate(self._labels):
            holders = tuple(b for b, box in enumerate(boxes) if alpha in self._alphas(box))
            alike[holders].append(a)
        self.needed = np.zeros((len(sizes), len(self._labels)), int)  # segments; 0 if not planned
        self._sums = [self._plan(boxes, at, alphas, sizes) for at, alphas in alike.items() if at]

    def _alphas(self, box: Box) -> tuple[object, ...]:
        return (None,) if self._part == "truth" else box.setting.alphas

    def _plan(
        self, boxes: list[Box], holders: tuple[int, ...], alphas: list[int], sizes: Sequence[int]
    ) -> _Sum:
        """Follow each B back through its segments, to 0 or to a lower B."""
        plan = _Sum(alphas, defaultdict(list), {})
        if self._part != "bagged":
            plan.targets[holders[0], 0], self.needed[0, alphas] = [0], 1
            return plan
        ends = segment_ends(boxes, self._labels[alphas[0]])
        for place, end in enumerate(sizes):
            while end in ends:
                b, g = ends[end]
                plan.targets[b, g].append(place)
                self.needed[place, alphas] += 1
                if (end := boxes[b].segments[g].start) in sizes:
                    plan.lower[place] = sizes.index(end)
                    self.needed[place, alphas] += self.needed[plan.lower[place], alphas]
                    break
        return plan

    def gather(self, models: range) -> tuple[Values, np.ndarray]:
        """Return the models' arrays, summed up to each B, and which of the sums are whole."""
        cells = (len(models), self._samples, *self.needed.shape)
        sums = layout.empty(self._part, self._setting, cells)
        if self._part == "bagged":
            sums |= {n: sums[n].astype(TALLIES[n].sum_dtype) for n in sums.keys() & TALLIES}
        found = np.zeros(cells, int)
        for b, reader in enumerate(self._readers):
            for tile, values in reader.tiles(models):
                for name in OPTIONAL_TALLIES - values.keys():
                    sums.pop(name, None)
                for here, there in self._places(b, tile, models, len(next(iter(values.values())))):
                    found[there] += 1
                    for name, total in sums.items():
                        total[there] = _add(name, total[there], values[name][here])
        for plan in self._sums:
            for place, lower in plan.lower.items():
                here, there = (np.s_[:, :, at, _index(plan.alphas)] for at in (lower, place))
                for name, total in (sums | {"": found}).items():
                    total[there] = _add(name, total[there], total[here])
        return sums, (found == self.needed) & (self.needed > 0)

    def _places(self, b: int, tile: Tile, models: range, held: int) -> Iterator[tuple[Any, Any]]:
        """Yield indices into the arrays of a tile of box `b`, each with its index into the sums."""
        its, samples, segments, alphas = tile.ranges
        both = range(max(its.start, models.start), min(its.start + held, models.stop))
        labels = self._alphas(tile.box)[_span(alphas)]
        for plan in self._sums if both else ():
            shared = [a for a in plan.alphas if self._labels[a] in labels]
            own = [labels.index(self._labels[a]) for a in shared]
            for g, segment in enumerate(segments if shared else ()):
                for place in plan.targets.get((b, segment), ()):
                    here = (_span(both, its.start), slice(None), g, _index(own))
                    yield here, (_span(both, models.start), _span(samples), place, _index(shared))


def _index(positions: list[int]) -> slice | list[int]:
    """Return rising positions as a slice if they have no gaps, since a list is a slow index."""
    first, last = positions[0], positions[-1]
    return slice(first, last + 1) if last - first < len(positions) else positions


def _add(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return TALLIES[name].add(first, second) if name in TALLIES else first + second


def _span(positions: range, origin: int = 0) -> slice:
    return slice(positions.start - origin, positions.stop - origin)
