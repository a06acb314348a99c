"""The PR-AUCs of a benchmark, from its resampled curves."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import xarray as xr

from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.metrics import curves
from bagsim.study.summary.pooling import (
    BASE,
    OWN,
    PAIRED,
    resamples,
    suffixed,
    with_errors,
    with_gains,
)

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
    low_alpha = np.flatnonzero(np.array(alphas) <= curves.PAPER_ORIENTATION_ALPHA)
    areas = [xr.Dataset() for _ in settings]
    for prefix, kept in (("", slice(None)), ("orientation_", low_alpha)):
        whole = [(each[f"{prefix}recall"], each[f"{prefix}precision"]) for each in settings]
        panel = [(x.isel(alpha=kept), y.isel(alpha=kept)) for x, y in whole]
        shared = reduce(_overlap, map(_shared_range, panel))
        for area, curve, cut in zip(areas, whole, panel, strict=True):
            area[f"{prefix}pr_auc"] = xr.apply_ufunc(
                curves.pr_auc, *curve, input_core_dims=[["alpha"]] * 2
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
        curves.recall_range, *curve, input_core_dims=[["alpha"]] * 2, output_core_dims=[[], []]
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
        curves.paper_pr_auc, *curve, *recalls, input_core_dims=[["alpha"], ["alpha"], [], []]
    )
