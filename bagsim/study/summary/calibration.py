"""A calibration's summary: mean confidence against the reference frequency."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

from bagsim.analysis.aggregation import confidence
from bagsim.analysis.rules import RULES
from bagsim.edges import NONE
from bagsim.metrics import reliability
from bagsim.metrics.reliability import BINS
from bagsim.metrics.scores import ratio
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import ByModel, Pool, counts, resamples, suffixed, with_errors
from bagsim.study.summary.shares import by_half, share_errors, share_summary, share_tallies

_CELL = ("model", "replicas", "alpha")
_LINK = ("cause", "effect", "lag")


def calibration_summaries(
    experiment: Experiment, blocks: Callable[[Setting], Iterable[Block]], rules: Sequence[str]
) -> list[xr.Dataset]:
    """One summary a setting, without coordinates."""
    return [_setting(experiment, blocks(setting), rules) for setting in experiment.settings]


def link_points(block: Block, rules: Sequence[str]) -> xr.Dataset:
    """Each link's point in the paper's scatter plots. They hold where `done`, and only there."""
    edges = max(block.votes.shape[-1], int(block.base.max()) + 1)
    reference = reliability.reference(block.base.swapaxes(0, 1), edges)
    winners = reference.winners[:, None, None, ..., : block.votes.shape[-1]]
    with np.errstate(invalid="ignore"):  # no votes where nothing is done
        winning = np.stack([confidence(block.votes, RULES[r](block.votes)) for r in rules], axis=4)
        same_edge = reliability.same_edge_confidence(block.votes, winners)
    fresh, bagged = ("model", "alpha", *_LINK), (*_CELL, "aggregation", *_LINK)
    points = {
        "done": (_CELL, block.done.all(axis=1) & block.base_done.all(axis=1, keepdims=True)),
        "true": (("model", *_LINK), block.truth[..., : block.base.shape[-1]] != NONE),
        "existing": (fresh, reference.existing),
        "reference": (fresh, reference.frequency),
        "reference_se": (fresh, reference.error),
        "confidence": (bagged, winning.mean(axis=1)),
        "spread": (bagged, winning.std(axis=1)),
        "same_edge_confidence": ((*_CELL, *_LINK), same_edge.mean(axis=1)),
        "same_edge_spread": ((*_CELL, *_LINK), same_edge.std(axis=1)),
    }
    return xr.Dataset(points)


def _setting(experiment: Experiment, blocks: Iterable[Block], rules: Sequence[str]) -> xr.Dataset:
    groups: dict[str, Pool] = {}
    halves, cells = Pool(), Pool()
    for block in blocks:
        points = link_points(block, rules)
        values, done = _values(points), points.done.variable
        for name, members in _groups(points).items():
            groups.setdefault(name, Pool()).add(block.models, _sums(values, members, done))
        halves.add(block.models, by_half(_share_tallies(block, experiment), block.models, done))
        cells.add(block.models, {"models": done, **_troubles(block)})

    shares = halves.sums()
    errors = share_errors(shares.drop_dims("threshold").sum("half"))
    parts = [_means(pool.sums(), suffix) for suffix, pool in groups.items()]
    return xr.merge([*parts, counts(cells.sums()), with_errors(errors), share_summary(shares)])


def _values(points: xr.Dataset) -> ByModel:
    """For each link, the quantities whose means the summary gives."""
    point = points.variables
    values = {
        "link_count": xr.ones_like(point["reference"]),
        "reference": point["reference"],
        "confidence": point["confidence"],
        "spread": point["spread"],
    }
    for side in ("", "same_edge_"):
        mean, spread = point[f"{side}confidence"], point[f"{side}spread"]
        values[f"{side}mae"] = abs(mean - point["reference"])
        values[f"{side}bias"] = mean - point["reference"]
        values[f"{side}crossing"] = xr.apply_ufunc(
            reliability.crosses_diagonal, point["reference"], mean, point["reference_se"], spread
        )
    values["winner_effect"] = point["confidence"] - point["same_edge_confidence"]
    return values


def _groups(points: xr.Dataset) -> ByModel:
    """The ways to group links, by the suffix of their variables: how often each link counts."""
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


def _sums(values: ByModel, members: xr.Variable, done: xr.Variable) -> ByModel:
    sums = {}
    for name, value in values.items():
        total = xr.dot(value.fillna(0), members, dim=_LINK)
        sums[name] = done * total
    return sums


def _means(sums: xr.Dataset, suffix: str) -> xr.Dataset:
    means = suffixed(ratio(sums.drop_vars("link_count"), sums.link_count), suffix)
    summary = with_errors(means).merge(suffixed(counts(sums[["link_count"]]), suffix))
    if suffix in ("", "_overall", "_40_60"):
        kept = [name + suffix for name in ("mae", "bias", "same_edge_bias")]
        summary = summary.merge(resamples(means[kept]))
    return summary


def _troubles(block: Block) -> ByModel:
    failed = block.failed.any(axis=1) | block.base_failed.any(axis=1, keepdims=True)
    degenerate = block.degenerate.sum(axis=1) + block.base_degenerate.sum(axis=1, keepdims=True)
    return {"failed": xr.Variable(_CELL, failed), "degenerate": xr.Variable(_CELL, degenerate)}


def _share_tallies(block: Block, experiment: Experiment) -> ByModel:
    sizes = np.array(experiment.replicas)
    found = sizes[:, None, None, None, None, None] - np.moveaxis(block.votes[..., NONE], 1, 3)
    classes = reliability.calibration_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    by_bin, by_level = share_tallies(found, sizes, block.truth, classes)
    return by_bin | by_level
