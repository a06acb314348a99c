"""tigramite's LPCMCI, spared the questions about its graph that it has asked before.

With a fast test, three quarters of its time goes on listing the same neighbours and triples again.
Every answer here is still tigramite's own.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from tigramite.lpcmci import LPCMCI

Lagged = tuple[int, int]  # tigramite's name for a node: (variable, -lag)

REMEMBERED = 20_000


class RememberingLPCMCI(LPCMCI):
    def __init__(self, frame: Any, test: Any) -> None:
        super().__init__(frame, test)
        self._known_neighbours: dict[tuple[Any, ...], list[Lagged]] = {}
        self._known_triples: dict[tuple[str, str, str], list[Any]] = {}
        self._graph_of_triples: dict[int, dict[Lagged, str]] = {}

    def _find_adj(
        self,
        graph: np.ndarray,
        node: Lagged,
        patterns: str | list[str],
        exclude: Collection[Lagged] | None = None,
        ignore_time_bounds: bool = True,
    ) -> list[Lagged]:
        """A variable's neighbours depend on its own edges only, and move with it through time."""
        if not ignore_time_bounds:
            return super()._find_adj(graph, node, patterns, exclude, ignore_time_bounds)
        i, now = node
        key = (i, str(patterns), graph[i].tobytes(), graph[:, i].tobytes())
        if key not in self._known_neighbours:
            if len(self._known_neighbours) >= REMEMBERED:
                self._known_neighbours.clear()
            found = super()._find_adj(graph, (i, 0), patterns)
            self._known_neighbours[key] = [(int(k), int(lag)) for k, lag in found]
        moved = [(k, lag + now) for k, lag in self._known_neighbours[key]]
        return [other for other in moved if other not in exclude] if exclude else moved

    def _find_triples(self, pattern_ij: str, pattern_jk: str, pattern_ik: str) -> list[Any]:
        """The matches hold until the graph changes."""
        if self._graph_of_triples != self.graph_dict:
            self._graph_of_triples = {j: dict(links) for j, links in self.graph_dict.items()}
            self._known_triples.clear()
        patterns = (pattern_ij, pattern_jk, pattern_ik)
        if patterns not in self._known_triples:
            self._known_triples[patterns] = super()._find_triples(*patterns)
        return list(self._known_triples[patterns])
