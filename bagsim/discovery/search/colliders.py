"""Step 3: colliders, by majority of the separating subsets."""

from bagsim.discovery.search.meek import apply_claims
from bagsim.discovery.search.state import IndependenceTest, Search, focus, spend
from bagsim.discovery.search.subsets import EXHAUSTED, first_subset, next_subset
from bagsim.edges import FORWARD, NONE, UNORIENTED
from bagsim.jit import inlined, step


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
                    search.ambiguous[j, k, x] = 2 * search.holding[k] == separating
                    search.claims[j, k] |= 2 * search.holding[k] < separating
    apply_claims(search.edges, search.claims)


@step
def _separating_subsets(test: IndependenceTest, search: Search, x: int, j: int) -> int:
    """Count the subsets that separate x from j, and in `holding` those that hold each node."""
    for node in range(search.reach):
        search.holding[node] = 0
    separating = 0
    for side in range(2 if x < len(search.edges) else 1):
        # At lag 0 x's neighbours are tried too, except for the subsets that j's had already.
        neighbours, shared = _neighbours(search, x if side else j, j)
        if side and shared == neighbours:
            break
        pool = search.pool[:neighbours]
        focus(test, search, x, j, pool)
        for size in range(side, neighbours + 1):
            subset, kept = search.subset[:size], 0
            first_subset(subset, kept)
            if side:
                subset[0] = max(subset[0], shared)
            while kept != EXHAUSTED:
                spend(search, 1)
                if test.separates(subset, kept):
                    separating += 1
                    for member in subset:
                        search.holding[pool[member]] += 1
                kept = next_subset(subset, neighbours)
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
