"""Separating sets: storing them, removing the edges that they separate, and minimising them."""

import numpy as np

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, count, members, only
from bagsim.discovery.methods.lpcmci.pag import EDGE, SEPARATED, ancestors, flag, unflag, unflag_all
from bagsim.discovery.methods.lpcmci.state import OutOfRoom, Search, ask
from bagsim.jit import inlined, step

_NO_SET = -1


@step
def is_stored(search: Search, x: int, y: int, conditions: Nodes) -> bool:
    found = False
    for k in range(search.separator_count[y, x]):
        found |= search.separators[y, x, k] == conditions
    return found


@step
def _store(search: Search, x: int, y: int, conditions: Nodes) -> None:
    if not is_stored(search, x, y, conditions):
        place = search.separator_count[y, x]
        if place == search.separators.shape[2]:
            raise OutOfRoom
        search.separators[y, x, place] = conditions
        search.separator_count[y, x] += 1


@inlined
def separate(search: Search, x: int, y: int, conditions: Nodes) -> None:
    """Store the set. The edge stays until `remove_separated`."""
    _store(search, x, y, conditions)
    flag(search.pag, SEPARATED, x, y)


@step
def remove_separated(search: Search, minimising: bool) -> bool:
    """Whether there was an edge to remove."""
    pag, removed = search.pag, False
    for y in range(pag.variables):
        for x in members(pag.far[SEPARATED, y]):
            unflag(pag, EDGE, x, y)
            unflag(pag, EDGE, y, x)
            if minimising:
                _minimise(search, x, y)
            removed = True
    if removed:
        unflag_all(pag, SEPARATED)
    return removed


@step
def _minimise(search: Search, x: int, y: int) -> None:
    """Shrink the smallest sets a node at a time, and keep those that can first shrink no more.

    Known ancestors of the pair are never left out.
    """
    optional = ~(ancestors(search.pag, x) | ancestors(search.pag, y))
    _keep_smallest(search, x, y)
    while not (_keep_trivial(search, x, y, optional) or _shrink(search, x, y, optional)):
        pass


@inlined
def _take_out(search: Search, x: int, y: int) -> int:
    """Empty a pair's store, and count what it held. A set can be read until its place is taken."""
    held, search.separator_count[y, x] = search.separator_count[y, x], 0
    return held


@step
def _keep_smallest(search: Search, x: int, y: int) -> None:
    smallest, held = len(search.pag.shift), _take_out(search, x, y)
    for k in range(held):
        smallest = min(smallest, count(search.separators[y, x, k]))
    for k in range(held):
        if count(search.separators[y, x, k]) == smallest:
            _store(search, x, y, search.separators[y, x, k])


@step
def _keep_trivial(search: Search, x: int, y: int, optional: Nodes) -> bool:
    """If some sets have no node to spare, keep just those."""
    held = _take_out(search, x, y)
    for k in range(held):
        conditions = search.separators[y, x, k]
        if count(conditions) <= 1 or not conditions & optional:
            _store(search, x, y, conditions)
    if search.separator_count[y, x]:
        return True
    search.separator_count[y, x] = held
    return False


@step
def _shrink(search: Search, x: int, y: int, optional: Nodes) -> bool:
    """Take a node out of every set or, if some need all theirs, keep just those and say so."""
    minimal = False
    for k in range(_take_out(search, x, y)):
        conditions = search.separators[y, x, k]
        smaller = _best_subset(search, x, y, conditions, optional)
        if smaller == _NO_SET and not minimal:
            minimal, search.separator_count[y, x] = True, 0
        if smaller == _NO_SET or not minimal:
            _store(search, x, y, conditions if minimal else smaller)
    return minimal


@step
def _best_subset(search: Search, x: int, y: int, conditions: Nodes, optional: Nodes) -> Nodes:
    """Of the separating sets that lack one node, that with the lowest statistic, sign and all."""
    best, lowest = _NO_SET, np.inf
    for node in members(conditions & optional):
        subset = conditions & ~only(node)
        statistic, separated = ask(search, x, y, subset & ~optional, subset & optional)
        if separated and statistic < lowest:
            best, lowest = subset, statistic
    return best
