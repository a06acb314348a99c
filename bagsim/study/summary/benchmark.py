"""Score a benchmark: the base method and each number of replicas against the true graphs."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import AUTO, DEFAULT_ALPHA
from bagsim.edges import NONE
from bagsim.graph import LINK_CLASSES, link_classes
from bagsim.metrics import scores as metrics
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import (
    BASE,
    CELL,
    OWN,
    PAIRED,
    BlockReader,
    ByModel,
    Pool,
    counts,
    estimates,
    paired_with_base,
    resamples,
    suffixed,
    with_dims,
    with_errors,
    with_gains,
)
from bagsim.study.summary.shares import (
    TwinScores,
    append_pairs,
    benchmark_shares,
    by_half,
    forward_votes,
    ranking_scores,
    share_errors,
    share_summary,
    with_base,
)

_PREFIXES = ("", "cross_", "orientation_")  # of the scores that have a PR curve
_CURVES = [prefix + axis for prefix in _PREFIXES for axis in ("recall", "precision")]
_CROSS = [LINK_CLASSES.index(name) for name in ("lagged", "contemporaneous")]
_ADJACENCY_COUNTS = ["hits", "found", "true", "mean_of_found_and_true", "false_alarms", "absent"]

_Curve = tuple[xr.DataArray, xr.DataArray]  # recall and precision, along alpha
_Range = tuple[xr.DataArray, xr.DataArray]  # the least and the greatest recall


def benchmark_summaries(
    experiment: Experiment, blocks: BlockReader, rules: Sequence[str]
) -> list[xr.Dataset]:
    """Return the scores of each setting, without coordinates."""
    scored = [_score_setting(setting, blocks(setting), rules) for setting in experiment.settings]
    areas = _areas(experiment, [curves for _, curves in scored], rules)
    return [area.merge(summary) for (summary, _), area in zip(scored, areas, strict=True)]


def _score_setting(
    setting: Setting, blocks: Iterable[Block], rules: Sequence[str]
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return a setting's scores except the PR-AUCs, and the resampled PR curves for those."""
    paired, halves, problems, twins = Pool(), Pool(), Pool(), TwinScores(setting)
    for block in blocks:
        done = _by_run(block.base_done, block.done)
        tallies, shares = _tallies(block, setting, rules)
        tallies |= {name: tally for name, tally in shares.items() if "threshold" not in tally.dims}
        tallies |= {"models": done, "seconds": _by_run(block.base_seconds, block.seconds)}
        paired.add(block.models, paired_with_base(tallies, done))
        halves.add(block.models, by_half(shares, block.models, done))
        failed = _by_run(block.base_failed, block.failed)
        degenerate = _by_run(block.base_degenerate, block.degenerate)
        problems.add(block.models, {"failed": failed, "degenerate": degenerate})
        twins.add(block, done)

    sums = paired.sums()
    scored = xr.Dataset(metrics.scores(sums)).merge(share_errors(sums))
    cross = sums[_ADJACENCY_COUNTS].isel(links=_CROSS).sum("links", skipna=False)
    scored = scored.assign({f"cross_{name}": x for name, x in metrics.scores(cross).items()})
    scored["runtime"] = metrics.ratio(sums.seconds, sums.models)
    models = {"models": sums.models[OWN], "paired_models": sums.models[PAIRED]}
    parts = [with_errors(with_gains(scored)), counts(problems.sums().assign(models))]
    return xr.merge([*parts, share_summary(halves.sums()), *twins.scores()]), scored[_CURVES]


def _by_run(base: np.ndarray, bagged: np.ndarray) -> xr.Variable:
    return xr.Variable(CELL, with_base(base, bagged))


