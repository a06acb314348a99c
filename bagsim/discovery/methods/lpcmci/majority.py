"""The majority rule: does B lie in the sets that separate A and C?

The sets are the pair's stored ones, and those of a *fresh search*. A tie, or no set at all,
answers no both ways.
"""

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, holds, members, only
from bagsim.discovery.methods.lpcmci.pag import default_conditions, home, linked, pool
from bagsim.discovery.methods.lpcmci.separators import is_stored
from bagsim.discovery.methods.lpcmci.state import Search, separates
from bagsim.jit import inlined, step

# The entries of `Search.majorities`: what a fresh search was given, and what it found.
DEFAULTS, POOL_OF_Y, POOL_OF_X, IN_MOST, IN_FEW = range(5)
NOT_SEARCHED = -1  # in place of the defaults


@step
def mostly_in(search: Search, a: int, b: int, c: int) -> bool:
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
def mostly_out(search: Search, a: int, b: int, c: int) -> bool:
    """Fewer than half of the sets hold B."""
    x, y, shift = home(search.pag, a, c)
    _search_afresh(search, x, y, shift)
    in_few = search.majorities[y, x, IN_FEW]
    return holds(in_few, b - shift) if b >= shift else in_few != 0  # no set holds a later node


@step
def _search_afresh(search: Search, x: int, y: int, shift: int) -> None:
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
    search: Search, x: int, y: int, defaults: Nodes, of_y: Nodes, of_x: Nodes
) -> tuple[Nodes, Nodes]:
    """The nodes that most of the sets hold, and those that few do, x and y among them."""
    for node in range(len(search.holding)):
        search.holding[node] = 0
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
    for node in range(len(search.holding)):
        in_most |= only(node) if 2 * search.holding[node] > total else 0
        in_few |= only(node) if 2 * search.holding[node] < total else 0
    return in_most, in_few


@step
def _try_set(search: Search, x: int, y: int, defaults: Nodes, subset: Nodes) -> bool:
    """Add the set if it separates and is new, and say so."""
    conditions = defaults | subset
    new = separates(search, x, y, defaults, subset) and not is_stored(search, x, y, conditions)
    if new:
        _add_set(search, conditions)
    return new


@inlined
def _add_set(search: Search, conditions: Nodes) -> None:
    for node in members(conditions):
        search.holding[node] += 1
