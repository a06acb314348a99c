"""G²: the likelihood-ratio test of two categorical nodes, within each stratum of the conditions.

A *stratum* is a combination of the conditions' categories.
"""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.independence.contingency import (
    UNIT,
    Categories,
    Row,
    Table,
    load_categories,
    log_likelihood,
    new_categories,
    new_table,
    one_cell,
    split,
)
from bagsim.discovery.independence.single import OneByOne, one_by_one
from bagsim.discovery.independence.tails import chi_squared_tail
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods

# The tables of a test. As plain ints, numba would compile a step for each value.
STRATA, WITH_X, WITH_Y, WITH_BOTH = np.arange(4)


@compiled_methods
class GSquared(NamedTuple):
    """A `SingleTest`."""

    data: Categories
    table: Table
    conditions: np.ndarray  # those of the table of strata, which the next test often shares
    given: np.ndarray  # one number: how many they are, or -1 before a replica's first test
    kinds: np.ndarray  # [table, stratum]: the categories of x, or of y, that it holds

    def load(self, weights: np.ndarray) -> None:
        load_categories(self.data, weights)
        self.given[0] = -1

    def answer(self, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
        statistic, freedom = _g_squared(self, x, y, conditions)
        return statistic, chi_squared_tail(statistic, freedom), False


@step
def _g_squared(test: GSquared, x: int, y: int, conditions: np.ndarray) -> tuple[float, int]:
    """The statistic, and its degrees of freedom, to which empty rows and columns add none."""
    table, data = test.table, test.data
    _stratify(test, conditions)
    split(table, data, WITH_X, STRATA, x)
    split(table, data, WITH_Y, STRATA, y)
    split(table, data, WITH_BOTH, WITH_X, y)
    joint = log_likelihood(table, WITH_BOTH) + log_likelihood(table, STRATA)
    apart = log_likelihood(table, WITH_X) + log_likelihood(table, WITH_Y)
    _count_kinds(test, WITH_X, x)
    _count_kinds(test, WITH_Y, y)
    freedom = 0
    for stratum in range(table.sizes[STRATA]):
        freedom += (test.kinds[WITH_X, stratum] - 1) * (test.kinds[WITH_Y, stratum] - 1)
    return max(2 * (joint - apart) / UNIT, 0.0), max(freedom, 1)


@inlined
def _stratify(test: GSquared, conditions: np.ndarray) -> None:
    kept = test.given[0]
    extends = 0 <= kept <= len(conditions)
    for k in range(kept if extends else 0):
        extends &= test.conditions[k] == conditions[k]
    if not extends:
        one_cell(test.table, test.data, STRATA)
    for k in range(kept if extends else 0, len(conditions)):
        split(test.table, test.data, STRATA, STRATA, conditions[k])
        test.conditions[k] = conditions[k]
    test.given[0] = len(conditions)


@step
def _count_kinds(test: GSquared, row: Row, node: int) -> None:
    table = test.table
    for stratum in range(table.sizes[STRATA]):
        test.kinds[row, stratum] = 0
    for key in table.keys[row, : table.sizes[row]]:
        test.kinds[row, key // np.uint64(test.data.levels[node])] += 1


def single_test(windows: Windows, stop: np.ndarray) -> GSquared:
    data, kinds = new_categories(windows, windows.series), np.zeros((3, len(windows)), int)
    return GSquared(data, new_table(data, 4), np.zeros(windows.nodes, int), np.zeros(1, int), kinds)


def compiled_test(windows: Windows, pool: int, stop: np.ndarray) -> OneByOne:
    return one_by_one(single_test(windows, stop), windows, pool)
