"""The regression test for numbers and categories, with the answers of tigramite's RegressionCI.

One node is regressed on the conditions, with and without the other, and the fall in deviance is
compared with χ². If either is a number, that one is regressed by least squares. Of two categorical
nodes, the one of lower entropy is regressed by logistic regression. A categorical node enters a
regression as one indicator for each category, and is tested with as many degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.independence.contingency import (
    Categories,
    Table,
    load_categories,
    log_likelihood,
    new_categories,
    new_table,
    one_cell,
    split,
)
from bagsim.discovery.independence.logistic import (
    CLASSES,
    COLUMNS,
    FITTED,
    ROWS,
    TERMS,
    Logistic,
    eliminate_row,
    fit_deviance,
    new_logistic,
)
from bagsim.discovery.independence.single import OneByOne, one_by_one
from bagsim.discovery.independence.tails import chi_squared_tail
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods
from bagsim.jit.control import check_stop
from bagsim.jit.simd import aligned_zeros, padded
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, load_gram, new_replica

# The tables of a test. As plain ints, numba would compile a step for each value.
WHOLE, BY_CLASS, PATTERNS = np.arange(3)


@compiled_methods
class Regression(NamedTuple):
    """A `SingleTest`."""

    is_discrete: np.ndarray  # by node
    kinds: np.ndarray  # by discrete node: how many categories the replica holds
    concentrations: np.ndarray  # by discrete node: higher where its entropy is lower
    # For least squares.
    replica: Replica
    gram: np.ndarray  # of the numbers, and of the indicators of all categories but the first
    starts: np.ndarray  # a node's columns run from its entry to the next node's
    chosen: np.ndarray  # scratch: the columns of one regression
    lower: np.ndarray  # scratch: their Cholesky factor
    # For logistic regression.
    data: Categories
    table: Table
    numbers: np.ndarray  # (variable, time), centred. The penalty depends on their units
    fit: Logistic
    examples: np.ndarray  # scratch: a window for each row of the design

    def load(self, weights: np.ndarray) -> None:
        _load(self, weights)

    def answer(self, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
        return _answer(self, x, y, conditions)


@step
def _load(test: Regression, weights: np.ndarray) -> None:
    load_gram(test.gram, test.replica, weights, test.replica.columns, test.replica.columns)
    load_categories(test.data, weights)
    one_cell(test.table, test.data, WHOLE)
    for node in range(len(test.kinds)):
        if test.is_discrete[node]:
            split(test.table, test.data, BY_CLASS, WHOLE, node)
            test.kinds[node] = test.table.sizes[BY_CLASS]
            test.concentrations[node] = log_likelihood(test.table, BY_CLASS)


@step
def _answer(test: Regression, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
    if not (_varies(test, x) and _varies(test, y)):
        return 0.0, 1.0, False
    both = test.is_discrete[x] and test.is_discrete[y]
    if test.concentrations[x] > test.concentrations[y] if both else test.is_discrete[y]:
        x, y = y, x
    fall = _logistic(test, x, y, conditions) if both else _least_squares(test, x, y, conditions)
    if np.isnan(fall):
        return 0.0, 1.0, True
    return fall, chi_squared_tail(fall, test.kinds[x] if test.is_discrete[x] else 1), False


@inlined
def _varies(test: Regression, node: int) -> bool:
    if test.is_discrete[node]:
        return test.kinds[node] > 1
    return test.gram[test.starts[node], test.starts[node]] > SMALLEST_PIVOT


@step
def _least_squares(test: Regression, x: int, y: int, conditions: np.ndarray) -> float:
    """The fall in the deviance of y when x is added. NaN if the conditions explain either."""
    given = 0
    for node in conditions:
        given = _choose(test, given, node)
    last = _choose(test, given, x)
    width, left, adds = _choose(test, last, y), 0.0, False
    for i in range(width):
        for j in range(i + 1):
            test.lower[i * width + j] = test.gram[test.chosen[i], test.chosen[j]]
        left = eliminate_row(test.lower, width, i, SMALLEST_PIVOT)
        adds |= given <= i < last and left > SMALLEST_PIVOT
    gain = 0.0
    for j in range(given, last):
        gain += test.lower[last * width + j] ** 2
    if not adds or left + gain <= SMALLEST_PIVOT:
        return np.nan
    return test.replica.total[0] * math.log1p(gain / max(left, 1e-16))


@step
def _choose(test: Regression, count: int, node: int) -> int:
    for column in range(test.starts[node], test.starts[node + 1]):
        test.chosen[count] = column
        count += 1
    return count


@step
def _logistic(test: Regression, x: int, y: int, conditions: np.ndarray) -> float:
    """The fall in the deviance of y when x is added."""
    check_stop(test.replica.stop)
    fit = test.fit
    _begin_design(test, x, y, conditions)
    for node in conditions:
        _add_term(test, node)
    without = fit_deviance(fit)
    _add_term(test, x)
    return without - fit_deviance(fit)


@inlined
def _begin_design(test: Regression, x: int, y: int, conditions: np.ndarray) -> None:
    """Write the classes and the intercept. Without numbers, windows that agree share a row."""
    table, data, fit = test.table, test.data, test.fit
    split(table, data, BY_CLASS, WHOLE, y)
    shared = True
    for node in conditions:
        shared &= test.is_discrete[node]
    if shared:
        split(table, data, PATTERNS, BY_CLASS, x)
        for node in conditions:
            split(table, data, PATTERNS, PATTERNS, node)
    for w in range(data.size[0]):
        row = np.int64(table.cells[PATTERNS, w]) if shared else w
        test.examples[row], fit.classes[row] = w, table.cells[BY_CLASS, w]
        fit.weights[row] = table.counts[PATTERNS, row] if shared else data.weights[w]
        fit.columns[row, 0], fit.values[row, 0] = 0, 1.0
    fit.sizes[ROWS] = table.sizes[PATTERNS] if shared else data.size[0]
    fit.sizes[TERMS], fit.sizes[COLUMNS], fit.sizes[CLASSES] = 1, 1, test.kinds[y]
    fit.sizes[FITTED] = 0


@step
def _add_term(test: Regression, node: int) -> None:
    data, fit = test.data, test.fit
    lag, variable = divmod(node, len(test.numbers))
    for row in range(fit.sizes[ROWS]):
        w, term = test.examples[row], fit.sizes[TERMS]
        fit.columns[row, term] = fit.sizes[COLUMNS] + data.codes[node, w]
        fit.values[row, term] = test.numbers[variable, data.held[w] - lag]
    fit.sizes[TERMS] += 1
    fit.sizes[COLUMNS] += data.levels[node]


def single_test(windows: Windows, stop: np.ndarray, discrete: tuple[int, ...]) -> Regression:
    """A test for one thread. `discrete` holds the positions of the variables of categories."""
    marked, lags = np.isin(np.arange(windows.variables), discrete), 2 * windows.tau_max + 1
    data = new_categories(windows, np.where(marked, windows.series, 0.0))  # a number is one level
    blocks = [
        codes[:, None] == np.arange(1, levels) if is_discrete else values[:, None]
        for values, codes, levels, is_discrete in zip(
            windows.series.T, data.series, data.levels, marked, strict=False
        )
    ]
    wide = Windows(np.hstack(blocks, dtype=float), windows.times, windows.tau_max)
    centred = windows.series - windows.series[windows.times].mean(axis=0)
    return Regression(
        is_discrete=np.tile(marked, lags),
        kinds=np.zeros(windows.nodes, int),
        concentrations=np.zeros(windows.nodes, int),
        replica=new_replica(wide.table, wide.rows, wide.nodes, stop),
        gram=aligned_zeros(padded(wide.nodes), wide.nodes),
        starts=np.cumsum([0] + [block.shape[1] for block in blocks] * lags),
        chosen=np.zeros(wide.nodes, int),
        lower=np.zeros(wide.nodes**2),
        data=data,
        table=new_table(data, 3),
        numbers=np.where(marked, 1.0, centred).T.copy(),  # an indicator's value is 1
        fit=new_logistic(len(windows), windows.nodes, data.levels.max(), data.levels.sum() + 1),
        examples=np.zeros(len(windows), int),
    )


def compiled_test(
    windows: Windows, pool: int, stop: np.ndarray, discrete: tuple[int, ...]
) -> OneByOne:
    return one_by_one(single_test(windows, stop, discrete), windows, pool)
