"""A benchmark's summary: the base method and each B against the true graphs."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from bagsim.analysis.rules import RULES
from bagsim.edges import NONE
from bagsim.graph import link_classes
from bagsim.metrics.scores import adjacency_counts, orientation_counts, ratio, scores
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.areas import CURVES, area_summaries
from bagsim.study.summary.lagless import with_pairs
from bagsim.study.summary.pooling import (
    OWN,
    PAIRED,
    ByModel,
    Pool,
    counts,
    with_errors,
    with_gains,
    with_sides,
)
from bagsim.study.summary.shares import by_half, share_errors, share_summary, share_tallies

_CELL = ("model", "replicas", "alpha")


def benchmark_summaries(
    experiment: Experiment, blocks: Callable[[Setting], Iterable[Block]], rules: Sequence[str]
) -> list[xr.Dataset]:
    """One summary a setting, without coordinates."""
    summaries, curves = zip(
        *(_setting(setting, blocks(setting), rules) for setting in experiment.settings),
        strict=True,
    )
    areas = area_summaries(curves, experiment.alphas, rules)
    return [area.merge(summary) for summary, area in zip(summaries, areas, strict=True)]


def _setting(
    setting: Setting, blocks: Iterable[Block], rules: Sequence[str]
) -> tuple[xr.Dataset, xr.Dataset]:
    """All but the areas, and the resampled curves from which they follow."""
    compared, halves, troubles = Pool(), Pool(), Pool()
    replicas = setting.bagging.replicas
    for block in blocks:
        done = _cells(block.base_done, block.done)
        graphs = np.stack([_with_base(block.base, RULES[rule](block.votes)) for rule in rules], 3)
        by_bin, by_level = _share_tallies(block, replicas)
        tallies = _graph_tallies(block, graphs) | by_bin | by_level
        if setting.scores_pairs:
            has_lags = setting.source.has_lags(block.models[0])
            tallies = with_pairs(tallies, block, graphs, replicas, has_lags)
        shares = {name: tallies[name] for name in by_bin} | {n: tallies.pop(n) for n in by_level}
        tallies |= {"models": done, "seconds": _cells(block.base_seconds, block.seconds)}
        compared.add(block.models, with_sides(tallies, done))
        halves.add(block.models, by_half(shares, block.models, done))
        troubles.add(block.models, _troubles(block))

    sums = compared.sums()
    scored = xr.Dataset(scores(sums)).merge(share_errors(sums))
    scored["runtime"] = ratio(sums.seconds, sums.models)
    models = {"models": sums.models.isel(side=OWN), "paired_models": sums.models.isel(side=PAIRED)}
    parts = [with_errors(with_gains(scored)), counts(troubles.sums().assign(models))]
    return xr.merge([*parts, share_summary(halves.sums())]), scored[CURVES]


def _with_base(base: np.ndarray, bagged: np.ndarray) -> np.ndarray:
    """The one sample's values with dims (model, replicas, alpha, …), the base method's first."""
    return np.concatenate([base[:, :1], bagged[:, 0]], axis=1)


def _cells(base: np.ndarray, bagged: np.ndarray) -> xr.Variable:
    return xr.Variable(_CELL, _with_base(base, bagged))


def _troubles(block: Block) -> ByModel:
    return {
        "failed": _cells(block.base_failed, block.failed),
        "degenerate": _cells(block.base_degenerate, block.degenerate),
    }


def _graph_tallies(block: Block, graphs: np.ndarray) -> ByModel:
    truth, dims = block.truth[:, None, None, None], (*_CELL, "aggregation")
    adjacencies, marks = adjacency_counts(graphs, truth), orientation_counts(graphs, truth)
    tallies = {name: xr.Variable((*dims, "links"), count) for name, count in adjacencies.items()}
    return tallies | {name: xr.Variable(dims, count) for name, count in marks.items()}


def _share_tallies(block: Block, replicas: Sequence[int]) -> tuple[ByModel, ByModel]:
    """The base method counts as a single replica."""
    sizes = np.array([1, *replicas])
    absent = _with_base(block.base == NONE, block.votes[..., NONE])
    found = sizes[:, None, None, None, None] - absent
    classes = link_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    return share_tallies(found[:, :, :, None], sizes, block.truth, classes)
