"""What BOSS works on, and its choice of each variable's parents."""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.search.state import Search, spend
from bagsim.discovery.terms import Terms
from bagsim.edges import BACKWARD, FORWARD, NONE
from bagsim.jit import inlined, step
from bagsim.jit.simd import WIDE, aligned_zeros, load, store
from bagsim.linalg.gram import SMALLEST_PIVOT, Replica, new_replica
from bagsim.linalg.sweep import (
    Sweep,
    can_enter,
    clear,
    column_gain,
    has_room,
    is_in,
    new_sweep,
    residual,
    toggle,
)

# The gain of every node's curved term, all at once. Its columns go in or out together.
#
# Each term needs a small elimination. All inner loops run along the nodes, so they run as vectors.


class Curves(NamedTuple):
    """The node is the last dim. The columns of a curve are 1 to width - 1."""

    gains: np.ndarray  # by how much moving the term would lower the residual
    blocks: np.ndarray  # [a, b]: the swept matrix of its columns; b = width is the target
    floors: np.ndarray  # [a]: a column moves if its pivot is above this
    scales: np.ndarray  # one row of scratch


def new_curves(nodes: int, width: int) -> Curves:
    blocks, floors = aligned_zeros(width, width + 1, nodes), aligned_zeros(width, nodes)
    return Curves(aligned_zeros(nodes), blocks, floors, aligned_zeros(1, nodes))


@step
def fill_curve_gains(curves: Curves, sweep: Sweep, terms: np.ndarray, curved: int) -> None:
    """Fill `gains`. A node with the bit `curved` in `terms` would leave, and any other enter."""
    _gather(curves, sweep, terms, curved)
    gains, scales, width = curves.gains, curves.scales, len(curves.blocks)
    for node in range(len(gains)):
        gains[node] = 0
    for a in range(1, width):
        pivots, floors = curves.blocks[a], curves.floors[a]
        for node in range(np.uint64(len(gains))):
            scales[0, node] = 1 / pivots[a, node] if pivots[a, node] > floors[node] else 0.0
            gains[node] += pivots[width, node] ** 2 * scales[0, node]
        for b in range(a + 1, width):
            for first in range(0, len(gains), WIDE):
                slopes = load(pivots, b, first, WIDE) * load(scales, 0, first, WIDE)
                for c in range(b, width + 1):
                    rest = load(curves.blocks[b], c, first, WIDE)
                    store(curves.blocks[b], c, first, rest - slopes * load(pivots, c, first, WIDE))


@inlined
def _gather(curves: Curves, sweep: Sweep, terms: np.ndarray, curved: int) -> None:
    """Of the columns that would enter, collinear ones stay out. Only those that are in leave."""
    width, nodes = len(curves.blocks), np.uint64(len(terms))
    for a in range(1, width):
        for b in range(a, width + 1):
            entries = sweep.band[b - a, a:] if b < width else sweep.target[0, a:]
            row = curves.blocks[a, b]
            for node in range(nodes):
                row[node] = entries[node * np.uint64(width)]
        floors = curves.floors[a]
        for node in range(nodes):
            column: int = np.int64(node) * width + a  # type: ignore[assignment]
            leaving = -np.inf if is_in(sweep, column) else np.inf
            floors[node] = leaving if terms[node] & curved else SMALLEST_PIVOT


# A set of variables is a row of 64-bit words, one bit a variable.


REMEMBERED = 32  # choices of parents, for each variable
LINEAR, CURVED = 1, 2  # a parent's two terms, as bits


class Choices(NamedTuple):
    """Parents that were chosen before, with dims (variable, entry, …).

    Few of the variables before j are relevant: those that it took, and those that it would have
    taken. An entry holds for every order that agrees with its own on these.
    """

    relevant: np.ndarray  # a set
    before: np.ndarray  # the set of those among them that stood before j
    scores: np.ndarray
    terms: np.ndarray  # by node: the bits of its terms that are in
    made: np.ndarray  # by variable: the entries so far, of which the latest are kept


