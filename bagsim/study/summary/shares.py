"""The part of a summary that sets the share of replicas with a link against the link's truth."""

import numpy as np
import xarray as xr

from bagsim.edges import NONE
from bagsim.metrics import reliability
from bagsim.metrics.scores import ratio
from bagsim.study.summary.pooling import ByModel, counts, with_errors

_DIMS = ("model", "replicas", "alpha", "links")
_FITTED, _HELD_OUT = range(2)  # along the dim `half`: models of even and of odd index
_ALPHAS = 6  # fitted at a time


def share_tallies(
    found: np.ndarray, replicas: np.ndarray, truth: np.ndarray, classes: np.ndarray
) -> tuple[ByModel, ByModel]:
    """ByModel by bin and by level, with dims (model, replicas, alpha, links, …).

    `found` has dims (model, replicas, alpha, sample, cause, effect, lag). `classes` are masks
    with as many lags as `truth`.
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
    all_true = samples * (true & classes).sum(axis=(-3, -2, -1))  # beyond tau_max too
    by_bin = {
        f"bin_{name}": xr.Variable((*_DIMS, "share"), reliability.binned(levels[name]))
        for name in ("count", "true", "share")
    }
    by_bin["squared_error"] = xr.Variable(_DIMS, levels["squared_error"].sum(axis=-1))
    by_level = {
        f"level_{name}": xr.Variable((*_DIMS, "threshold"), levels[name])
        for name in ("count", "true")
    }
    by_level["all_true"] = xr.Variable(_DIMS, np.broadcast_to(all_true, levels["true"].shape[:-1]))
    return by_bin, by_level


def by_half(tallies: ByModel, models: range, done: xr.Variable) -> ByModel:
    """The tallies that are done, with a dim `half` that tells even models from odd ones."""
    half = xr.Variable(("model", "half"), np.array(models)[:, None] % 2 == [_FITTED, _HELD_OUT])
    counted = half & done
    return {name: counted * tally for name, tally in tallies.items()}


def share_errors(sums: xr.Dataset) -> xr.Dataset:
    """The Brier score and the expected calibration error, from sums by bin."""
    ece = xr.apply_ufunc(
        reliability.expected_calibration_error,
        *(sums.bin_count, sums.bin_true, sums.bin_share),
        input_core_dims=[["share"]] * 3,
    )
    brier = ratio(sums.squared_error, sums.bin_count.sum("share", skipna=False))
    return xr.Dataset({"brier": brier, "ece": ece})


def share_summary(sums: xr.Dataset) -> xr.Dataset:
    """The reliability diagram, the ranking and the recalibration, from the sums of `by_half`."""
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
    return xr.merge(
        [
            with_errors(xr.Dataset(scores)),
            counts(xr.Dataset({"share_count": whole.bin_count})),
            xr.concat(by_level, "replicas"),
        ]
    )


def _level_scores(sums: xr.Dataset, before: xr.Dataset) -> xr.Dataset:
    """For one B. Only the levels that occur are worked on: B = 25 has 26 of the 101."""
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
    scores = xr.Dataset({name: (dims[:-1], value) for name, value in areas.items()})
    scores["recalibration_brier_change"] = scores.recalibrated_brier - before.brier
    scores["recalibration_ece_change"] = scores.recalibrated_ece - before.ece
    curve = xr.Dataset({"ranking_recall": (dims, recall), "ranking_precision": (dims, precision)})
    fit = xr.Dataset({"recalibrated_share": (dims, probability)})
    at_or_below = np.cumsum(occurring) - 1
    return xr.merge(
        [
            with_errors(scores),
            with_errors(curve).isel(threshold=at_or_below + ~occurring),
            with_errors(fit).isel(threshold=at_or_below),
        ]
    )
