"""Score how well a link's share of the replicas, or its probability, predicts that it is true."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bagsim.edges import NONE
from bagsim.graph import link_classes
from bagsim.metrics import reliability
from bagsim.metrics.scores import (
    POINTS_FORWARD,
    count_by_class,
    graph_without_lags,
    merge_lags,
    pair_classes,
    ratio,
)
from bagsim.study.experiment import Setting
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import CELL, ByModel, Pool, counts, with_dims, with_errors
from bagsim.study.tiling.layout import TWINS

_DIMS = (*CELL, "links")
_FITTED, _HELD_OUT = range(2)  # along the dim `half`: models of even and of odd index
_PARTS = 10**6  # to which a probability is rounded
_ALPHAS = 6  # fitted at a time


def share_tallies(
    found: np.ndarray, replicas: np.ndarray, truth: np.ndarray, classes: np.ndarray
) -> ByModel:
    """Count links by their share, in bins of a tenth (`bin_…`) and of a percent (`level_…`).

    `found` is how many of the `replicas` hold each link, with dims (model, replicas, alpha, sample,
    cause, effect, lag). `classes` are masks with as many lags as `truth`. The tallies have dims
    (model, replicas, alpha, links), and the histograms `share` or `threshold` as well.
    """
    samples, lags = found.shape[3], found.shape[-1]
    true = (truth != NONE)[:, None, None, None]
    by_class = [
        reliability.level_tallies(
            found[..., mask].reshape(*found.shape[:3], samples * mask.sum()),
            replicas[:, None, None],
            np.tile(true[..., :lags][..., mask][:, :, :, 0], samples),
        )
        for mask in classes[..., :lags]
    ]
    levels = {name: np.stack([each[name] for each in by_class], axis=3) for name in by_class[0]}
    all_true = samples * count_by_class(true[:, :, :, 0], classes)  # beyond tau_max too
    by_bin = {f"bin_{n}": reliability.binned(levels[n]) for n in ("count", "true", "share")}
    by_level = {f"level_{n}": levels[n] for n in ("count", "true")}
    errors = levels["squared_error"].sum(axis=-1)
    totals = {"squared_error": errors, "all_true": np.broadcast_to(all_true, errors.shape)}
    histograms = with_dims((*_DIMS, "share"), by_bin) | with_dims((*_DIMS, "threshold"), by_level)
    return histograms | with_dims(_DIMS, totals)


def by_half(tallies: ByModel, models: range, done: xr.Variable) -> ByModel:
    """Zero the tallies that are not done, and split even from odd models along a dim `half`.

    The recalibration is fitted on the first half and scored on the second.
    """
    half = xr.Variable(("model", "half"), np.array(models)[:, None] % 2 == [_FITTED, _HELD_OUT])
    counted = half & done
    return {name: counted * tally for name, tally in tallies.items()}


def share_errors(sums: xr.Dataset) -> xr.Dataset:
    """Return the Brier score and the expected calibration error of summed `share_tallies`."""
    ece = xr.apply_ufunc(
        reliability.expected_calibration_error,
        *(sums.bin_count, sums.bin_true, sums.bin_share),
        input_core_dims=[["share"]] * 3,
    )
    brier = ratio(sums.squared_error, sums.bin_count.sum("share", skipna=False))
    return xr.Dataset({"brier": brier, "ece": ece})


def share_summary(sums: xr.Dataset) -> xr.Dataset:
    """Return the reliability diagram, ranking and recalibration from the sums of `by_half`."""
    by_bin = sums.drop_dims("threshold")
    whole, before = by_bin.sum("half", skipna=False), share_errors(by_bin.isel(half=_HELD_OUT))
    scores = {
        "true_fraction": ratio(whole.bin_true, whole.bin_count),
        "mean_share": ratio(whole.bin_share, whole.bin_count),
        "held_out_brier": before.brier,
        "held_out_ece": before.ece,
    }

    def level_scores(**where: int | slice) -> xr.Dataset:
        return _level_scores(sums.isel(where), before.isel(where))

    # In parts, since a fit needs several times the memory of the sums that it is given.
    alphas = [slice(first, first + _ALPHAS) for first in range(0, sums.sizes["alpha"], _ALPHAS)]
    by_level = [
        xr.concat([level_scores(replicas=index, alpha=some) for some in alphas], "alpha")
        for index in range(sums.sizes["replicas"])
    ]
    summary = with_errors(xr.Dataset(scores)).assign(share_count=counts(whole).bin_count)
    return summary.merge(xr.concat(by_level, "replicas"))


def _level_scores(sums: xr.Dataset, before: xr.Dataset) -> xr.Dataset:
    """Return the ranking and the recalibration for one number of replicas, B.

    `before` has the errors without recalibration. To save time, only the levels that occur are
    computed: B = 25 has 26 of the 101.
    """
    occurring = sums.level_count.isel(resample=0).any(["half", "alpha", "links"]).values
    occurring[[0, -1]] = True
    dims = ("alpha", "links", "resample", "threshold")
    count, true = (
        np.ascontiguousarray(sums[name].isel(threshold=occurring).transpose("half", *dims))
        for name in ("level_count", "level_true")
    )
    all_true = sums.all_true.sum("half").transpose(*dims[:-1]).values
    recall, precision, area = reliability.ranking(count.sum(axis=0), true.sum(axis=0), all_true)
    probability = reliability.recalibration(count[_FITTED], true[_FITTED])
    brier, ece = reliability.recalibrated_errors(probability, count[_HELD_OUT], true[_HELD_OUT])

    areas = {"ranking_pr_auc": area, "recalibrated_brier": brier, "recalibrated_ece": ece}
    scores = xr.Dataset(with_dims(dims[:-1], areas))
    scores["recalibration_brier_change"] = scores.recalibrated_brier - before.brier
    scores["recalibration_ece_change"] = scores.recalibrated_ece - before.ece
    curve = xr.Dataset({"ranking_recall": (dims, recall), "ranking_precision": (dims, precision)})
    fit = xr.Dataset({"recalibrated_share": (dims, probability)})
    # A level that does not occur has the next higher one's ranking, and the next lower one's fit.
    at_or_below = np.cumsum(occurring) - 1
    curve = with_errors(curve).isel(threshold=at_or_below + ~occurring)
    return xr.merge([with_errors(scores), curve, with_errors(fit).isel(threshold=at_or_below)])


def with_base(base: np.ndarray, bagged: np.ndarray) -> np.ndarray:
    """Join the base method's and the bagged values as (model, replicas, alpha, …), base first.

    This drops the dim `sample`, of which a benchmark has one.
    """
    return np.concatenate([base[:, :1], bagged[:, 0]], axis=1)


def forward_votes(block: Block) -> np.ndarray:
    """Return how many replicas hold each link with an edge that points from cause to effect."""
    arrows = block.votes[..., POINTS_FORWARD[: block.votes.shape[-1]]]
    return with_base(POINTS_FORWARD[block.base], arrows.sum(axis=-1, dtype=int))


def ranking_scores(block: Block, votes: np.ndarray, directed: bool = False) -> np.ndarray:
    """Return what ranks each run's links, with the dims of `votes`: (model, replicas, alpha, …).

    That is the method's own score if it gives one, summed over the replicas. Otherwise it is the
    votes, with ties broken by strength if the store has that. Unless `directed`, a lag-0 pair takes
    the higher score of its two directions.
    """
    if "base_score" not in block.further:
        return votes if block.strength is None else votes + block.strength[:, :1].astype(float) / 2
    own = with_base(block.further["base_score"], block.further["score_sum"])
    own[np.isnan(own)] = -np.inf
    if not directed:
        own[..., 0] = np.maximum(own[..., 0], own[..., 0].swapaxes(-1, -2))
    return own


def benchmark_shares(
    block: Block, setting: Setting, found: np.ndarray, forward: np.ndarray, sizes: np.ndarray
) -> ByModel:
    """Return the `share_tallies` of links, and of pairs too if the setting `scores_pairs`."""
    truth = block.truth
    classes = link_classes(truth.shape[1], truth.shape[-1] - 1)
    by_lag = share_tallies(found[:, :, :, None], sizes, truth, classes)
    if not setting.scores_pairs:
        return by_lag
    truth, classes = graph_without_lags(truth), pair_classes(truth.shape[1])
    by_pair = share_tallies(merge_lags(found, forward)[:, :, :, None], sizes, truth, classes)
    return append_pairs(by_lag, by_pair, block, setting)


class TwinScores:
    """The scores of what twins add: the probability's reliability, and the α that they chose."""

    def __init__(self, setting: Setting) -> None:
        self._setting, self._chances, self._facts = setting, Pool(), Pool()

    def add(self, block: Block, done: xr.Variable) -> None:
        if self._setting.spec.needs_twins:
            self._facts.add(block.models, _twins_facts(block, done))
        if self._setting.spec.learns_probability:
            tallies = _probability_tallies(block, self._setting)
            is_bagged = xr.Variable("replicas", np.arange(done.sizes["replicas"]) > 0)
            self._chances.add(block.models, by_half(tallies, block.models, done & is_bagged))

    def scores(self) -> Iterator[xr.Dataset]:
        spec = self._setting.spec
        if spec.needs_twins:
            sums = self._facts.sums()
            means = ratio(sums.total, sums.known).assign_coords(fact=list(TWINS))
            facts = means.to_dataset("fact")
            yield with_errors(facts if spec.chooses_alpha else facts[["twins_warned"]])
        if spec.learns_probability:
            sums = self._chances.sums()
            errors = with_errors(share_errors(sums.sum("half", skipna=False)))
            scores = share_summary(sums).merge(errors)
            yield scores.rename({name: f"probability_{name}" for name in scores.data_vars})


