"""A replica's categories, and contingency tables of them.

Only the cells that hold a window are visited, so the time does not grow with the number of
possible combinations.
"""

import math
from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.jit import step

# Sums are taken in whole multiples of 1 / UNIT, so equal tables tie in whatever order they come.
UNIT = 2.0**30

Row = int | np.integer  # which of the tables


class Categories(NamedTuple):
    """Each node's category, numbered from 0, in the distinct windows of a replica."""

    series: np.ndarray  # (variable, time)
    times: np.ndarray  # of the sample's windows
    levels: np.ndarray  # by node: how many categories its variable has
    codes: np.ndarray  # (node, window)
    held: np.ndarray  # the times of the replica's distinct windows
    weights: np.ndarray  # of those
    size: np.ndarray  # one number: how many of them there are


def new_categories(windows: Windows, series: np.ndarray) -> Categories:
    """Room for one thread's replicas, with each value of `series` as a category."""
    lags = 2 * windows.tau_max + 1
    reached = np.unique(windows.times[:, None] - np.arange(lags))
    coded = np.zeros(series.shape[::-1], np.uint32)
    for row, values in zip(coded, series[reached].T, strict=True):
        row[reached] = np.unique(values, return_inverse=True)[1]
    return Categories(
        series=coded,
        times=np.array(windows.times, int),
        levels=np.tile(coded.max(axis=1).astype(int) + 1, lags),
        codes=np.zeros((windows.nodes, len(windows)), np.uint32),
        held=np.zeros(len(windows), int),
        weights=np.zeros(len(windows), int),
        size=np.zeros(1, int),
    )


@step
def load_categories(data: Categories, weights: np.ndarray) -> None:
    size = 0
    for w in range(len(weights)):
        data.held[size], data.weights[size] = data.times[w], weights[w]
        size += weights[w] > 0
    data.size[0] = size
    for node in range(len(data.codes)):
        lag, variable = divmod(node, len(data.series))
        for w in range(size):
            data.codes[node, w] = data.series[variable, np.uint64(data.held[w] - lag)]


class Table(NamedTuple):
    """Contingency tables, each a row. A cell is found by its key, and numbered when first met."""

    numbers: np.ndarray  # by key: the cell's number plus 1, or 0 for one that is empty
    keys: np.ndarray  # by number
    counts: np.ndarray  # by number: the windows, with repeats
    cells: np.ndarray  # by window: the number of its cell
    sizes: np.ndarray  # how many cells each table has


def new_table(data: Categories, tables: int) -> Table:
    shape = tables, len(data.times)
    numbers = np.zeros(len(data.times) * data.levels.max(), np.uint32)
    keys, cells = np.zeros(shape, np.uint64), np.zeros(shape, np.uint64)
    return Table(numbers, keys, np.zeros(shape, int), cells, np.zeros(tables, int))


@step
def one_cell(table: Table, data: Categories, row: Row) -> None:
    """Make that table one of a single cell."""
    total = 0
    for w in range(data.size[0]):
        table.cells[row, w] = 0
        total += data.weights[w]
    table.counts[row, 0], table.sizes[row] = total, 1


@step
def split(table: Table, data: Categories, row: Row, source: Row, node: int) -> None:
    """Make that table the `source` table, with each cell split by the node's categories."""
    numbers, keys, counts = table.numbers, table.keys[row], table.counts[row]
    before, cells, codes = table.cells[source], table.cells[row], data.codes[node]
    levels, weights, size = np.uint64(data.levels[node]), data.weights, 0
    for w in range(data.size[0]):
        key = before[w] * levels + codes[w]
        if not numbers[key]:
            numbers[key], keys[size], counts[size] = size + 1, key, 0
            size += 1
        cells[w] = cell = np.uint64(numbers[key] - 1)
        counts[cell] += weights[w]
    for k in range(size):
        numbers[keys[k]] = 0
    table.sizes[row] = size


@step
def log_likelihood(table: Table, row: Row) -> int:
    """The sum of n log n over the table's cells, in multiples of 1 / UNIT."""
    total = 0
    for count in table.counts[row, : table.sizes[row]]:
        total += int(count * math.log(count) * UNIT)
    return total
