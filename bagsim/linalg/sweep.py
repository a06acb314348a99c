"""The sweep operator: a regression whose columns go in and out, and the gain of each next move.

Sweeping on a column with pivot d subtracts u u' / d from the Gram matrix, where u is that column
with d - 1 in place of d, and then 2 from the pivot. Sweeping on it again takes it out. Only the u
are kept, with the target's row and a band along the diagonal, so a step costs a few rows.
"""

from typing import NamedTuple

import numpy as np

from bagsim.jit import inlined, step
from bagsim.jit.simd import BLOCK, WIDE, add_products, aligned_zeros, load, padded, store
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, load_gram

STEPS, TARGET = range(2)  # the entries of `Sweep.counts`


class Sweep(NamedTuple):
    """One regression after another, among the columns of a Gram matrix."""

    gram: np.ndarray
    updates: np.ndarray  # each step's u
    scales: np.ndarray  # each step's 1 / d
    turns: np.ndarray  # how often a column was swept: an odd number if it is in the regression
    band: np.ndarray  # [k, c]: the entry (c, c + k) of the swept matrix
    target: np.ndarray  # one row: the target's, of the swept matrix
    counts: np.ndarray
    slopes: np.ndarray  # scratch


def new_sweep(columns: int, rank: int, widest: int = 1) -> Sweep:
    """For one thread, and for terms of up to `widest` neighbouring columns. Fill its `gram`.

    `rank` bounds that of the Gram matrix, as the number of windows does.
    """
    steps = 2 * min(columns, rank) + 8 * widest
    return Sweep(
        gram=aligned_zeros(padded(columns), columns + widest),
        updates=aligned_zeros(steps, padded(columns) + widest),
        scales=np.zeros(steps),
        turns=np.zeros(columns, int),
        band=aligned_zeros(widest, columns),
        target=aligned_zeros(1, columns),
        counts=np.zeros(2, int),
        slopes=np.zeros(steps),
    )


@inlined
def load_sweep(sweep: Sweep, replica: Replica, weights: np.ndarray) -> None:
    """Take the Gram matrix of the replica with these weights."""
    load_gram(sweep.gram, replica, weights, replica.columns, replica.columns)


@step
def clear(sweep: Sweep, target: int) -> None:
    """Begin a regression of that column, on nothing."""
    sweep.counts[STEPS] = 0
    for column in range(len(sweep.turns)):
        sweep.turns[column] = 0
    for k in range(len(sweep.band)):
        for column in range(len(sweep.turns)):
            sweep.band[k, column] = sweep.gram[column, np.uint64(column + k)]
    set_target(sweep, target)


@inlined
def set_target(sweep: Sweep, target: int) -> None:
    """Regress another column on the same ones."""
    sweep.counts[TARGET] = target
    swept_row(sweep.target, 0, sweep, target)


@inlined
def is_in(sweep: Sweep, column: int) -> bool:
    return sweep.turns[np.uint64(column)] & 1 == 1


@inlined
def can_enter(sweep: Sweep, column: int) -> bool:
    """Whether it is neither constant nor explained by the columns that are in."""
    return sweep.band[0, np.uint64(column)] > SMALLEST_PIVOT


@inlined
def has_room(sweep: Sweep) -> bool:
    """For one more term to go in or out."""
    return sweep.counts[STEPS] + len(sweep.band) <= len(sweep.scales)


@inlined
def residual(sweep: Sweep) -> float:
    """The variance that the regression leaves of its target."""
    return sweep.target[0, sweep.counts[TARGET]]


@step
def toggle(sweep: Sweep, column: int) -> None:
    """Put a column into the regression, or take it out."""
    updates, at = sweep.updates, sweep.counts[STEPS]
    swept_row(updates, at, sweep, column)
    pivot = sweep.band[0, column]
    updates[at, column], sweep.scales[at] = pivot - 1, 1 / pivot
    of_target = updates[at, sweep.counts[TARGET]]
    for first in range(0, len(sweep.turns), WIDE):
        scaled = sweep.scales[at] * load(updates, at, first, WIDE)
        store(sweep.target, 0, first, load(sweep.target, 0, first, WIDE) - of_target * scaled)
        for k in range(len(sweep.band)):
            rest = load(sweep.band, k, first, WIDE) - scaled * load(updates, at, first + k, WIDE)
            store(sweep.band, k, first, rest)
    sweep.band[0, column] = -1 / pivot
    sweep.turns[column] += 1
    sweep.counts[STEPS] += 1


