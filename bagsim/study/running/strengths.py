"""The strength of every possible link, which breaks ties when links are ranked by their share."""

import numpy as np

from bagsim.data.windows import Windows
from bagsim.metrics.scores import POINTS_FORWARD

_EXPLAINED = 1e-10  # a residual variance below this is rounding


def link_strengths(windows: Windows, graphs: np.ndarray) -> np.ndarray:
    """|partial correlation| of cause and effect, given the effect's other parents in each graph.

    The dims are the graphs': (alpha, cause, effect, lag). Both sides of a lag-0 pair have one
    value: that along its arrow, or else the weaker.
    """
    variables, _, lags = windows.graph_shape
    nodes = windows.table[windows.rows, : variables * lags]
    nodes = nodes - nodes.mean(axis=0)
    covariance = nodes.T @ nodes / len(nodes)
    is_parent, found = POINTS_FORWARD[graphs], np.zeros(graphs.shape)
    for a, effect in np.ndindex(len(graphs), variables):
        parents = np.flatnonzero(is_parent[a, :, effect].T)
        found[a, :, effect] = _given(covariance, effect, parents).reshape(lags, variables).T
    own, forward = found[..., 0], is_parent[..., 0]
    other, backward = own.swapaxes(1, 2), forward.swapaxes(1, 2)
    found[..., 0] = np.where(
        forward == backward, np.fmin(own, other), np.where(forward, own, other)
    )
    return found


def _given(covariance: np.ndarray, effect: int, parents: np.ndarray) -> np.ndarray:
    """Each node's |partial correlation| with the effect, given the parents other than itself."""
    inverse = np.linalg.pinv(covariance[np.ix_(parents, parents)], _EXPLAINED, hermitian=True)
    slopes = inverse @ covariance[parents]
    shared = covariance[effect] - covariance[effect, parents] @ slopes
    left = covariance.diagonal() - (covariance[parents] * slopes).sum(axis=0)
    unexplained = max(left[effect], 0.0)
    spread = np.where(left > _EXPLAINED, left * unexplained, 0)
    # For a parent, the same follows from its slope.
    shared[parents] = slopes[:, effect]
    spread[parents] = slopes[:, effect] ** 2 + inverse.diagonal() * unexplained
    usable = spread > _EXPLAINED**2
    found = np.divide(abs(shared), np.sqrt(abs(spread)), np.zeros(len(left)), where=usable)
    found[effect] = 0
    return found.clip(max=1)
