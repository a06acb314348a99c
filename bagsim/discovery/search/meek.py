"""Step 4: Meek's rules. Each asks whether the edge i o-o j must be i --> j."""

import numpy as np

from bagsim.discovery.search.state import Search
from bagsim.edges import BACKWARD, CONFLICT, FORWARD, NONE, UNORIENTED
from bagsim.jit import inlined, step


@step
def meek_rules(search: Search) -> None:
    """Apply rules 1 to 3 in turn, each to all its matches at once, until none matches."""
    edges = search.edges
    changed = True
    while changed:
        changed = False
        for rule in range(1, 4):
            for i in range(len(edges)):
                for j in range(len(edges)):
                    if edges[j, i] == UNORIENTED:
                        search.claims[i, j] = (
                            (rule == 1 and _rule_1(edges, search.ambiguous, i, j))
                            or (rule == 2 and _rule_2(edges, i, j))
                            or (rule == 3 and _rule_3(edges, i, j))
                        )
            changed |= apply_claims(edges, search.claims)


@inlined
def _rule_1(edges: np.ndarray, ambiguous: np.ndarray, i: int, j: int) -> bool:
    """x --> i, with x not adjacent to j."""
    for x in range(edges.shape[1]):
        if edges[i, x] == FORWARD and edges[j, x] == NONE and not ambiguous[j, i, x]:
            return True
    return False


@inlined
def _rule_2(edges: np.ndarray, i: int, j: int) -> bool:
    """i --> k --> j."""
    for k in range(len(edges)):
        if edges[k, i] == FORWARD and edges[j, k] == FORWARD:
            return True
    return False


@inlined
def _rule_3(edges: np.ndarray, i: int, j: int) -> bool:
    """i o-o k --> j and i o-o m --> j, with k not adjacent to m."""
    for k in range(len(edges)):
        if edges[k, i] == UNORIENTED and edges[j, k] == FORWARD:
            for m in range(k):
                if edges[m, i] == UNORIENTED and edges[j, m] == FORWARD and edges[k, m] == NONE:
                    return True
    return False


@step
def apply_claims(edges: np.ndarray, claims: np.ndarray) -> bool:
    """Orient the claimed edges and clear the claims. An edge claimed both ways is a conflict."""
    changed = False
    for i in range(len(edges)):
        for j in range(len(edges)):
            if claims[i, j]:
                edges[j, i] = CONFLICT if claims[j, i] else FORWARD
                edges[i, j] = CONFLICT if claims[j, i] else BACKWARD
                claims[i, j] = claims[j, i] = False
                changed = True
    return changed
