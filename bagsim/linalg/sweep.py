"""The sweep operator: a regression whose columns go in and out, with every next move priced.

Sweeping on a column with pivot d subtracts u u' / d from the Gram matrix, where u is that column
with d - 1 in place of d, and then 2 from the pivot. Sweeping on it again takes it out. Only the u
are kept, with the target's row and a band along the diagonal, so a step costs a few rows.
"""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows
from bagsim.jit import inlined, step
from bagsim.jit.simd import WIDE, aligned_zeros, load, padded, store
from bagsim.linalg.cholesky import SMALLEST_PIVOT
from bagsim.linalg.gram import CHUNK, Replica, fill_gram, new_replica, select

STEPS, TARGET = range(2)  # the entries of `Sweep.counts`


class Sweep(NamedTuple):
    """Regressions among the columns of lags 0 to tau_max, on one replica."""

    replica: Replica
    gram: np.ndarray
    updates: np.ndarray  # each step's u
    scales: np.ndarray  # each step's 1 / d
    turns: np.ndarray  # how often a column was swept: an odd number if it is in the regression
    band: np.ndarray  # [k, c]: the entry (c, c + k) of the swept matrix
    target: np.ndarray  # one row: the target's, of the swept matrix
    counts: np.ndarray
    panel: np.ndarray  # scratch, like `slopes`
    slopes: np.ndarray


def new_sweep(windows: Windows, widest: int, stop: np.ndarray) -> Sweep:
    """For one thread, and for terms of up to `widest` neighbouring columns."""
    columns = windows.variables * (windows.tau_max + 1)
    steps = 2 * min(columns, len(windows)) + 8 * widest
    return Sweep(
        replica=new_replica(windows, stop),
        gram=aligned_zeros(padded(columns), columns + widest),
        updates=aligned_zeros(steps, padded(columns) + widest),
        scales=np.zeros(steps),
        turns=np.zeros(columns, int),
        band=aligned_zeros(widest, columns),
        target=aligned_zeros(1, columns),
        counts=np.zeros(2, int),
        panel=aligned_zeros(CHUNK + 1, columns),
        slopes=np.zeros(steps),
    )


@step
def load_replica(sweep: Sweep, rows: np.ndarray, weights: np.ndarray) -> None:
    select(sweep.replica, rows, weights)
    fill_gram(sweep.gram, sweep.panel, sweep.replica, len(sweep.turns), len(sweep.turns))


@step
def clear(sweep: Sweep, target: int) -> None:
    """Begin a regression of that column, on nothing."""
    sweep.counts[STEPS] = 0
    for column in range(len(sweep.turns)):
        sweep.turns[column] = 0
    for k in range(len(sweep.band)):
        for column in range(len(sweep.turns)):
            sweep.band[k, column] = sweep.gram[column, np.uint64(column + k)]
    aim(sweep, target)


@inlined
def aim(sweep: Sweep, target: int) -> None:
    """Regress another column on the same ones."""
    sweep.counts[TARGET] = target
    _write_row(sweep.target, 0, sweep, target)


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
    _write_row(updates, at, sweep, column)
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


@step
def _write_row(out: np.ndarray, place: int, sweep: Sweep, row: int) -> None:
    """A row of the swept matrix. Its diagonal entry is right only if it was never swept."""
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
