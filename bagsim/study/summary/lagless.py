"""What a benchmark's summary gains where a truth may lack lags: two link classes, and a ranking."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bagsim.edges import NONE
from bagsim.graph import link_classes
from bagsim.metrics import pairs
from bagsim.metrics.scores import adjacency_counts
from bagsim.study.store.block import Block
from bagsim.study.summary.pooling import ByModel
from bagsim.study.summary.shares import share_tallies

_CELL = ("model", "replicas", "alpha")


def with_pairs(
    tallies: ByModel, block: Block, graphs: np.ndarray, replicas: Sequence[int], has_lags: bool
) -> ByModel:
    """A block's tallies with the `PAIR_CLASSES` appended, and with those of the ranking.

    `graphs` has dims (model, replicas, alpha, aggregation, …). A truth without lags adds nothing to
    the other tallies, so their scores are NaN if no truth has any.
    """
    truth, sizes = pairs.collapse_graph(block.truth), np.array([1, *replicas])
    classes = pairs.pair_classes(truth.shape[1])
    counts = adjacency_counts(
        pairs.collapse_graph(graphs), truth[:, None, None, None], pairs.by_pair_class
    )
    added = {name: xr.Variable((*_CELL, "aggregation", "links"), n) for name, n in counts.items()}
    adjacent, forward = _holding(block)
    found = pairs.collapse(adjacent, forward)[:, :, :, None]
    by_bin, by_level = share_tallies(found, sizes, truth, classes)
    added |= by_bin | by_level

    assert block.strength is not None
    ties = block.strength[:, :1].astype(float) / 2  # less than one vote
    lag_classes = link_classes(block.truth.shape[1], block.truth.shape[-1] - 1)
    tallies = tallies | _ranking(block, adjacent + ties, block.truth != NONE, lag_classes)
    added |= _ranking(block, pairs.collapse(adjacent + ties, forward + ties), truth, classes)

    tallies = {name: tally * has_lags for name, tally in tallies.items()}
    return tallies | {
        n: xr.Variable.concat([tallies[n], more], "links") for n, more in added.items()
    }


def _holding(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """The replicas that hold each link at all, and forwards. The base method comes first."""
    votes, base = block.votes[:, 0], block.base[:, :1]
    forward = votes[..., pairs.POINTS_FORWARD[: votes.shape[-1]]].sum(axis=-1, dtype=int)
    return (
        np.concatenate([base != NONE, votes[..., NONE + 1 :].sum(axis=-1, dtype=int)], axis=1),
        np.concatenate([pairs.POINTS_FORWARD[base], forward], axis=1),
    )


def _ranking(block: Block, keys: np.ndarray, true: np.ndarray, classes: np.ndarray) -> ByModel:
    """Each model's average precision, where it has a true link and its strengths are in."""
    true, lags = true[:, None, None], keys.shape[-1]
    sums = [
        pairs.precision_sum(keys[..., mask], true[..., :lags][..., mask])
        for mask in classes[..., :lags]
    ]
    all_true = (true[..., None, :, :, :] & classes).sum(axis=(-3, -2, -1))  # beyond tau_max too
    precision = np.stack(sums, axis=-1) / np.maximum(all_true, 1)
    ranked = np.broadcast_to((all_true > 0) & block.base_done[:, :1, :, None], precision.shape)
    return {
        "own_average_precision": xr.Variable((*_CELL, "links"), precision * ranked),
        "ranked_models": xr.Variable((*_CELL, "links"), ranked),
    }
