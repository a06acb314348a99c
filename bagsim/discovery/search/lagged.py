"""Step 1 of PCMCI+: the lagged conditions P(j)."""

import numpy as np

from bagsim.discovery.search.state import IndependenceTest, Search, spend
from bagsim.graph import NONE
from bagsim.jit import step


@step
def lagged_conditions(test: IndependenceTest, search: Search, j: int) -> None:
    """Find P(j), and remove the lagged links into j that are not in it."""
    candidates = search.parents[j]
    variables, nodes = search.edges.shape
    count = 0
    for i in range(variables):
        for x in range(variables + i, nodes, variables):
            candidates[count], search.weakest[count] = x, np.inf
            count += search.edges[j, x] != NONE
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
    weakest = search.weakest
    kept = 0
    for c in range(len(candidates)):
        x, strength = candidates[c], min(weakest[c], search.strength[c])
        if search.required[j, x]:
            strength = np.inf
        elif not search.dependent[c]:
            search.edges[j, x] = NONE
            continue
        place, ahead = kept, min(kept, leaders) - 1
        while ahead >= 0 and weakest[ahead] < strength:
            candidates[place], weakest[place] = candidates[ahead], weakest[ahead]
            place, ahead = ahead, ahead - 1
        candidates[place], weakest[place] = x, strength
        kept += 1
    return kept
