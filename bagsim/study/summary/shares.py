"""Score how well the share of replicas that found a link predicts that the link is true."""

import numpy as np
import xarray as xr

from bagsim.edges import NONE
from bagsim.metrics import reliability
from bagsim.metrics.scores import count_by_class, ratio
from bagsim.study.summary.pooling import CELL, ByModel, counts, with_dims, with_errors

_DIMS = (*CELL, "links")
_FITTED, _HELD_OUT = range(2)  # along the dim `half`: models of even and of odd index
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
