"""A benchmark's summary: the base method and each B against the true graphs."""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce

import numpy as np
import xarray as xr

from bagsim.analysis.rules import DEFAULT_RULE, RULES
from bagsim.edges import NONE
from bagsim.graph import link_classes
from bagsim.metrics.scores import (
    PAPER_ORIENTATION_ALPHA,
    POINTS_FORWARD,
    adjacency_counts,
    by_pair_class,
    collapse,
    collapse_graph,
    orientation_counts,
    pair_classes,
    paper_pr_auc,
    pr_auc,
    precision_sum,
    ratio,
    recall_range,
    scores,
)
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import (
    BASE,
    OWN,
    PAIRED,
    ByModel,
    Pool,
    counts,
    resamples,
    suffixed,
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


def with_pairs(
    tallies: ByModel, block: Block, graphs: np.ndarray, replicas: Sequence[int], has_lags: bool
) -> ByModel:
    """A block's tallies with the `PAIR_CLASSES` appended, and with those of the ranking.

    `graphs` has dims (model, replicas, alpha, aggregation, …). A truth without lags adds nothing to
    the other tallies, so their scores are NaN if no truth has any.
    """
    truth, sizes = collapse_graph(block.truth), np.array([1, *replicas])
    classes = pair_classes(truth.shape[1])
    counts = adjacency_counts(collapse_graph(graphs), truth[:, None, None, None], by_pair_class)
    added = {name: xr.Variable((*_CELL, "aggregation", "links"), n) for name, n in counts.items()}
    adjacent, forward = _holding(block)
    found = collapse(adjacent, forward)[:, :, :, None]
    by_bin, by_level = share_tallies(found, sizes, truth, classes)
    added |= by_bin | by_level

    assert block.strength is not None
    ties = block.strength[:, :1].astype(float) / 2  # less than one vote
    lag_classes = link_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    tallies = tallies | _ranking(block, adjacent + ties, block.truth != NONE, lag_classes)
    added |= _ranking(block, collapse(adjacent + ties, forward + ties), truth, classes)

    tallies = {name: tally * has_lags for name, tally in tallies.items()}
    return tallies | {
        n: xr.Variable.concat([tallies[n], more], "links") for n, more in added.items()
    }


def _holding(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The replicas that hold each link at all, and forwards. The base method comes first."""
    votes, base = block.votes[:, 0], block.base[:, :1]
    forward = votes[..., POINTS_FORWARD[: votes.shape[-1]]].sum(axis=-1, dtype=int)
    return (
        np.concatenate([base != NONE, votes[..., NONE + 1 :].sum(axis=-1, dtype=int)], axis=1),
        np.concatenate([POINTS_FORWARD[base], forward], axis=1),
    )


def _ranking(block: Block, keys: np.ndarray, true: np.ndarray, classes: np.ndarray) -> ByModel:
    """Each model's average precision, where it has a true link and its strengths are in."""
    true, lags = true[:, None, None], keys.shape[-1]
    sums = [
        precision_sum(keys[..., mask], true[..., :lags][..., mask]) for mask in classes[..., :lags]
    ]
    all_true = (true[..., None, :, :, :] & classes).sum(axis=(-3, -2, -1))  # beyond tau_max too
    precision = np.stack(sums, axis=-1) / np.maximum(all_true, 1)
    ranked = np.broadcast_to((all_true > 0) & block.base_done[:, :1, :, None], precision.shape)
    return {
        "own_average_precision": xr.Variable((*_CELL, "links"), precision * ranked),
        "ranked_models": xr.Variable((*_CELL, "links"), ranked),
    }


CURVES = ["recall", "precision", "orientation_recall", "orientation_precision"]

_Curve = tuple[xr.DataArray, xr.DataArray]  # recall and precision, along alpha
_Range = tuple[xr.DataArray, xr.DataArray]  # the least and the greatest recall


def area_summaries(
    settings: Sequence[xr.Dataset], alphas: Sequence[float], rules: Sequence[str]
) -> list[xr.Dataset]:
    """Each setting's areas. For the paper's, the curves of all settings form one panel.

    Unlike settings may share no recall at all. So `matched_precision` is the mean precision over
    the recalls that the curves of one setting share.
    """
    low_alpha = np.flatnonzero(np.array(alphas) <= PAPER_ORIENTATION_ALPHA)
    areas = [xr.Dataset() for _ in settings]
    for prefix, kept in (("", slice(None)), ("orientation_", low_alpha)):
        whole = [(each[f"{prefix}recall"], each[f"{prefix}precision"]) for each in settings]
        panel = [(x.isel(alpha=kept), y.isel(alpha=kept)) for x, y in whole]
        shared = reduce(_overlap, map(_shared_range, panel))
        for area, curve, cut in zip(areas, whole, panel, strict=True):
            area[f"{prefix}pr_auc"] = xr.apply_ufunc(
                pr_auc, *curve, input_core_dims=[["alpha"]] * 2
            )
            area[f"paper_{prefix}pr_auc"] = _area(cut, _paired(cut, shared))
            low, high = own = _paired(cut, _shared_range(cut))
            area[f"{prefix}matched_precision"] = _area(cut, own) / (high - low)
    return [_summary(area, rules) for area in areas]


def _summary(areas: xr.Dataset, rules: Sequence[str]) -> xr.Dataset:
    own, scores = areas.isel(side=OWN), with_gains(areas)
    if DEFAULT_RULE in rules:
        differences = own - own.isel(aggregation=rules.index(DEFAULT_RULE))
        scores = scores.merge(suffixed(differences, "_vs_majority"))
    return with_errors(scores).merge(resamples(own))


def _range(curve: _Curve) -> _Range:
    return xr.apply_ufunc(
        recall_range, *curve, input_core_dims=[["alpha"]] * 2, output_core_dims=[[], []]
    )


def _overlap(one: _Range, other: _Range) -> _Range:
    """A curve without points narrows nothing."""
    return xr.apply_ufunc(np.fmax, one[0], other[0]), xr.apply_ufunc(np.fmin, one[1], other[1])


def _shared_range(curve: _Curve) -> _Range:
    """The recalls that all methods of one setting span."""
    low, high = (end.isel(side=OWN) for end in _range(curve))
    methods = ["replicas", "aggregation"]
    return low.reduce(np.fmax.reduce, methods), high.reduce(np.fmin.reduce, methods)


def _paired(curve: _Curve, shared: _Range) -> _Range:
    """In an unfinished store a pair of curves may span less than is shared: both are cut alike."""
    low, high = _range(curve)
    for partner in ([OWN, PAIRED, BASE], [OWN, BASE, PAIRED]):
        shared = _overlap(shared, (low.isel(side=partner), high.isel(side=partner)))
    return shared


def _area(curve: _Curve, recalls: _Range) -> xr.DataArray:
    return xr.apply_ufunc(
        paper_pr_auc, *curve, *recalls, input_core_dims=[["alpha"], ["alpha"], [], []]
    )
