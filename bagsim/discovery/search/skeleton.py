"""Which links there are: steps 1 and 2 of PCMCI+."""

import numpy as np

from bagsim.discovery.search.state import (
    EXHAUSTED,
    IndependenceTest,
    Search,
    first_subset,
    focus,
    next_subset,
    spend,
)
from bagsim.edges import NONE
from bagsim.jit import inlined, step

# Step 1 of PCMCI+: the lagged conditions P(j).


@step
def lagged_conditions(test: IndependenceTest, search: Search, j: int) -> None:
    """Find P(j), and remove the lagged links into j that are not in it."""
    candidates, weakest, edges = search.parents[j], search.weakest, search.edges[j]
    variables, nodes = search.edges.shape
    count = 0
    for i in range(variables):
        for x in range(variables + i, nodes, variables):
            candidates[np.uint64(count)], weakest[np.uint64(count)] = x, np.inf
            count += edges[np.uint64(x)] != NONE
    p = 0
    while count > p:
        spend(search, count)
        test.screen(j, candidates[:count], p, search.strength, search.dependent)
        count = _drop_and_sort(search, j, candidates[:count], p + 2)
        p += 1
    search.parent_count[j] = count


@step
def _drop_and_sort(search: Search, j: int, candidates: np.ndarray, leaders: int) -> int:
    """Keep the dependent candidates, stably sorted by their weakest test, strongest first.

    Only the `leaders` are conditions in the next round, so the others stay unsorted.
    """
    weakest, strengths, dependent = search.weakest, search.strength, search.dependent
    edges, required = search.edges[j], search.required[j]
    kept = 0
    for c in range(len(candidates)):  # without a branch, which would be a toss-up
        x = np.uint64(candidates[c])
        stays = dependent[c] | required[x]
        least = search.required_strength if required[x] else min(weakest[c], strengths[c])
        weakest[np.uint64(kept)] = least
        candidates[np.uint64(kept)], edges[x] = x, edges[x] * stays
        kept += stays
    for c in range(1, kept):
        node, strength = candidates[c], weakest[c]
        place, ahead = np.uint64(c), min(c, leaders) - 1
        while ahead >= 0 and weakest[ahead] < strength:
            candidates[place], weakest[place] = candidates[ahead], weakest[ahead]
            place, ahead = np.uint64(ahead), ahead - 1
        candidates[place], weakest[place] = node, strength
    return kept


# Step 2: the skeleton. Round p removes each link that p of its effect's neighbours separate.
#
# Neighbours are frozen for a round, so the order of tests within it cannot change the result.


ALWAYS = 1 << 30  # the last round of a neighbour that is never removed


@step
def skeleton(test: IndependenceTest, search: Search) -> None:
    variables, nodes = search.edges.shape
    for j in range(variables):
        for x in range(search.reach):
            search.last_round[j, x] = ALWAYS if search.edges[j, x] != NONE else -1
    p = 0
    while _round(test, search, p):
        p += 1
    # The other links are nobody's neighbours, so each can go through all its rounds in one go.
    for j in range(variables):
        pool = search.pool[: _neighbours(search, j, 1, j)]
        _sort_by_last_round(pool, search.last_round[j])
        for x in range(search.reach, nodes):
            if _is_open(search, x, j) and _separable_in_any_round(test, search, x, j, pool):
                search.edges[j, x] = NONE


@inlined
def _round(test: IndependenceTest, search: Search, p: int) -> bool:
    """Round p for the links among neighbours. False if no link had p neighbours to try."""
    variables = len(search.edges)
    tried = False
    for j in range(variables):
        for x in range(j if p == 0 else 0, search.reach):  # round 0 is the same from both sides
            if not _is_open(search, x, j):
                continue
            pool = search.pool[: _neighbours(search, j, p, x) if p else 0]
            if len(pool) < p:
                break
            tried = True
            focus(test, search, x, j, pool)
            if _separable(test, search, len(pool), p):
                search.edges[j, x], search.last_round[j, x] = NONE, p
                if x < variables:
                    search.edges[x, j], search.last_round[x, j] = NONE, p
    return tried


@inlined
def _separable_in_any_round(
    test: IndependenceTest, search: Search, x: int, j: int, pool: np.ndarray
) -> bool:
    focus(test, search, x, j, pool)
    p, size = 0, len(pool)
    while size >= p:
        if _separable(test, search, size, p):
            return True
        p += 1
        while size and search.last_round[j, pool[size - 1]] < p:
            size -= 1
    return False


@inlined
def _separable(test: IndependenceTest, search: Search, size: int, p: int) -> bool:
    """Whether any p of the first `size` nodes of the pool separate the link in focus."""
    subset, kept = search.subset[:p], 0
    first_subset(subset, kept)
    while kept != EXHAUSTED:
        spend(search, 1)
        if test.separates(subset, kept):
            return True
        kept = next_subset(subset, size)
    return False


@inlined
def _is_open(search: Search, x: int, j: int) -> bool:
    link = np.uint64(j), np.uint64(x)
    return search.edges[link] != NONE and not search.required[link]


@inlined
def _neighbours(search: Search, j: int, p: int, without: int) -> int:
    """Fill the pool with j's neighbours as they stood when round p began, and count them."""
    pool, last_round, size = search.pool, search.last_round[j], 0
    for x in range(search.reach):
        pool[np.uint64(size)] = x
        size += (last_round[x] >= p) & (x != without)
    return size


@inlined
def _sort_by_last_round(pool: np.ndarray, last_round: np.ndarray) -> None:
    """Latest first, so that the neighbours of any round lead the pool."""
    for end in range(1, len(pool)):
        place, x = end, pool[end]
        while place > 0 and last_round[pool[place - 1]] < last_round[x]:
            pool[place] = pool[place - 1]
            place -= 1
        pool[place] = x