def _tallies(block: Block, setting: Setting, rules: Sequence[str]) -> tuple[ByModel, ByModel]:
    """Return the counts that score a block's graphs, and the `share_tallies` of its votes.

    The base method counts as a single replica. If the setting `scores_pairs`, the dim `links`
    also has the `PAIR_CLASSES`, and links are ranked by their votes.
    """
    bagged = (setting.aggregate(rule, block.votes) for rule in rules)
    graphs = np.stack([with_base(block.base, graph) for graph in bagged], axis=3)
    sizes = np.array([1, *setting.replicas])
    absent = with_base(block.base == NONE, block.votes[..., NONE])
    found = sizes[:, None, None, None, None] - absent
    truth, classes = block.truth, link_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    marks = metrics.orientation_counts(graphs, truth[:, None, None, None])
    tallies = _adjacencies(graphs, truth, classes) | with_dims((*CELL, "aggregation"), marks)
    if not setting.scores_pairs:
        return tallies, benchmark_shares(block, setting, found, found, sizes)

    ranks = ranking_scores(block, found)
    tallies |= _ranking(block, ranks, truth != NONE, classes)

    forward = forward_votes(block)
    truth, classes = metrics.graph_without_lags(truth), metrics.pair_classes(truth.shape[1])
    pairs = _adjacencies(metrics.graph_without_lags(graphs), truth, classes)
    ranks = metrics.merge_lags(ranks, ranking_scores(block, forward, directed=True))
    pairs |= _ranking(block, ranks, truth, classes)
    return append_pairs(tallies, pairs, block, setting), benchmark_shares(
        block, setting, found, forward, sizes
    )


def _adjacencies(graphs: np.ndarray, truth: np.ndarray, classes: np.ndarray) -> ByModel:
    counted = metrics.adjacency_counts(graphs, truth[:, None, None, None], classes)
    return with_dims((*CELL, "aggregation", "links"), counted)


def _ranking(block: Block, votes: np.ndarray, true: np.ndarray, classes: np.ndarray) -> ByModel:
    """Return each model's average precision of the links ranked by `votes`, by link class.

    A model counts if it has a true link in the class and its base run, which breaks ties, is done.
    """
    true, lags = true[:, None, None], votes.shape[-1]
    sums = [
        metrics.ranking_sums(votes[..., mask], true[..., :lags][..., mask])[0]
        for mask in classes[..., :lags]
    ]
    all_true = metrics.count_by_class(true, classes)  # beyond tau_max too
    precision = np.stack(sums, axis=-1) / np.maximum(all_true, 1)
    ranked = np.broadcast_to((all_true > 0) & block.base_done[:, :1, :, None], precision.shape)
    tallies = {"own_average_precision": precision * ranked, "ranked_models": ranked}
    return with_dims((*CELL, "links"), tallies)


def _areas(
    experiment: Experiment, settings: Sequence[xr.Dataset], rules: Sequence[str]
) -> list[xr.Dataset]:
    """Return each setting's PR-AUCs, from its resampled recall and precision along `alpha`.

    The paper's PR-AUC covers the recalls that the curves of all settings share, and unlike settings
    may share none. So `matched_precision` is the mean precision over the recalls that the curves of
    one setting share, and `common_precision` over those that all settings on the same data share.
    """
    alphas = [DEFAULT_ALPHA if alpha == AUTO else alpha for alpha in experiment.alphas]
    sources = [setting.source for setting in experiment.settings]
    low_alpha = np.flatnonzero(np.array(alphas) <= metrics.PAPER_ORIENTATION_ALPHA)
    areas, ranges = ([xr.Dataset() for _ in settings] for _ in range(2))
    for prefix in _PREFIXES:
        kept = low_alpha if prefix == "orientation_" else slice(None)
        whole = [(each[f"{prefix}recall"], each[f"{prefix}precision"]) for each in settings]
        panel = [(x.isel(alpha=kept), y.isel(alpha=kept)) for x, y in whole]
        spans = [_shared_range(cut) for cut in panel]
        # A case with one α has a point and no curve, which would leave no range to the others.
        curves = [
            (low, high) if len(setting.alphas) > 1 else (low * np.nan, high * np.nan)
            for setting, (low, high) in zip(experiment.settings, spans, strict=True)
        ]
        shared, common = reduce(_overlap, curves), _overlap_by_source(curves, sources)
        for at, (area, cut) in enumerate(zip(areas, panel, strict=True)):
            area[f"{prefix}pr_auc"] = _along_alpha(metrics.pr_auc, *whole[at])
            paper = f"{prefix}paper_" if prefix == "cross_" else f"paper_{prefix}"
            area[f"{paper}pr_auc"] = _area_within(cut, shared)[0]
            for name, (low, high) in (("matched", spans[at]), ("common", common[at])):
                within, width = _area_within(cut, (low, high))
                area[f"{prefix}{name}_precision"] = within / width
                ranges[at][f"{prefix}{name}_recall_low"] = low.where(low < high)
                ranges[at][f"{prefix}{name}_recall_high"] = high.where(low < high)
    return [
        _area_summary(area, rules).merge(estimates(ends))
        for area, ends in zip(areas, ranges, strict=True)
    ]


