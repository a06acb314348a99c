"""The subsets of one size of range(n), each written as falling members.

The last member changes fastest, so a test can keep its work on the ones before it.
"""

import numpy as np

from bagsim.jit import inlined

EXHAUSTED = -1


@inlined
def first_subset(subset: np.ndarray, kept: int) -> None:
    """Set all but the first `kept` members to their lowest values."""
    for place in range(kept, len(subset)):
        subset[place] = len(subset) - 1 - place


@inlined
def next_subset(subset: np.ndarray, n: int) -> int:
    """Advance in place. Returns how many leading members stayed, or `EXHAUSTED`."""
    place = len(subset) - 1
    while place > 0 and subset[place] + 1 == subset[place - 1]:
        place -= 1
    if place < 0 or subset[place] + 1 == n:
        return EXHAUSTED
    subset[place] += 1
    first_subset(subset, place + 1)
    return place
