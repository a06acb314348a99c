"""The paper's calibration: confidence against the frequencies that fresh samples give."""

from typing import NamedTuple

import numpy as np

from bagsim.edges import NONE
from bagsim.graph import LINK_CLASSES, link_classes

CALIBRATION_CLASSES = (*LINK_CLASSES, "any_lag")
PRESENCE = ("absent", "existing")


class Reference(NamedTuple):
    """What the base method finds on fresh samples, with dims (..., cause, effect, lag)."""

    frequency: np.ndarray  # of the most frequent edge
    error: np.ndarray  # that frequency's standard error
    existing: np.ndarray  # whether some edge is more frequent than none
    winners: np.ndarray  # (..., edge): 1 for the most frequent edge, split evenly in a tie


def reference(graphs: np.ndarray, edges: int) -> Reference:
    """The reference of coded graphs with dims (sample, ..., cause, effect, lag)."""
    counts = np.stack([(graphs == edge).sum(axis=0) for edge in range(edges)], axis=-1)
    most = counts.max(axis=-1)
    frequency, tied = most / len(graphs), counts == most[..., None]
    return Reference(
        frequency,
        np.sqrt(frequency * (1 - frequency) / len(graphs)),
        ~tied[..., NONE],
        tied / tied.sum(axis=-1, keepdims=True),
    )


def same_edge_confidence(votes: np.ndarray, winners: np.ndarray) -> np.ndarray:
    """The share of the replicas that voted for the reference's edge, whichever edge won there."""
    return np.einsum("...e,...e->...", votes, winners) / votes.sum(axis=-1)


def crosses_diagonal(
    frequency: np.ndarray, confidence: np.ndarray, error: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Whether a point lies within √(error² + spread²) of the diagonal, at right angles to it."""
    return np.abs(confidence - frequency) / np.sqrt(2) <= np.hypot(error, spread) + 1e-12


def calibration_classes(variables: int, tau_max: int) -> np.ndarray:
    """`link_classes`, and `any_lag` for lagged links and own lags together."""
    _, lagged, auto, _ = classes = link_classes(variables, tau_max)
    return np.stack([*classes, lagged | auto])


def table_weights(variables: int, tau_max: int) -> np.ndarray:
    """How often each class counts each link in the paper's Table 1: `all` has lag 0 twice."""
    weights = calibration_classes(variables, tau_max).astype(float)
    weights[LINK_CLASSES.index("all")] += weights[LINK_CLASSES.index("contemporaneous")]
    return weights
