"""Which α is shown, and the order and direction in which links are listed."""

from collections.abc import Iterable

import numpy as np

from bagsim.graph import link_classes


def nearest_usual(alphas: Iterable[float]) -> float:
    """The α nearest 0.01, for what is shown at one α."""
    return min(alphas, key=lambda alpha: abs(np.log(alpha / 0.01)))


def link_places(chosen: np.ndarray, edges: np.ndarray) -> list[tuple[int, int, int]]:
    """The chosen (cause, effect, lag), own lags last.

    Each lag-0 pair stands once, turned so that an arrow among the `edges` points right.
    """
    each_link_once = link_classes(len(edges), edges.shape[2] - 1)[0]
    places = [
        (j, i, lag) if lag == 0 and _points_left(edges[i, j, 0]) else (i, j, lag)
        for i, j, lag in np.argwhere(chosen & each_link_once).tolist()
    ]
    return sorted(places, key=lambda place: (place[0] == place[1], place))


def _points_left(edge: str) -> bool:
    return edge.startswith("<") and not edge.endswith(">")
