"""d-separation in a model's time-series graph, whose past has no end.

A *node* is a variable at a lag, numbered `lag * N + variable`.
"""

from collections.abc import Iterable

import networkx as nx
import numpy as np


class Oracle:
    """Answers exactly for nodes of lags 0 to `depth`.

    Nothing older is conditioned on, so an open path through the older past climbs to a common
    ancestor and comes down again. That whole past is replaced by those connections.
    """

    def __init__(self, links: np.ndarray, variables: int, depth: int) -> None:
        self._recent = variables * (depth + 1)
        self._parents: dict[int, list[int]] = {node: [] for node in range(self._recent)}
        self._children: dict[int, list[int]] = {node: [] for node in range(self._recent)}
        arrows = links[["cause", "effect", "lag"]].tolist()
        for cause, effect, lag in arrows:
            for child in range(effect, self._recent, variables):
                parent = child - effect + lag * variables + cause
                self._parents[child].append(parent)
                self._children.setdefault(parent, []).append(child)

        related = _related(arrows, variables)
        older = {node: divmod(node, variables) for node in self._children if node >= self._recent}
        self._relatives = {
            node: [other for other, (lag_j, j) in older.items() if (i, j, lag_j - lag_i) in related]
            for node, (lag_i, i) in older.items()
        }

    def ancestors(self, node: int) -> set[int]:
        """Those of lags up to `depth`, the node itself among them."""
        found, waiting = {node}, [node]
        while waiting:
            new = {p for p in self._parents[waiting.pop()] if p < self._recent} - found
            found |= new
            waiting += new
        return found

    def separated(self, x: int, y: int, conditions: Iterable[int]) -> bool:
        """Whether the conditions block every path between x and y (Shachter's Bayes ball)."""
        given = set(conditions) - {x, y}
        seen, waiting = {(x, True)}, [(x, True)]
        while waiting:
            node, rising = waiting.pop()
            if node == y:
                return False
            new = set(self._moves(node, rising, node in given)) - seen
            seen |= new
            waiting += new
        return True

    def _moves(self, node: int, rising: bool, given: bool) -> list[tuple[int, bool]]:
        """Where an open path goes on from a node that it reached from a child or from a parent."""
        if rising and node >= self._recent:
            return [(relative, False) for relative in self._relatives[node]]
        down = [] if given else [(child, False) for child in self._children[node]]
        up = [(parent, True) for parent in self._parents[node]] if rising != given else []
        return down + up


def _related(arrows: list[tuple[int, int, int]], variables: int) -> set[tuple[int, int, int]]:
    """The (i, j, d) for which i now and j, d steps earlier, have a common ancestor.

    Two walkers climb towards it, and the later one always moves. So they are never further
    apart than the longest lag, and the search is finite however far back the ancestor lies.
    """
    longest = max((lag for _, _, lag in arrows), default=0)
    descents = nx.DiGraph(("met", (i, i, 0)) for i in range(variables))
    for cause, effect, lag in arrows:
        for other in range(variables):
            for d in range(longest + 1):
                descents.add_edge((cause, other, d - lag), (effect, other, d))
                descents.add_edge((other, cause, lag - d), (other, effect, -d))
    return nx.descendants(descents, "met")
