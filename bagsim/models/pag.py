"""Compute the true PAG of a model with hidden variables: what LPCMCI returns if no test errs.

LPCMCI must search for separating sets. With the model at hand, one d-separation query for each pair
gives the skeleton. The marks are those of the true ancestry that FCI's rules can reveal (Zhang
2008), given that causes precede effects and that the graph is the same at all times.

A *node* is a variable at a lag, numbered `lag * N + variable`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

import networkx as nx
import numpy as np

from bagsim.graph import from_strings

CIRCLE, HEAD, TAIL = "o", ">", "-"


def true_pag(links: np.ndarray, variables: int, observed: np.ndarray, tau_max: int) -> np.ndarray:
    """Return the coded PAG over the observed variables, with dims (cause, effect, lag)."""
    pag = _skeleton(Oracle(links, variables, tau_max), variables, observed, tau_max)
    pag.apply([_rule_0])  # first: the others assume that all unshielded colliders are marked
    pag.apply([_opposite_a_tail, _rule_1, _rule_2, _rule_3, _rule_4, _rule_8, _rules_9_and_10])
    return pag.coded()


class Oracle:
    """Exact d-separation among the nodes at lags 0 to `depth` of a graph with an infinite past.

    No older node is conditioned on, so an open path through the older past goes up to a common
    ancestor and down again. That past is therefore replaced by which older nodes have one.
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
        """Return the node and its ancestors at lags up to `depth`."""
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
            node, from_child = waiting.pop()
            if node == y:
                return False
            new = set(self._moves(node, from_child, node in given)) - seen
            seen |= new
            waiting += new
        return True

    def _moves(self, node: int, from_child: bool, given: bool) -> list[tuple[int, bool]]:
        """Return the next steps (node, from_child) of an open path that has reached `node`."""
        if from_child and node >= self._recent:
            return [(relative, False) for relative in self._relatives[node]]
        down = [] if given else [(child, False) for child in self._children[node]]
        up = [(parent, True) for parent in self._parents[node]] if from_child != given else []
        return down + up


def _related(arrows: list[tuple[int, int, int]], variables: int) -> set[tuple[int, int, int]]:
    """Return the (i, j, d) for which i now and j, d steps earlier, have a common ancestor.

    The search moves both nodes to their parents, always the later one first. So they are never
    further apart than the longest lag, and it ends however far back the ancestor lies.
    """
    longest = max((lag for _, _, lag in arrows), default=0)
    descents = nx.DiGraph(("met", (i, i, 0)) for i in range(variables))
    for cause, effect, lag in arrows:
        for other in range(variables):
            for d in range(longest + 1):
                descents.add_edge((cause, other, d - lag), (effect, other, d))
                descents.add_edge((other, cause, lag - d), (other, effect, -d))
    return nx.descendants(descents, "met")