def _area_within(curve: _Curve, recalls: _Range) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the trapezoid area under a curve between these recalls, and its width."""
    low, high = _paired_range(curve, recalls)
    return _along_alpha(metrics.paper_pr_auc, *curve, low, high), high - low


def _overlap_by_source(ranges: Sequence[_Range], sources: Sequence[object]) -> list[_Range]:
    """Intersect each setting's range with those of all settings that have the same source."""
    firsts = [sources.index(source) for source in sources]
    overlaps: dict[int, _Range] = {}
    for first, own in zip(firsts, ranges, strict=True):
        overlaps[first] = _overlap(overlaps.get(first, own), own)
    return [overlaps[first] for first in firsts]


def _area_summary(areas: xr.Dataset, rules: Sequence[str]) -> xr.Dataset:
    """Add the areas' gains, differences from the majority rule, errors and resamples."""
    own, scores = areas.isel(pairing=OWN), with_gains(areas)
    if DEFAULT_RULE in rules:
        differences = own - own.isel(aggregation=rules.index(DEFAULT_RULE))
        scores = scores.merge(suffixed(differences, "_vs_majority"))
    return with_errors(scores).merge(resamples(own))


def _along_alpha(function: Callable[..., Any], *arrays: xr.DataArray, results: int = 1) -> Any:
    """Apply a function that reduces the dim `alpha` of those arrays that have it."""
    dims = [["alpha"] if "alpha" in array.dims else [] for array in arrays]
    return xr.apply_ufunc(function, *arrays, input_core_dims=dims, output_core_dims=[[]] * results)


def _recall_range(curve: _Curve) -> _Range:
    return _along_alpha(metrics.recall_range, *curve, results=2)


def _overlap(one: _Range, other: _Range) -> _Range:
    """Intersect two ranges of recall. A NaN range, of a curve without points, is ignored."""
    return xr.apply_ufunc(np.fmax, one[0], other[0]), xr.apply_ufunc(np.fmin, one[1], other[1])


def _shared_range(curve: _Curve) -> _Range:
    """Return the range of recall that all methods of one setting span."""
    low, high = (end.isel(pairing=OWN) for end in _recall_range(curve))
    methods = ["replicas", "aggregation"]
    return low.reduce(np.fmax.reduce, methods), high.reduce(np.fmin.reduce, methods)


def _paired_range(curve: _Curve, shared: _Range) -> _Range:
    """Narrow `shared` to the recalls that both a method and the base method span.

    This matters in an unfinished store, where the models that both have done may span less.
    """
    low, high = _recall_range(curve)
    for partner in ([OWN, PAIRED, BASE], [OWN, BASE, PAIRED]):
        shared = _overlap(shared, (low.isel(pairing=partner), high.isel(pairing=partner)))
    return shared
