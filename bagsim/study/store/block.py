"""Read a store's results a few models at a time, for summaries and figures."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby, product
from typing import get_args

import numpy as np

from bagsim.analysis.tallies import TALLIES
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.source import SampleSource
from bagsim.study.tiling import layout
from bagsim.study.tiling.layout import DEGENERATE, FAILED, SECONDS
from bagsim.study.tiling.tiles import Box, Part, Tile, box_name, truth_owner

BLOCK_BYTES = 8 << 20

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Block:
    """All that a store holds on a few models of one setting.

    A benchmark has one sample. A calibration has `reference_samples` for the base method, of
    which the first `bagged_samples` are bagged. `replicas` is the experiment's rising list of B.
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
    # begin with (model, sample, replicas, alpha). `base_twins` lacks `replicas`.
    further: Values = field(default_factory=dict)

    def some(self, models: slice) -> "Block":
        """Return the block of the models at these positions in this one."""
        held = {name: values for name, values in vars(self).items() if values is not None}
        further = {name: values[models] for name, values in held.pop("further").items()}
        return Block(**{name: values[models] for name, values in held.items()}, further=further)


def read_blocks(
    experiment: Experiment,
    setting: Setting,
    boxes: Mapping[str, Box],
    read: Callable[[Tile], Values | None],
) -> Iterator[Block]:
    alphas, replicas = len(experiment.alphas), experiment.replicas
    cells = (experiment.bagged_samples, len(replicas), alphas)
    model_bytes = np.prod(cells) * layout.cell_bytes("bagged", setting)
    model_bytes += experiment.reference_samples * alphas * layout.cell_bytes("base", setting)
    step = max(1, BLOCK_BYTES // int(model_bytes))

    truths = _Reader(boxes[box_name("truth", truth_owner(experiment, setting))], read)
    bases = _Reader(boxes[box_name("base", setting)], read)
    bags = _Reader(boxes[box_name("bagged", setting)], read) if replicas else None
    for models in _alike(setting.source, step):
        truth, known = truths.gather(models, [0])
        base, base_in = bases.gather(models, [0])
        if bags:
            groups = [bisect_left(replicas, segment.stop) for segment in bags.box.segments]
            bagged, bagged_in = bags.gather(models, groups)
            if not setting.spec.needs_twins:  # then each B adds its segments to the B before
                bagged_in = np.logical_and.accumulate(bagged_in, axis=2)
                for (name, sums), b in product(bagged.items(), range(1, len(replicas))):
                    sums[:, :, b] = _add(name, sums[:, :, b - 1], sums[:, :, b])
        else:
            bagged = layout.empty("bagged", setting, (len(models), *cells))
            bagged_in = np.zeros((len(models), *cells), bool)
        if "stats" in truth:  # a model without a truth has failed
            for stats in (base["stats"], bagged["stats"]):
                stats[..., FAILED] += truth["stats"][..., FAILED]
        own = slice(setting.source.variables(models[0]))  # a box has room for its largest model
        for part, values in zip(get_args(Part), (truth, base, bagged), strict=True):
            for name, array in layout.arrays(part, setting).items():
                spans = (own if dim in ("cause", "effect") else slice(None) for dim in array.dims)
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
        further=bagged | {f"base_{name}": base[name][:, :, 0] for name in base.keys() & {"twins"}},
    )


class _Reader:
    """Reads a box model by model, and keeps the last tile, which often has models left."""

    def __init__(self, box: Box, read: Callable[[Tile], Values | None]) -> None:
        self.box, self._read = box, read
        self._last: tuple[tuple[int, ...], Values | None] = ((), None)

    def gather(self, models: range, groups: list[int]) -> tuple[Values, np.ndarray]:
        """Return the models' arrays summed over each group of segments, and which sums are whole.

        `groups` has the number of each segment's group.
        """
        _, samples, _, alphas = self.box.extent
        cells = (len(models), samples, groups[-1] + 1, alphas)
        sums = layout.empty(self.box.part, self.box.setting, cells)
        sums |= {name: sums[name].astype(TALLIES[name].sum_dtype) for name in sums.keys() & TALLIES}
        found = np.zeros(cells, int)
        for tile in self.box.tiles(models):
            if self._last[0] != tile.index:
                self._last = (tile.index, self._read(tile))
            if not (values := self._last[1]):
                continue
            held = tile.models[: len(next(iter(values.values())))]
            both = range(max(held.start, models.start), min(held.stop, models.stop))
            _, its_samples, its_segments, its_alphas = tile.ranges
            for place, segment in enumerate(its_segments if both else ()):
                there = (
                    _span(both, models.start),
                    _span(its_samples),
                    groups[segment],
                    _span(its_alphas),
                )
                found[there] += 1
                for name, array in values.items():
                    part = array[_span(both, held.start), :, place]
                    sums[name][there] = _add(name, sums[name][there], part)
        return sums, found == np.bincount(groups)[:, None]


def _add(name: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return TALLIES[name].add(first, second) if name in TALLIES else first + second


def _span(positions: range, origin: int = 0) -> slice:
    return slice(positions.start - origin, positions.stop - origin)
