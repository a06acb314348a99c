"""Coded graphs: uint8 arrays with dims (..., cause, effect, lag), one edge code a link.

The layout is tigramite's: a lag-0 pair stands twice, once from each side.
"""

import numpy as np

from bagsim.edges import EDGES

LINK_CLASSES = ("all", "lagged", "auto", "contemporaneous")


def _mirror(edge: str) -> str:
    return edge[::-1].translate(str.maketrans("<>", "><"))


MIRRORED = np.array([EDGES.index(_mirror(edge)) for edge in EDGES], np.uint8)
_STRINGS = np.array(EDGES)
# Whether an edge at [i, j] leaves it open that i causes j: it has no arrowhead at i.
POINTS_FORWARD = np.array([edge != "" and not edge.startswith("<") for edge in EDGES])


def to_strings(graph: np.ndarray) -> np.ndarray:
    """Codes to tigramite's strings."""
    return _STRINGS[graph]


def from_strings(strings: np.ndarray) -> np.ndarray:
    """tigramite's strings to codes. Raises ValueError on an edge that is not in `EDGES`."""
    edges = np.asarray(strings)
    codes = np.zeros(edges.shape, np.uint8)
    is_link = edges != ""
    links = edges[is_link].tolist()
    for edge in links:
        if edge not in EDGES:
            raise ValueError(f"unknown edge {edge!r}")
    codes[is_link] = [*map(EDGES.index, links)]
    return codes


def link_classes(variables: int, tau_max: int) -> np.ndarray:
    """Masks with dims (links, cause, effect, lag), in the order of `LINK_CLASSES`.

    Each lag-0 pair is counted once, where cause < effect.
    """
    cause, effect, lag = np.indices((variables, variables, tau_max + 1))
    lagged = (lag > 0) & (cause != effect)
    auto = (lag > 0) & (cause == effect)
    contemporaneous = (lag == 0) & (cause < effect)
    return np.stack([lagged | auto | contemporaneous, lagged, auto, contemporaneous])


def on_cycle(arrows: np.ndarray) -> np.ndarray:
    """Which arrows of a boolean (..., cause, effect) array lie on a directed cycle."""
    return arrows & np.swapaxes(reachable(arrows), -1, -2)


def reachable(arrows: np.ndarray) -> np.ndarray:
    """The transitive closure of a boolean (..., cause, effect) array (Warshall's algorithm)."""
    reach = arrows.copy()
    for via in range(arrows.shape[-1]):
        reach |= reach[..., :, via, None] & reach[..., None, via, :]
    return reach
