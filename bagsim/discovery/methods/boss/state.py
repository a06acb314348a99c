"""What BOSS works on. A set of variables is a row of 64-bit words, one bit a variable."""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.methods.boss.curves import Curves, new_curves
from bagsim.discovery.search.state import Search
from bagsim.discovery.sweep import Sweep, new_sweep
from bagsim.discovery.terms import Terms
from bagsim.edges import FORWARD
from bagsim.graph import reachable
from bagsim.jit import inlined

REMEMBERED = 32  # choices of parents, for each variable
LINEAR, CURVED = 1, 2  # a parent's two terms, as bits


class Choices(NamedTuple):
    """Parents that were chosen before, with dims (variable, entry, …).

    Few of the variables before j matter to its choice: those that it took, and those that it would
    have taken. An entry holds for every order that agrees with its own on these.
    """

    matter: np.ndarray  # a set
    before: np.ndarray  # the set of those among them that stood before j
    scores: np.ndarray
    terms: np.ndarray  # by node: the bits of its terms that are in
    made: np.ndarray  # by variable: the entries so far, of which the latest are kept


class Boss(NamedTuple):
    sweep: Sweep
    curves: Curves
    choices: Choices
    used: np.ndarray  # see `Terms`
    width: int
    penalties: np.ndarray  # by a term's columns: its χ² quantile, over the number of windows
    crowding: np.ndarray  # one number: a further penalty, on the square of a regression's columns
    tolls: np.ndarray  # [leaving, columns]: what such a term must now divide the residual by
    ahead: np.ndarray  # [i, j]: i must stand before j, since i --> j is required
    first_order: np.ndarray
    order: np.ndarray
    before: np.ndarray  # the set before the variable at hand
    degenerate: np.ndarray  # one flag: parents explained a variable exactly
    totals: np.ndarray  # scratch, like `values`
    values: np.ndarray


def new_boss(terms: Terms, search: Search) -> Boss:
    variables, nodes = search.start.shape
    words = -(-variables // 64)
    ahead = (search.required & (search.start == FORWARD))[:, :variables].T.copy()
    return Boss(
        sweep=new_sweep(terms.windows, terms.width, search.stop),
        curves=new_curves(nodes, terms.width),
        choices=Choices(
            matter=np.zeros((variables, REMEMBERED, words), int),
            before=np.zeros((variables, REMEMBERED, words), int),
            scores=np.zeros((variables, REMEMBERED)),
            terms=np.zeros((variables, REMEMBERED, nodes), np.uint8),
            made=np.zeros(variables, int),
        ),
        used=terms.used,
        width=terms.width,
        penalties=np.zeros(terms.width + 1),
        crowding=np.zeros(1),
        tolls=np.zeros((2, terms.width + 1)),
        ahead=ahead,
        # A variable has more ancestors than any of its ancestors has.
        first_order=np.argsort(reachable(ahead).sum(axis=0), kind="stable"),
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
