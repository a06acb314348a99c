"""Score a calibration: each link's mean confidence against its reference frequency."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from bagsim.analysis.aggregation import confidence
from bagsim.edges import NONE
from bagsim.metrics import reliability
from bagsim.metrics.reliability import BINS
from bagsim.metrics.scores import ratio
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import (
    CELL,
    BlockReader,
    ByModel,
    Pool,
    counts,
    resamples,
    suffixed,
    with_dims,
    with_errors,
)
from bagsim.study.summary.shares import by_half, share_errors, share_summary, share_tallies

_LINK = ("cause", "effect", "lag")


def calibration_summaries(
    experiment: Experiment, blocks: BlockReader, rules: Sequence[str]
) -> list[xr.Dataset]:
    """Return the scores of each setting, without coordinates."""
    return [_score_setting(setting, blocks(setting), rules) for setting in experiment.settings]


def link_points(block: Block, setting: Setting, rules: Sequence[str]) -> xr.Dataset:
    """Return each link's reference frequency and confidence: the paper's scatter plots.

    The values are valid only where the variable `done` is true.
    """
    edges = max(block.votes.shape[-1], int(block.base.max()) + 1)
    reference = reliability.reference(block.base.swapaxes(0, 1), edges)
    winners = reference.winners[:, None, None, ..., : block.votes.shape[-1]]
    with np.errstate(invalid="ignore"):  # no votes where nothing is done
        winning = np.stack(
            [confidence(block.votes, setting.aggregate(r, block.votes)) for r in rules], axis=4
        )
        same_edge = reliability.same_edge_confidence(block.votes, winners)
    fresh, bagged = ("model", "alpha", *_LINK), (*CELL, "aggregation", *_LINK)
    points = {
        "done": (CELL, block.done.all(axis=1) & block.base_done.all(axis=1, keepdims=True)),
        "true": (("model", *_LINK), block.truth[..., : block.base.shape[-1]] != NONE),
        "existing": (fresh, reference.existing),
        "reference": (fresh, reference.frequency),
        "reference_se": (fresh, reference.error),
        "confidence": (bagged, winning.mean(axis=1)),
        "spread": (bagged, winning.std(axis=1)),
        "same_edge_confidence": ((*CELL, *_LINK), same_edge.mean(axis=1)),
        "same_edge_spread": ((*CELL, *_LINK), same_edge.std(axis=1)),
    }
    return xr.Dataset(points)


def _score_setting(setting: Setting, blocks: Iterable[Block], rules: Sequence[str]) -> xr.Dataset:
    groups: dict[str, Pool] = {}
    halves, cells = Pool(), Pool()
    for block in blocks:
        points = link_points(block, setting, rules)
        values, done = _link_errors(points), points.done.variable
        for name, members in _groups(points).items():
            sums = {n: done * xr.dot(v.fillna(0), members, dim=_LINK) for n, v in values.items()}
            groups.setdefault(name, Pool()).add(block.models, sums)
        halves.add(block.models, by_half(_share_tallies(block, setting), block.models, done))
        cells.add(block.models, {"models": done, **_problems(block)})

    shares = halves.sums()
    errors = share_errors(shares.drop_dims("threshold").sum("half"))
    parts = [_means(pool.sums(), suffix) for suffix, pool in groups.items()]
    return xr.merge([*parts, counts(cells.sums()), with_errors(errors), share_summary(shares)])


def _link_errors(points: xr.Dataset) -> ByModel:
    """Return, for each link, the quantities whose means the summary gives."""
    point = points.variables
    values = {name: point[name] for name in ("reference", "confidence", "spread")}
    values["link_count"] = xr.ones_like(point["reference"])
    for prefix in ("", "same_edge_"):
        mean, spread = point[f"{prefix}confidence"], point[f"{prefix}spread"]
        values[f"{prefix}mae"] = abs(mean - point["reference"])
        values[f"{prefix}bias"] = mean - point["reference"]
        values[f"{prefix}crossing"] = xr.apply_ufunc(
            reliability.crosses_diagonal, point["reference"], mean, point["reference_se"], spread
        )
    values["winner_effect"] = point["confidence"] - point["same_edge_confidence"]
    return values


def _groups(points: xr.Dataset) -> ByModel:
    """Return the groupings of links, as weights by link, keyed by their variables' suffix."""
    sizes, reference = points.sizes, points.reference.variable
    classes = xr.Variable(
        ("links", *_LINK), reliability.table_weights(sizes["cause"], sizes["lag"] - 1)
    )
    presence = xr.Variable("presence", [False, True])
    tenth = (reference * BINS + 1e-9).astype(int).clip(max=BINS - 1)
    return {
        "": classes * (points.existing.variable == presence),
        "_by_truth": classes * (points.true.variable == presence),
        "_overall": classes,
        "_40_60": classes * ((reference >= 0.4) & (reference <= 0.6)),
        "_profile": classes * (tenth == xr.Variable("reference_bin", np.arange(BINS))),
    }


def _means(sums: xr.Dataset, suffix: str) -> xr.Dataset:
    """Turn the sums of one grouping into means over its links, with standard errors."""
    means = suffixed(ratio(sums.drop_vars("link_count"), sums.link_count), suffix)
    summary = with_errors(means).merge(suffixed(counts(sums[["link_count"]]), suffix))
    if suffix in ("", "_overall", "_40_60"):
        kept = [name + suffix for name in ("mae", "bias", "same_edge_bias")]
        summary = summary.merge(resamples(means[kept]))
    return summary


def _problems(block: Block) -> ByModel:
    """Return whether any run of a model failed, and how many were degenerate."""
    failed = block.failed.any(axis=1) | block.base_failed.any(axis=1, keepdims=True)
    degenerate = block.degenerate.sum(axis=1) + block.base_degenerate.sum(axis=1, keepdims=True)
    return with_dims(CELL, {"failed": failed, "degenerate": degenerate})


def _share_tallies(block: Block, setting: Setting) -> ByModel:
    sizes = np.array(setting.replicas)
    found = sizes[:, None, None, None, None, None] - np.moveaxis(block.votes[..., NONE], 1, 3)
    classes = reliability.calibration_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    return share_tallies(found, sizes, block.truth, classes)