def _twins_facts(block: Block, done: xr.Variable) -> ByModel:
    """Return each of `TWINS` as a total, and whether the run has it."""
    bagged = block.further["twins"]
    base = block.further.get("base_twins", np.full((*block.base_done.shape, len(TWINS)), np.nan))
    facts = xr.Variable((*CELL, "fact"), with_base(base, bagged)).where(done)
    return {"total": facts.fillna(0), "known": facts.notnull()}


def _probability_tallies(block: Block, setting: Setting) -> ByModel:
    """Tally probabilities as if they were shares of a million replicas.

    A lag-0 link's probability counts for a direction by the part of its votes that point that way.
    """
    chance = with_base(np.zeros(block.base.shape), block.further["probability"]) * _PARTS
    forward = chance.copy()
    if setting.scores_pairs:
        linked = with_base(block.base != NONE, block.votes[..., NONE + 1 :].sum(axis=-1))
        forward[..., 0] *= (forward_votes(block) / np.maximum(linked, 1))[..., 0]
    sizes = np.full(chance.shape[1], _PARTS)
    return benchmark_shares(block, setting, np.rint(chance), np.rint(forward), sizes)


def append_pairs(by_lag: ByModel, by_pair: ByModel, block: Block, setting: Setting) -> ByModel:
    """Append the pairs' tallies along `links`. If the truth has no lags, zero the others."""
    has_lags = setting.has_lags(block.models[0])
    by_lag = {name: tally * has_lags for name, tally in by_lag.items()}
    return by_lag | {n: xr.Variable.concat([by_lag[n], by_pair[n]], "links") for n in by_pair}
