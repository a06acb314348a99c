"""Which way the lag-0 links point: steps 3 and 4 of PCMCI+."""

import numpy as np

from bagsim.discovery.engine import OverBudget
from bagsim.discovery.search.state import (
    EXHAUSTED,
    LARGEST_SUBSET,
    IndependenceTest,
    Search,
    first_subset,
    focus,
    next_subset,
    spend,
)
from bagsim.edges import BACKWARD, CONFLICT, FORWARD, NONE, UNORIENTED
from bagsim.jit import inlined, step
from bagsim.jit.control import check_stop

# Step 3: colliders, by majority of the separating subsets.


@step
def colliders(test: IndependenceTest, search: Search) -> None:
    """Orient j --> k in each triple x - k o-o j that few separating subsets hold k of."""
    edges = search.edges
    variables, nodes = edges.shape
    for j in range(variables):
        count = 0
        for k in range(variables):
            search.middles[count] = k
            count += edges[j, k] == UNORIENTED
        for x in range(nodes if count else 0):
            if x == j or edges[j, x] != NONE:
                continue
            separating = -1  # counted once for all k, and only if there is a triple
            for k in search.middles[:count]:
                if edges[k, x] in (FORWARD, UNORIENTED):
                    if separating < 0:
                        separating = _separating_subsets(test, search, x, j)
                    others = int(search.ambiguous[j, k, x >> 3]) & ~(1 << (x & 7))
                    is_tied = int(2 * search.times_in_set[k] == separating)
                    search.ambiguous[j, k, x >> 3] = others | is_tied << (x & 7)
                    search.proposals[j, k] |= 2 * search.times_in_set[k] < separating
    apply_proposals(search.edges, search.proposals)


@step
def _separating_subsets(test: IndependenceTest, search: Search, x: int, j: int) -> int:
    """Count the subsets that separate x from j, and in `times_in_set` those that hold each node."""
    for node in range(search.reach):
        search.times_in_set[node] = 0
    separating = 0
    for side in range(2 if x < len(search.edges) else 1):
        # At lag 0 x's neighbours are tried too, except for the subsets that j's had already.
        neighbours, shared = _neighbours(search, x if side else j, j)
        if side and shared == neighbours:
            break
        focus(test, search, x, j, search.pool[:neighbours])
        separating += _count_new(test, search, neighbours, shared if side else -1)
    return separating


@inlined
def _count_new(test: IndependenceTest, search: Search, size: int, shared: int) -> int:
    """Count among the subsets of the pool, without those of its first `shared` nodes, if not -1."""
    pool, times = search.pool, search.times_in_set
    if size >= LARGEST_SUBSET - 1:
        raise OverBudget
    known = 1 << shared if shared >= 0 else 0
    spend(search, (1 << size) - known)
    separating = test.count_separating(size, search.times_by_place)
    if separating < 0:
        return _one_by_one(test, search, size, shared, 1)
    for place in range(size):
        times[pool[place]] += search.times_by_place[place]
    if shared < 0:
        return separating
    counted = test.count_separating(shared, search.times_by_place)
    if counted < 0:
        return separating - _one_by_one(test, search, shared, -1, -1)
    for place in range(shared):
        times[pool[place]] -= search.times_by_place[place]
    return separating - counted


@step
def _one_by_one(test: IndependenceTest, search: Search, size: int, shared: int, sign: int) -> int:
    """The same with a question for each subset. `times_in_set` changes by `sign`."""
    separating = 0
    for members in range(int(shared >= 0), size + 1):
        subset, kept = search.subset[:members], 0
        first_subset(subset, kept)
        if shared >= 0:
            subset[0] = max(subset[0], shared)
        while kept != EXHAUSTED:
            check_stop(search.stop)
            if test.separates(subset, kept):
                separating += 1
                for member in subset:
                    search.times_in_set[search.pool[member]] += sign
            kept = next_subset(subset, size)
    return separating


@inlined
def _neighbours(search: Search, variable: int, j: int) -> tuple[int, int]:
    """Fill the pool with a variable's neighbours. Count all, and the first that j shares."""
    pool = search.pool
    size = shared = 0
    for node in range(search.reach):
        if search.edges[variable, node] != NONE:
            pool[size] = node
            if search.edges[j, node] != NONE:
                pool[size], pool[shared] = pool[shared], node
                shared += 1
            size += 1
    return size, shared


# Step 4: Meek's rules. Each asks whether the edge i o-o j must be i --> j.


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
                        search.proposals[i, j] = (
                            (rule == 1 and _rule_1(edges, search.ambiguous, i, j))
                            or (rule == 2 and _rule_2(edges, i, j))
                            or (rule == 3 and _rule_3(edges, i, j))
                        )
            changed |= apply_proposals(edges, search.proposals)


@inlined
def _rule_1(edges: np.ndarray, ambiguous: np.ndarray, i: int, j: int) -> bool:
    """x --> i, with x not adjacent to j."""
    for x in range(edges.shape[1]):
        is_unshielded = edges[i, x] == FORWARD and edges[j, x] == NONE
        if is_unshielded and not ambiguous[j, i, x >> 3] >> (x & 7) & 1:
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
def apply_proposals(edges: np.ndarray, proposals: np.ndarray) -> bool:
    """Orient edges as proposed, and clear the proposals. Both ways at once is a conflict."""
    changed = False
    for i in range(len(edges)):
        for j in range(len(edges)):
            if proposals[i, j]:
                edges[j, i] = CONFLICT if proposals[j, i] else FORWARD
                edges[i, j] = CONFLICT if proposals[j, i] else BACKWARD
                proposals[i, j] = proposals[j, i] = False
                changed = True
    return changed


# From a DAG to its equivalence class, given the lagged links.


@step
def equivalence_class(search: Search) -> None:
    """Open the lag-0 arrows of the DAG in `search.edges`, except those that its class shares.

    Those are the arrows of unshielded colliders, those that are given or already among
    `search.proposals`, and those that follow from them.
    """
    edges, variables = search.edges, len(search.edges)
    for k in range(variables):
        for i in range(variables):
            search.proposals[i, k] |= edges[k, i] == FORWARD and _collides(edges, i, k)
    for k in range(variables):
        for i in range(variables):
            if edges[k, i] != NONE:
                edges[k, i] = search.start[k, i]  # o-o, unless its direction was given
    apply_proposals(edges, search.proposals)
    meek_rules(search)


@inlined
def _collides(edges: np.ndarray, i: int, k: int) -> bool:
    """Whether k has another parent, at any lag, that is not adjacent to i."""
    for x in range(edges.shape[1]):
        if x != i and edges[k, x] == FORWARD and edges[i, x] == NONE:
            return True
    return False
