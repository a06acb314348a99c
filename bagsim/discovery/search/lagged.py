"""Step 1 of PCMCI+: the lagged conditions P(j)."""

import numpy as np

from bagsim.discovery.search.state import IndependenceTest, Search, spend
from bagsim.edges import NONE
from bagsim.jit import step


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
        weakest[np.uint64(kept)] = np.inf if required[x] else min(weakest[c], strengths[c])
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
