"""Links without their lags, for truths that give none; and how well links are ranked.

Marks or numbers on links are *collapsed* to the dims (..., cause, effect, class), with the classes
of `PAIR_CLASSES`. Neither holds a variable's own lags.
"""

import numpy as np

from bagsim.edges import EDGES, NONE

PAIR_CLASSES = ("pairs", "directed")

# Whether an edge at [i, j] leaves it open that i causes j: it has no arrowhead at i.
POINTS_FORWARD = np.array([edge != "" and not edge.startswith("<") for edge in EDGES])


def pair_classes(variables: int) -> np.ndarray:
    """Masks with dims (links, cause, effect, class). A pair is counted once."""
    cause, effect, place = np.indices((variables, variables, len(PAIR_CLASSES)))
    return np.stack([(place == 0) & (cause < effect), (place == 1) & (cause != effect)])


def collapse(adjacent: np.ndarray, forward: np.ndarray) -> np.ndarray:
    """The greatest value at any lag, and for a pair either way, of (..., cause, effect, lag)."""
    either = adjacent.max(axis=-1)
    return np.stack([np.maximum(either, either.swapaxes(-1, -2)), forward.max(axis=-1)], axis=-1)


def collapse_graph(graph: np.ndarray) -> np.ndarray:
    return collapse(graph != NONE, POINTS_FORWARD[graph])


def by_pair_class(marked: np.ndarray) -> np.ndarray:
    """How many links of each class a collapsed boolean array marks."""
    counts = [marked[..., mask].sum(axis=-1) for mask in pair_classes(marked.shape[-2])]
    return np.stack(counts, axis=-1)


def precision_sum(keys: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The sum over true links of the precision among the links whose key is at least theirs.

    Links lie along the last axis. Divided by the number of true links, it is the average precision.
    """
    keys, true = np.broadcast_arrays(keys, true)
    order = np.argsort(-keys, axis=-1)
    keys, true = np.take_along_axis(keys, order, -1), np.take_along_axis(true, order, -1)
    places = np.where(np.diff(keys, append=-np.inf) != 0, np.arange(keys.shape[-1]), keys.shape[-1])
    last_equal = np.minimum.accumulate(places[..., ::-1], axis=-1)[..., ::-1]
    hits = np.take_along_axis(true.cumsum(axis=-1), last_equal, -1)
    return (true * hits / (last_equal + 1)).sum(axis=-1)
