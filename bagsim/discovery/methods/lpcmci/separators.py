"""Separating sets: storing them, removing the edges that they separate, and minimising them."""

import numpy as np

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, count, holds, members
from bagsim.discovery.methods.lpcmci.pag import (
    EDGE,
    SEPARATED,
    ancestors,
    default_conditions,
    flag,
    home,
    linked,
    only,
    pool,
    unflag,
    unflag_all,
)
from bagsim.discovery.methods.lpcmci.state import OutOfRoom, PagSearch, ask, separates
from bagsim.jit import inlined, step

_NO_SET = -1


@step
def is_stored(search: PagSearch, x: int, y: int, conditions: Nodes) -> bool:
    found = False
    for k in range(search.separator_count[y, x]):
        found |= search.separators[y, x, k] == conditions
    return found


@step
def _store(search: PagSearch, x: int, y: int, conditions: Nodes) -> None:
    if not is_stored(search, x, y, conditions):
        place = search.separator_count[y, x]
        if place == search.separators.shape[2]:
            raise OutOfRoom
        search.separators[y, x, place] = conditions
        search.separator_count[y, x] += 1


@inlined
def separate(search: PagSearch, x: int, y: int, conditions: Nodes) -> None:
    """Store the set. The edge stays until `remove_separated`."""
    _store(search, x, y, conditions)
    flag(search.pag, SEPARATED, x, y)


@step
def remove_separated(search: PagSearch, minimising: bool) -> bool:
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
def _minimise(search: PagSearch, x: int, y: int) -> None:
    """Shrink the smallest sets a node at a time, and keep those that can first shrink no more.

    Known ancestors of the pair are never left out.
    """
    optional = ~(ancestors(search.pag, x) | ancestors(search.pag, y))
    _keep_smallest(search, x, y)
    while not (_keep_trivial(search, x, y, optional) or _shrink(search, x, y, optional)):
        pass


@inlined
def _take_out(search: PagSearch, x: int, y: int) -> int:
    """Empty a pair's store, and count what it held. A set can be read until its place is taken."""
    held, search.separator_count[y, x] = search.separator_count[y, x], 0
    return held


@step
def _keep_smallest(search: PagSearch, x: int, y: int) -> None:
    smallest, held = len(search.pag.shift), _take_out(search, x, y)
    for k in range(held):
        smallest = min(smallest, count(search.separators[y, x, k]))
    for k in range(held):
        if count(search.separators[y, x, k]) == smallest:
            _store(search, x, y, search.separators[y, x, k])


@step
def _keep_trivial(search: PagSearch, x: int, y: int, optional: Nodes) -> bool:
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
def _shrink(search: PagSearch, x: int, y: int, optional: Nodes) -> bool:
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
def _best_subset(search: PagSearch, x: int, y: int, conditions: Nodes, optional: Nodes) -> Nodes:
    """Of the separating sets that lack one node, that with the lowest statistic, sign and all."""
    best, lowest = _NO_SET, np.inf
    for node in members(conditions & optional):
        subset = conditions & ~only(search.pag, node)
        statistic, separated = ask(search, x, y, subset & ~optional, subset & optional)
        if separated and statistic < lowest:
            best, lowest = subset, statistic
    return best


# The majority rule: does B lie in the sets that separate A and C?
#
# The sets are the pair's stored ones, and those of a *fresh search*. A tie, or no set at all,
# answers no both ways.


# The entries of `PagSearch.majorities`: what a fresh search was given, and what it found.
DEFAULTS, POOL_OF_Y, POOL_OF_X, IN_MOST, IN_FEW = range(5)
NOT_SEARCHED = -1  # in place of the defaults


@step
def mostly_in(search: PagSearch, a: int, b: int, c: int) -> bool:
    """More than half of the sets hold B. The search is fresh only if B's two edges are fixed."""
    pag = search.pag
    x, y, shift = home(pag, a, c)
    fixed = linked(pag, b, "*-*")
    if holds(fixed, a) and holds(fixed, c):
        _search_afresh(search, x, y, shift)
        return holds(search.majorities[y, x, IN_MOST] << shift, b)
    lead = 0
    for k in range(search.separator_count[y, x]):
        lead += 1 if holds(search.separators[y, x, k] << shift, b) else -1
    return lead > 0


@step
def mostly_out(search: PagSearch, a: int, b: int, c: int) -> bool:
    """Fewer than half of the sets hold B."""
    x, y, shift = home(search.pag, a, c)
    _search_afresh(search, x, y, shift)
    in_few = search.majorities[y, x, IN_FEW]
    return holds(in_few, b - shift) if b >= shift else in_few != 0  # no set holds a later node


@step
def _search_afresh(search: PagSearch, x: int, y: int, shift: int) -> None:
    """Test the defaults with every subset of either pool, unless that was the last search too.

    The window cuts those where the pair stands in the rule's match, `shift` from its home.
    """
    pag, last = search.pag, search.majorities[y, x]
    defaults = default_conditions(pag, x + shift, y + shift) >> shift
    of_y = pool(pag, y + shift) >> shift & ~defaults
    of_x = pool(pag, x + shift) >> shift & ~defaults if x < pag.variables else 0
    if last[DEFAULTS] != defaults or last[POOL_OF_Y] != of_y or last[POOL_OF_X] != of_x:
        last[DEFAULTS], last[POOL_OF_Y], last[POOL_OF_X] = defaults, of_y, of_x
        last[IN_MOST], last[IN_FEW] = _majorities(search, x, y, defaults, of_y, of_x)


@step
def _majorities(
    search: PagSearch, x: int, y: int, defaults: Nodes, of_y: Nodes, of_x: Nodes
) -> tuple[Nodes, Nodes]:
    """The nodes that most of the sets hold, and those that few do, x and y among them."""
    for node in range(len(search.times_in_set)):
        search.times_in_set[node] = 0
    total = search.separator_count[y, x] + _try_set(search, x, y, defaults, 0)
    for k in range(search.separator_count[y, x]):
        _add_set(search, search.separators[y, x, k])
    subset = of_y
    while subset:
        total += _try_set(search, x, y, defaults, subset)
        subset = (subset - 1) & of_y
    subset = of_x
    while subset:
        if subset & ~of_y:
            total += _try_set(search, x, y, defaults, subset)
        subset = (subset - 1) & of_x
    in_most = in_few = 0
    for node in range(len(search.times_in_set)):
        in_most |= only(search.pag, node) if 2 * search.times_in_set[node] > total else 0
        in_few |= only(search.pag, node) if 2 * search.times_in_set[node] < total else 0
    return in_most, in_few


@step
def _try_set(search: PagSearch, x: int, y: int, defaults: Nodes, subset: Nodes) -> bool:
    """Add the set if it separates and is new, and say so."""
    conditions = defaults | subset
    new = separates(search, x, y, defaults, subset) and not is_stored(search, x, y, conditions)
    if new:
        _add_set(search, conditions)
    return new


@inlined
def _add_set(search: PagSearch, conditions: Nodes) -> None:
    for node in members(conditions):
        search.times_in_set[node] += 1