@inlined
def column_gain(sweep: Sweep, column: int) -> float:
    """By how much toggling a column would lower the residual. Below 0 for one that is in."""
    at = np.uint64(column)
    movable = can_enter(sweep, column) or is_in(sweep, column)
    return sweep.target[0, at] ** 2 / sweep.band[0, at] if movable else 0.0


@inlined
def column_correlation(sweep: Sweep, column: int, noise: float) -> float:
    """A column's partial correlation with the target, given the other columns that are in.

    It is 0 for a column outside if either has a residual variance of no more than `noise`.
    """
    shared, own, left = sweep.target[0, column], sweep.band[0, column], max(residual(sweep), 0.0)
    if is_in(sweep, column):  # `shared` is its slope, and `own` minus its precision
        spread = shared * shared - own * left
    else:
        spread = own * left if min(own, left) > noise else 0.0
    sign = -1 if sweep.turns[column] & 2 else 1  # going in and out again negates a column's row
    return sign * shared / np.sqrt(spread) if spread > 0 else 0.0


@step
def swept_row(out: np.ndarray, place: int, sweep: Sweep, row: int) -> None:
    """Write a row of the swept matrix to `out[place]`. For its diagonal entry see `band`."""
    gram, updates, steps = sweep.gram, sweep.updates, np.uint64(sweep.counts[STEPS])
    for at in range(steps):
        sweep.slopes[at] = updates[at, np.uint64(row)] * sweep.scales[at]
    last = (len(sweep.turns) - 1) // WIDE * WIDE
    for a in range(0, last + 1, 4 * WIDE):  # four sums side by side, as each waits on itself
        b, c, d = min(a + WIDE, last), min(a + 2 * WIDE, last), min(a + 3 * WIDE, last)
        at_a, at_b = load(gram, row, a, WIDE), load(gram, row, b, WIDE)
        at_c, at_d = load(gram, row, c, WIDE), load(gram, row, d, WIDE)
        for at in range(steps):
            slope = sweep.slopes[at]
            at_a -= slope * load(updates, at, a, WIDE)
            at_b -= slope * load(updates, at, b, WIDE)
            at_c -= slope * load(updates, at, c, WIDE)
            at_d -= slope * load(updates, at, d, WIDE)
        store(out, place, a, at_a)
        store(out, place, b, at_b)
        store(out, place, c, at_c)
        store(out, place, d, at_d)


# The same steps on a whole matrix, where every column goes in and none comes out.

PANEL = 16  # pivots whose updates reach the matrix together


@inlined
def first_kept(row: int) -> int:
    """The first column of the vector that holds a row's diagonal entry."""
    return row & -WIDE


@step
def invert(matrix: np.ndarray, size: int, panel: np.ndarray) -> float:
    """Turn a symmetric matrix C into -C⁻¹ by sweeping on every column, and return log det C.

    A row is kept only from `first_kept` on, and `panel` is scratch. On a hundred rows this takes
    two thirds of the time of LAPACK's Cholesky and inverse, and on 2,000 a third more.
    """
    log_determinant = 0.0
    for first in range(0, size, PANEL):
        count, determinant = min(PANEL, size - first), 1.0
        _copy_rows(panel, matrix, first, count)
        for place in range(count):
            determinant *= _add_pivot(panel, place, first + place)
        log_determinant += np.log(determinant)
        for row in range(0, size, BLOCK):
            for column in range(first_kept(row), size, WIDE):
                add_products(matrix, -1.0, panel, count, row, column)
    for i in range(size):
        matrix[i, i] -= 2
    return log_determinant


@step
def _copy_rows(panel: np.ndarray, matrix: np.ndarray, first: int, count: int) -> None:
    """Whole rows from `first` on. What is not kept of them stands in their columns."""
    for place in range(count):
        k = first + place
        for i in range(np.uint64(first_kept(k))):
            panel[np.uint64(place), i] = matrix[i, np.uint64(k)]
        for column in range(first_kept(k), matrix.shape[1], WIDE):
            store(panel, place, column, load(matrix, k, column, WIDE))


@step
def _add_pivot(panel: np.ndarray, place: int, k: int) -> float:
    """Turn row k into u / √d, as it stands after the panel's earlier pivots. Returns d."""
    at = np.uint64(k)
    pivot = panel[place, at]
    for above in range(place):
        pivot -= panel[above, at] * panel[above, at]
    scale = 1 / np.sqrt(pivot)
    for column in range(0, panel.shape[1], WIDE):
        rest = load(panel, place, column, WIDE)
        for above in range(place):
            rest -= panel[above, at] * load(panel, above, column, WIDE)
        store(panel, place, column, scale * rest)
    panel[place, at] = (pivot - 1) * scale
    return pivot
