"""Aggregation rules: votes with dims (..., cause, effect, lag, edge) in, a coded graph out."""

import numpy as np

from bagsim.analysis.rules import RULES
from bagsim.discovery.knowledge import Assumptions
from bagsim.edges import BACKWARD, CONFLICT, EDGES, FORWARD, NONE, PC_EDGES, UNORIENTED
from bagsim.graph import on_cycle, reachable

_OPEN_TAIL, _DISPUTED_TAIL = EDGES.index("o->"), EDGES.index("x->")


def aggregate(rule: str, votes: np.ndarray, known: Assumptions | None) -> np.ndarray:
    """The rule's graph, in which every required link stands.

    A required arrow outweighs all others, so a cycle is broken elsewhere. A link that is required
    either way round, and whose arrow the rule drops, stays without a direction.
    """
    if known is None:
        return RULES[rule](votes)
    is_fixed = known.required & (known.start != UNORIENTED)
    weights = np.where(is_fixed, 2 * votes.sum(axis=-1, dtype=np.int64), 1)
    graph = RULES[rule](votes * weights[..., None])
    return np.where(known.required & (graph == NONE), known.start, graph)


def majority(votes: np.ndarray) -> np.ndarray:
    """The most frequent edge. Ties go to none, then x-x, then o-o; any other tie gives x-x.

    Time orients a lagged link, so there a tie leaves only the tail in doubt.
    """
    best = np.moveaxis(votes, -1, 0).copy()  # edge first: numpy is slow along a short last axis
    best = best == best.max(axis=0)
    is_tied = best.sum(axis=0) > 1
    graph = np.where(is_tied, CONFLICT, best.argmax(axis=0)).astype(np.uint8)
    for preferred in (UNORIENTED, CONFLICT):
        graph[best[preferred]] = preferred
    is_tied[..., 0] = False
    if len(best) == PC_EDGES:  # without hidden causes no tail is in doubt
        graph[is_tied] = FORWARD
    else:
        graph[is_tied] = _OPEN_TAIL
        graph[is_tied & (best[CONFLICT] | best[_DISPUTED_TAIL])] = _DISPUTED_TAIL
    graph[best[NONE]] = NONE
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


def confidence(votes: np.ndarray, graph: np.ndarray) -> np.ndarray:
    """The share of replicas that voted for the graph's edge.

    Where the rule settled a tie with another edge, it is the share of one of the tied edges.
    """
    own = np.take_along_axis(votes, graph[..., None], axis=-1)[..., 0]
    may_settle = graph != NONE
    may_settle[..., 0] = graph[..., 0] == CONFLICT
    winning = np.where(may_settle, votes[..., NONE + 1 :].max(axis=-1), own)
    return winning / votes.sum(axis=-1)
