"""From the best order's DAG to its equivalence class, given the lagged links."""

import numpy as np

from bagsim.discovery.methods.boss.parents import choose_parents
from bagsim.discovery.methods.boss.state import Boss, empty, include
from bagsim.discovery.search.meek import apply_claims, meek_rules
from bagsim.discovery.search.state import Search
from bagsim.edges import BACKWARD, FORWARD, NONE
from bagsim.jit import inlined, step


@step
def equivalence_class(boss: Boss, search: Search) -> None:
    """Write it to `search.edges`: the arrows of unshielded colliders, and those that follow."""
    edges, variables = search.edges, len(boss.order)
    _write_dag(boss, search)
    for k in range(variables):
        for i in range(variables):
            search.claims[i, k] = edges[k, i] == FORWARD and _collides(edges, i, k)
    for k in range(variables):
        for i in range(variables):
            if edges[k, i] != NONE:
                edges[k, i] = search.start[k, i]  # o-o, unless its direction was given
    apply_claims(edges, search.claims)
    meek_rules(search)


@inlined
def _write_dag(boss: Boss, search: Search) -> None:
    empty(boss.before)
    for j in boss.order:
        terms = boss.choices.terms[j, choose_parents(boss, search, j)]
        for x in range(len(terms)):
            search.edges[j, x] = FORWARD if terms[x] else NONE
            if terms[x] and x < len(boss.order):
                search.edges[x, j] = BACKWARD
        include(boss.before, j)


@inlined
def _collides(edges: np.ndarray, i: int, k: int) -> bool:
    """Whether k has another parent, at any lag, that is not adjacent to i."""
    for x in range(edges.shape[1]):
        if x != i and edges[k, x] == FORWARD and edges[i, x] == NONE:
            return True
    return False
