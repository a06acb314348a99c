"""Aggregation rules: votes with dims (..., cause, effect, lag, edge) in, a coded graph out."""

from collections.abc import Callable

import numpy as np

from bagsim.errors import unknown_name
from bagsim.graph import (
    BACKWARD,
    CONFLICT,
    EDGES,
    FORWARD,
    NONE,
    PC_EDGES,
    UNORIENTED,
    on_cycle,
    reachable,
)


def majority(votes: np.ndarray) -> np.ndarray:
    """The most frequent edge. Ties go to none, then x-x, then o-o; any other tie gives x-x."""
    best = np.moveaxis(votes, -1, 0).copy()  # edge first: numpy is slow along a short last axis
    best = best == best.max(axis=0)
    graph = np.where(best.sum(axis=0) == 1, best.argmax(axis=0), CONFLICT).astype(np.uint8)
    for preferred in (UNORIENTED, CONFLICT, NONE):
        graph[best[preferred]] = preferred
    return graph


def adjacency(votes: np.ndarray) -> np.ndarray:
    """None only if more than half say none; otherwise `majority` among the other edges."""
    others = votes.copy()
    others[..., NONE] = 0
    return np.where(votes[..., NONE] > others.sum(axis=-1), np.uint8(NONE), majority(others))


def acyclic(votes: np.ndarray) -> np.ndarray:
    """`majority`, less the least frequent arrow on a lag-0 cycle for as long as there is one."""
    graphs = majority(votes)
    for index in map(tuple, np.argwhere(cycles(graphs).any(axis=(-2, -1)))):
        graph, support = graphs[index], votes[index][:, :, 0, FORWARD]
        while (cyclic := cycles(graph)).any():
            i, j = np.argwhere(cyclic)[support[cyclic].argmin()]
            graph[i, j, 0] = graph[j, i, 0] = NONE
    return graphs


def shd(votes: np.ndarray) -> np.ndarray:
    """The acyclic graph nearest the replicas in structural Hamming distance (Wang and Peng 2014).

    Arrows are added by falling score while it exceeds one half, unless they close a cycle.
    The score knows only directions, so a link whose usual edge is a PAG's keeps its marks.
    """
    usual = adjacency(votes)
    graphs = np.where(2 * votes[..., NONE] < votes.sum(axis=-1), usual, np.uint8(NONE))

    instant = votes[..., 0, :]
    score = instant @ _QUARTERS[: votes.shape[-1]]
    passing, reverse = score > 2 * instant.sum(axis=-1), np.swapaxes(score, -1, -2)
    arrows = passing & (score > reverse)
    for index in map(tuple, np.argwhere(on_cycle(arrows).any(axis=(-2, -1)))):
        arrows[index] = _greedily_acyclic(arrows[index], score[index])
    plain = np.select(
        [arrows, np.swapaxes(arrows, -1, -2), passing & (score == reverse)],
        [FORWARD, BACKWARD, UNORIENTED],
    )
    graphs[..., 0] = np.where((plain != NONE) & (usual[..., 0] >= PC_EDGES), usual[..., 0], plain)
    return graphs


def _quarters(edge: str) -> int:
    """A vote's part in the score p(i → j) + p(j → i) / 2, in quarters so that ties are exact."""
    forward, backward = edge.endswith(">"), edge.startswith("<")
    return 3 + forward - backward if edge else 0


_QUARTERS = np.array([_quarters(edge) for edge in EDGES])


def _greedily_acyclic(arrows: np.ndarray, score: np.ndarray) -> np.ndarray:
    kept = np.zeros_like(arrows)
    for i, j in np.argwhere(arrows)[np.argsort(-score[arrows], kind="stable")]:
        kept[i, j] = not reachable(kept)[j, i]
    return kept


def cycles(graph: np.ndarray) -> np.ndarray:
    """Which lag-0 arrows lie on a cycle, with dims (..., cause, effect)."""
    return on_cycle(graph[..., 0] == FORWARD)


RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "majority": majority,
    "adjacency": adjacency,
    "acyclic": acyclic,
    "shd": shd,
}


def check_rule(name: str) -> None:
    if not isinstance(name, str) or name not in RULES:
        raise unknown_name("aggregation rule", name, RULES)


def confidence(votes: np.ndarray, graph: np.ndarray) -> np.ndarray:
    """The share of replicas that voted for the graph's edge.

    Where the rule settled a tie with x-x, it is the share of one of the tied edges.
    """
    own = np.take_along_axis(votes, graph[..., None], axis=-1)[..., 0]
    winning = np.where(graph == CONFLICT, votes[..., NONE + 1 :].max(axis=-1), own)
    return winning / votes.sum(axis=-1)