class Boss(NamedTuple):
    replica: Replica
    noise: np.ndarray  # one number: the replica's `repetition`
    sweep: Sweep
    curves: Curves
    choices: Choices
    used: np.ndarray  # see `Terms`
    width: int
    penalties: np.ndarray  # by a term's columns: its χ² quantile, over the number of windows
    width_penalty: (
        np.ndarray
    )  # one number: a further penalty, on the square of a regression's columns
    penalty_factors: np.ndarray  # [leaving, columns]: a term must divide the residual by this
    ahead: np.ndarray  # [i, j]: i must stand before j, since i --> j is required
    order: np.ndarray
    before: np.ndarray  # the set before the variable at hand
    degenerate: np.ndarray  # one flag: parents explained a variable exactly
    totals: np.ndarray  # scratch, like `values`
    values: np.ndarray


def new_boss(terms: Terms, search: Search) -> Boss:
    variables, nodes = search.start.shape
    words = -(-variables // 64)
    ahead = (search.required & (search.start == FORWARD))[:, :variables].T.copy()
    windows, columns = terms.windows, nodes * terms.width
    return Boss(
        replica=new_replica(windows.table, windows.rows, columns, search.stop),
        noise=np.zeros(1),
        sweep=new_sweep(columns, len(windows), terms.width),
        curves=new_curves(nodes, terms.width),
        choices=Choices(
            relevant=np.zeros((variables, REMEMBERED, words), int),
            before=np.zeros((variables, REMEMBERED, words), int),
            scores=np.zeros((variables, REMEMBERED)),
            terms=np.zeros((variables, REMEMBERED, nodes), np.uint8),
            made=np.zeros(variables, int),
        ),
        used=terms.used,
        width=terms.width,
        penalties=np.zeros(terms.width + 1),
        width_penalty=np.zeros(1),
        penalty_factors=np.zeros((2, terms.width + 1)),
        ahead=ahead,
        order=np.zeros(variables, int),
        before=np.zeros(words, int),
        degenerate=np.zeros(1, bool),
        totals=np.zeros(variables),
        values=np.zeros(variables),
    )


@inlined
def contains(members: np.ndarray, variable: int) -> bool:
    return members[variable >> 6] >> (variable & 63) & 1 == 1


@inlined
def include(members: np.ndarray, variable: int) -> None:
    members[variable >> 6] |= 1 << (variable & 63)


@inlined
def exclude(members: np.ndarray, variable: int) -> None:
    members[variable >> 6] &= ~(1 << (variable & 63))


@inlined
def empty(members: np.ndarray) -> None:
    for word in range(len(members)):
        members[word] = 0


# A variable's parents, given the variables before it in the order.
#
# Its score is -log RSS, less a penalty for each term: the usual one, over the number of windows.
# With splines, a replica has a further penalty on the square of the number of columns.


WORTHWHILE = 1 - 1e-10  # a smaller change is rounding


@step
def choose_parents(boss: Boss, search: Search, j: int) -> int:
    """The entry of `boss.choices` that holds j's parents, given `boss.before`."""
    choices, before = boss.choices, boss.before
    for entry in range(min(choices.made[j], REMEMBERED)):
        differs = 0
        for word in range(len(before)):
            differs |= (
                before[word] & choices.relevant[j, entry, word] ^ choices.before[j, entry, word]
            )
        if not differs:
            return entry
    entry = choices.made[j] % REMEMBERED
    choices.made[j] += 1
    terms, relevant = choices.terms[j, entry], choices.relevant[j, entry]
    choices.scores[j, entry] = _grow_and_shrink(boss, search, j, terms, relevant)
    for word in range(len(before)):
        choices.before[j, entry, word] = before[word] & relevant[word]
    return entry


@step
def _grow_and_shrink(
    boss: Boss, search: Search, j: int, terms: np.ndarray, relevant: np.ndarray
) -> float:
    """From the required parents on, make the move that raises the score most, while one does."""
    sweep, variables = boss.sweep, len(boss.order)
    clear(sweep, j * boss.width)
    empty(relevant)
    penalty, columns = 0.0, 0
    for x in range(len(terms)):
        terms[x] = 0
        if search.required[j, x] and x < variables:
            include(relevant, x)
        if search.required[j, x] and (x >= variables or contains(boss.before, x)):
            penalty, columns = penalty + boss.penalties[1], columns + _move(boss, terms, x, LINEAR)
    while has_room(sweep):
        spend(search, len(terms))
        if boss.width_penalty[0]:
            _set_penalty_factors(boss, columns)
        x, term = _best_move(boss, search, j, terms, relevant)
        if not term:
            break
        added = _move(boss, terms, x, term)
        penalty, columns = penalty + np.sign(added) * boss.penalties[abs(added)], columns + added
    varies = sweep.gram[j * boss.width, j * boss.width] > SMALLEST_PIVOT
    boss.degenerate[0] |= (varies and residual(sweep) <= SMALLEST_PIVOT) or not has_room(sweep)
    return (
        -np.log(max(residual(sweep), SMALLEST_PIVOT)) - penalty - boss.width_penalty[0] * columns**2
    )


@step
def _set_penalty_factors(boss: Boss, columns: int) -> None:
    """Those of a term that enters, and of one that leaves, a regression on so many columns."""
    for size in range(1, len(boss.penalties)):
        for leaving in range(2):
            squares = size * (2 * columns + (-size if leaving else size))
            boss.penalty_factors[leaving, size] = np.exp(
                boss.penalties[size] + boss.width_penalty[0] * squares
            )


@step
def _best_move(
    boss: Boss, search: Search, j: int, terms: np.ndarray, relevant: np.ndarray
) -> tuple[int, int]:
    """A node and its term, or no term if no move helps. Adds to the `relevant` variables."""
    variables = len(boss.order)
    lowest = WORTHWHILE * max(residual(boss.sweep), SMALLEST_PIVOT)
    best_x = best_term = 0
    if boss.width > 1:
        fill_curve_gains(boss.curves, boss.sweep, terms, CURVED)
    for first in range(0, len(terms), variables):
        for i in range(variables):
            x = np.uint64(first + i)
            is_open = search.start[j, x] != NONE and search.start[j, x] != BACKWARD
            value, term = np.inf, 0
            if is_open:
                value, term = _better_term(
                    boss, first + i, boss.used[i], terms[x], search.required[j, x]
                )
            if not first:
                boss.values[i] = value
            if value < lowest and (first or contains(boss.before, i)):
                lowest, best_x, best_term = value, first + i, term
    for i in range(variables):
        if boss.values[i] <= lowest:
            include(relevant, i)
    return best_x, best_term


@inlined
def _better_term(boss: Boss, x: int, used: int, held: int, required: bool) -> tuple[float, int]:
    """The one of a node's terms that is better to move, with exp(-score) after the move."""
    column, linear = x * boss.width, np.inf
    if not required:
        linear = _charged(boss, column_gain(boss.sweep, column), 1, held & LINEAR != 0)
    if used > 1:
        curved = _charged(boss, boss.curves.gains[np.uint64(x)], used - 1, held & CURVED != 0)
        if curved < linear:
            return curved, CURVED
    return linear, LINEAR


@inlined
def _charged(boss: Boss, gain: float, columns: int, leaving: bool) -> float:
    left = max(residual(boss.sweep) - gain, SMALLEST_PIVOT)
    return (
        left / boss.penalty_factors[1, columns]
        if leaving
        else left * boss.penalty_factors[0, columns]
    )


@step
def _move(boss: Boss, terms: np.ndarray, x: int, term: int) -> int:
    """Put a term in or take it out. Returns the change in the number of columns."""
    first, size = x * boss.width, 1
    if term == CURVED:
        first, size = first + 1, boss.used[x % len(boss.order)] - 1
    leaving = terms[x] & term != 0
    terms[x] ^= term
    for column in range(first, first + size):
        movable = is_in(boss.sweep, column) if leaving else can_enter(boss.sweep, column)
        if movable:
            toggle(boss.sweep, column)
    return -size if leaving else size