class _Pag:
    """A graph over the nodes `lag * N + variable`. `marks[a][b]` is at b on the edge a - b."""

    def __init__(self, variables: int, tau_max: int) -> None:
        self.variables = variables
        self.marks: list[dict[int, str]] = [{} for _ in range(variables * (tau_max + 1))]
        self.truth: list[dict[int, str]] = [{} for _ in self.marks]

    def add_end(self, a: int, b: int, truth: str) -> None:
        """Add the mark at b of a - b, at all times: a head if b is later, else a circle."""
        shown = HEAD if b // self.variables < a // self.variables else CIRCLE
        for a_then, b_then in self._time_shifts(a, b):
            self.marks[a_then][b_then], self.truth[a_then][b_then] = shown, truth

    def apply(self, rules: Sequence[Callable[["_Pag", int, int], bool]]) -> None:
        """Replace each circle that a rule settles by its true mark, until no rule applies."""
        changed = True
        while changed:
            changed = False
            for a, b in self._circles():
                if any(rule(self, a, b) for rule in rules):
                    for a_then, b_then in self._time_shifts(a, b):
                        self.marks[a_then][b_then] = self.truth[a][b]
                    changed = True

    def unshielded(self, a: int, b: int) -> set[int]:
        """Return the c for which a - b - c is an unshielded triple."""
        return self.marks[b].keys() - self.marks[a].keys() - {a}

    def is_parent(self, a: int, b: int) -> bool:
        return self.marks[b].get(a) == TAIL and self.marks[a][b] == HEAD

    def may_point(self, a: int, b: int) -> bool:
        """Whether the edge a - b could be a --> b."""
        return self.marks[b][a] != HEAD and self.marks[a][b] != TAIL

    def coded(self) -> np.ndarray:
        size = self.variables
        strings = np.full((size, size, len(self.marks) // size), "", "U3")
        for j in range(size):
            for x, mark in self.marks[j].items():
                strings[x % size, j, x // size] = f"{mark.replace('>', '<')}-{self.marks[x][j]}"
        return from_strings(strings)

    def _circles(self) -> Iterator[tuple[int, int]]:
        for a, marks in enumerate(self.marks):
            yield from ((a, b) for b in marks if marks[b] == CIRCLE)

    def _time_shifts(self, a: int, b: int) -> Iterator[tuple[int, int]]:
        latest = min(a, b) - min(a, b) % self.variables
        for shift in range(-latest, len(self.marks) - max(a, b), self.variables):
            yield a + shift, b + shift


def _skeleton(oracle: Oracle, variables: int, observed: np.ndarray, tau_max: int) -> _Pag:
    """Link each pair that its observed ancestors do not separate: then no observed set does."""
    nodes = [lag * variables + i for lag in range(tau_max + 1) for i in observed.tolist()]
    ancestors = [oracle.ancestors(node).intersection(nodes) for node in nodes]
    pag = _Pag(len(observed), tau_max)
    for j in range(len(observed)):
        for x in range(j + 1, len(nodes)):
            if not oracle.separated(nodes[j], nodes[x], ancestors[j] | ancestors[x]):
                pag.add_end(x, j, TAIL if nodes[j] in ancestors[x] else HEAD)
                pag.add_end(j, x, TAIL if nodes[x] in ancestors[j] else HEAD)
    return pag


# Each rule says whether the data could settle the circle at b on the edge a *-o b.


def _opposite_a_tail(pag: _Pag, a: int, b: int) -> bool:
    """Without selection bias, an edge with a tail has a head."""
    return pag.marks[b][a] == TAIL


def _rule_0(pag: _Pag, a: int, b: int) -> bool:
    """An unshielded triple a - b - c is a collider."""
    return any(pag.truth[a][b] == pag.truth[c][b] == HEAD for c in pag.unshielded(a, b))


def _rule_1(pag: _Pag, a: int, b: int) -> bool:
    """An unshielded triple a *-o b <-* c."""
    return any(pag.marks[c][b] == HEAD for c in pag.unshielded(a, b))


def _rule_2(pag: _Pag, a: int, b: int) -> bool:
    """a --> c *-> b, or a *-> c --> b."""
    return any(
        pag.marks[a][c] == pag.marks[c][b] == HEAD and TAIL in (pag.marks[c][a], pag.marks[b][c])
        for c in pag.marks[a].keys() & pag.marks[b].keys()
    )


def _rule_3(pag: _Pag, a: int, b: int) -> bool:
    """c *-> b <-* d and c *-o a o-* d, with c not adjacent to d."""
    shared = pag.marks[a].keys() & pag.marks[b].keys()
    sides = [c for c in shared if pag.marks[c][b] == HEAD and pag.marks[c][a] == CIRCLE]
    return any(d not in pag.marks[c] for c, d in combinations(sides, 2))


def _rule_4(pag: _Pag, a: int, b: int) -> bool:
    """A path discriminates b: it comes from a node not adjacent to a, over colliders into a."""
    seen = {c for c in pag.marks[b] if pag.marks[b][c] == HEAD and pag.is_parent(c, a)}
    waiting = list(seen)
    while waiting:
        collider = waiting.pop()
        for c in pag.marks[collider].keys() - seen - {a, b}:
            if pag.marks[c][collider] != HEAD:
                continue
            if c not in pag.marks[a]:
                return True
            if pag.marks[collider][c] == HEAD and pag.is_parent(c, a):
                seen.add(c)
                waiting.append(c)
    return False


def _rule_8(pag: _Pag, a: int, b: int) -> bool:
    """b --> c --> a."""
    return any(pag.is_parent(b, c) and pag.is_parent(c, a) for c in pag.marks[b])


def _rules_9_and_10(pag: _Pag, a: int, b: int) -> bool:
    """b o-> a, and uncovered paths that may be directed lead from b to a.

    Rule 10 is LPCMCI's, whose paths are uncovered right up to a. Zhang's asks that only up to a's
    parents, and now and then finds a tail that LPCMCI never could.
    """
    if pag.marks[b][a] != HEAD:
        return False
    seconds = [c for c in pag.marks[b] if c != a and pag.may_point(b, c)]
    arrivals = {c: {d for d, end in _uncovered_steps(pag, b, c) if end == a} for c in seconds}
    if any(arrivals[c] and c not in pag.marks[a] for c in seconds):
        return True
    over_a_parent = [c for c in seconds if any(pag.is_parent(d, a) for d in arrivals[c])]
    return any(d not in pag.marks[c] for c, d in combinations(over_a_parent, 2))


def _uncovered_steps(pag: _Pag, first: int, second: int) -> set[tuple[int, int]]:
    """Return the edges of the possibly directed, unshielded paths that begin `first`, `second`."""
    seen, waiting = {(first, second)}, [(first, second)]
    while waiting:
        before, node = waiting.pop()
        for after in pag.unshielded(before, node) - {first}:
            if pag.may_point(node, after) and (node, after) not in seen:
                seen.add((node, after))
                waiting.append((node, after))
    return seen
