"""Compiled tests that answer one question at a time, and how the PC searches ask them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.search.state import fixed_conditions
from bagsim.jit import step
from bagsim.jit.borrow import compiled_methods

LEVEL, X, Y, FIXED, ANSWERED, DEGENERATE = range(6)  # the entries of `OneByOne.counts`


class SingleTest(Protocol):
    """A named tuple of arrays with `compiled_methods`, which serves one replica after another."""

    def load(self, weights: np.ndarray) -> None:
        """Turn to a replica."""

    def answer(self, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
        """The statistic, its p-value, and whether the conditions explain x or y exactly.

        x is the earlier node, unless both are of one time.
        """


@compiled_methods
class OneByOne(NamedTuple):
    """The `CompiledTest` of the search, from a `SingleTest`."""

    test: SingleTest
    alphas: np.ndarray
    counts: np.ndarray
    pool: np.ndarray
    conditions: np.ndarray  # of which the first are `FIXED`
    p_value: np.ndarray  # one number: the latest

    def at_levels(self, alphas: Sequence[float], size: int) -> Self:
        return self._replace(alphas=np.array(alphas, float))

    def load(self, weights: np.ndarray) -> None:
        self.test.load(weights)

    def begin(self, sparse: bool) -> None:
        pass

    def use_level(self, level: int) -> None:
        self.counts[LEVEL] = level

    def degenerate_tests(self) -> int:
        return self.counts[DEGENERATE]

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        for c in range(len(candidates)):
            for z in range(p):
                self.conditions[z] = candidates[z + (z >= c)]
            strength[c] = abs(_ask(self, candidates[c], y, p))
            dependent[c] = self.p_value[0] <= self.alphas[self.counts[LEVEL]]

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        counts, fixed = self.counts, fixed_conditions(self.conditions, x, of_y, of_x, shift)
        counts[X], counts[Y], counts[FIXED], counts[ANSWERED] = x, y, fixed, False
        for k in range(len(pool)):
            self.pool[k] = pool[k]

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        counts = self.counts
        if len(subset) or not counts[ANSWERED]:  # PCMCI asks the same again for each α
            for k in range(len(subset)):
                self.conditions[counts[FIXED] + k] = self.pool[subset[k]]
            _ask(self, counts[X], counts[Y], counts[FIXED] + len(subset))
            counts[ANSWERED] = not len(subset)
        return self.p_value[0] > self.alphas[counts[LEVEL]]

    def count_separating(self, size: int, times: np.ndarray) -> int:
        return -1


def one_by_one(test: SingleTest, windows: Windows, pool: int) -> OneByOne:
    """Return the test as a search asks it, on subsets of up to `pool` nodes."""
    counts, conditions = np.zeros(6, int), np.zeros(windows.nodes + 1, int)
    return OneByOne(test, np.zeros(0), counts, np.zeros(pool, int), conditions, np.zeros(1))


@step
def _ask(asker: OneByOne, x: int, y: int, given: int) -> float:
    statistic, asker.p_value[0], degenerate = asker.test.answer(x, y, asker.conditions[:given])
    asker.counts[DEGENERATE] += degenerate
    return statistic
