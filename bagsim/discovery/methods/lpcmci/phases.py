"""The two phases that remove edges. Each sweeps the edges with ever larger sets of conditions.

An edge is searched from the *side* of its later node, and at lag 0 from both sides.
"""

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, count, holds, lowest, members
from bagsim.discovery.methods.lpcmci.pag import (
    ANCESTOR,
    DONE,
    EDGE,
    FIXED,
    NO_ANCESTOR,
    Pag,
    ancestors,
    default_conditions,
    fix,
    flag,
    flagged,
    home,
    linked,
    neighbours,
    not_later,
    only,
    pool,
)
from bagsim.discovery.methods.lpcmci.rules import run_rules
from bagsim.discovery.methods.lpcmci.separators import remove_separated, separate
from bagsim.discovery.methods.lpcmci.state import PagSearch, separates
from bagsim.jit import inlined, step


@step
def ancestral_phase(search: PagSearch) -> None:
    """Remove each edge that possible parents separate."""
    level, active = 0, True
    while active:
        active, removed = _sweep(search, level, True)
        level += 1
        if removed and run_rules(search, True):
            _pass_on_the_heads(search.pag)
            level = 0
    run_rules(search, False)


@step
def non_ancestral_phase(search: PagSearch, last_level: int) -> None:
    """Remove each edge that needs conditions from further away."""
    forget_wide_pools(search)
    level, active = 0, True
    while active and level <= last_level:
        active, removed = _sweep(search, level, False)
        level += 1
        if removed and run_rules(search, False):
            forget_wide_pools(search)
            level = 0
    run_rules(search, False)


@step
def _pass_on_the_heads(pag: Pag) -> None:
    """Where one end has a head, the other end's side need not be searched."""
    for y in range(pag.variables):
        for x in members(linked(pag, y, "**>") & ~pag.near[DONE, y]):
            flag(pag, DONE, y, x)


@step
def _sweep(search: PagSearch, level: int, ancestral: bool) -> tuple[bool, bool]:
    """Try `level` conditions beyond the defaults. Whether any were tried, and any edge removed."""
    pag, active, removed = search.pag, False, False
    for batch in range(len(search.batches) - 1):
        for link in range(search.batches[batch], search.batches[batch + 1]):
            x, y = search.links[link, 0], search.links[link, 1]
            if not flagged(pag, EDGE, x, y) or flagged(pag, FIXED, x, y):
                continue
            if ancestral:
                active |= _search_pools(search, x, y, level)
            else:
                active |= _search_wide_pools(search, x, y, level)
        if remove_separated(search, False):
            removed = True
            if not ancestral:
                forget_wide_pools(search)
    return active, removed


@inlined
def _search_pools(search: PagSearch, x: int, y: int, level: int) -> bool:
    """The second side is searched even if the first has separated the pair."""
    return _search_pool(search, y, x, level) | _search_pool(search, x, y, level)


@step
def _search_pool(search: PagSearch, side: int, other: int, level: int) -> bool:
    """A side with too few candidates is done. A lagged edge's earlier side is from the start."""
    pag = search.pag
    if flagged(pag, DONE, side, other):
        return False
    defaults = default_conditions(pag, side, other)
    candidates = pool(pag, side) & ~defaults & ~only(pag, other)
    if count(candidates) < level:
        flag(pag, DONE, side, other)
        return False
    _search_side(search, side, other, defaults, candidates, level)
    return True


@step
def _search_wide_pools(search: PagSearch, x: int, y: int, level: int) -> bool:
    """An edge is fixed as soon as either side has too few candidates."""
    both_sides = x < search.pag.variables
    of_y = _wide_conditions(search, y, x)
    of_x = _wide_conditions(search, x, y) if both_sides else of_y
    if min(count(of_y[1]), count(of_x[1])) < level:
        fix(search.pag, x, y)
        return False
    _search_side(search, y, x, of_y[0], of_y[1], level)
    if both_sides:
        _search_side(search, x, y, of_x[0], of_x[1], level)
    return True


@step
def _wide_conditions(search: PagSearch, side: int, other: int) -> tuple[Nodes, Nodes]:
    """The defaults, which take in the wide pool's known ancestors, and the candidates."""
    pag, wide = search.pag, wide_pool(search, side, other)
    known = wide & (ancestors(pag, side) | ancestors(pag, other))
    defaults = default_conditions(pag, side, other) | known
    return defaults, wide & ~defaults


@step
def _search_side(
    search: PagSearch, side: int, other: int, defaults: Nodes, candidates: Nodes, level: int
) -> None:
    """Try each `level` of the candidates, strongest first, until some separate the pair."""
    x, y, _ = home(search.pag, side, other)
    if level:
        _rank(search, side, candidates)
    for k in range(level):
        search.chosen[k] = k
    while True:
        subset = 0
        for k in range(level):
            subset |= only(search.pag, search.candidates[search.chosen[k]])
        if separates(search, x, y, defaults, subset):
            return separate(search, x, y, defaults | subset)
        if not _choose_next(search, level, count(candidates)):
            return None


@inlined
def _choose_next(search: PagSearch, level: int, candidates: int) -> bool:
    """Advance the chosen positions in lexicographic order. False after the last choice."""
    chosen, place = search.chosen, level - 1
    while place >= 0 and chosen[place] == candidates - level + place:
        place -= 1
    if place < 0:
        return False
    chosen[place] += 1
    for k in range(place + 1, level):
        chosen[k] = chosen[k - 1] + 1
    return True


@step
def _rank(search: PagSearch, side: int, candidates: Nodes) -> None:
    """Sort them into `search.candidates`."""
    ranked = search.candidates
    for size, node in enumerate(members(candidates)):
        place = size
        while place and _outranks(search, side, node, ranked[place - 1]):
            ranked[place] = ranked[place - 1]
            place -= 1
        ranked[place] = node


@inlined
def _outranks(search: PagSearch, side: int, u: int, v: int) -> bool:
    """By strength with the side's node, and then by variable. Of equals the later node leads."""
    shift = search.pag.shift
    of_u, of_v = _strength(search, side, u), _strength(search, side, v)
    return of_u > of_v or (of_u == of_v and u - shift[u] > v - shift[v])


@inlined
def _strength(search: PagSearch, side: int, node: int) -> float:
    x, y, _ = home(search.pag, side, node)
    return search.strength[y, x]


# The wide pool, in which the non-ancestral phase looks for separating sets.


_UNKNOWN = -1


@step
def wide_pool(search: PagSearch, s: int, other: int) -> Nodes:
    """That of s, at lag 0, against the other node. It is kept until `forget_wide_pools`."""
    if search.wide_pools[s, other] == _UNKNOWN:
        near = pool(search.pag, s) & ~_descendants(search.pag, other)
        search.wide_pools[s, other] = (near | _walked(search, s, other)) & ~only(search.pag, other)
    return search.wide_pools[s, other]


@step
def forget_wide_pools(search: PagSearch) -> None:
    for s in range(search.pag.variables):
        for other in range(len(search.pag.shift)):
            search.wide_pools[s, other] = _UNKNOWN


@step
def _walked(search: PagSearch, s: int, other: int) -> Nodes:
    """The nodes on the walks from s that may be all colliders, and all ancestors of the pair.

    A walk may come to a node twice, so it is the steps u, v that are taken once: `taken[v]` holds
    each such u, and `waiting[v]` those that have yet to be continued.
    """
    pag, taken, waiting = search.pag, search.taken, search.waiting
    allowed = _possible_ancestors(pag, s) | _possible_ancestors(pag, other)
    allowed &= ~(_descendants(pag, s) | _descendants(pag, other) | only(pag, s) | only(pag, other))
    first = _without_tail(pag, s) & ~linked(pag, s, "**-") & _possible_ancestors(pag, other)
    walked = busy = first & ~only(pag, other)
    for v in range(len(taken)):
        taken[v] = waiting[v] = only(pag, s) if holds(busy, v) else 0
    while busy:
        v = lowest(busy)
        came_from, waiting[v], busy = waiting[v], 0, busy & ~only(pag, v)
        for u in members(came_from):
            for w in members(_past_a_collider(pag, u, v) & allowed):
                if not holds(taken[w], v):
                    taken[w] |= only(pag, v)
                    waiting[w] |= only(pag, v)
                    busy, walked = busy | only(pag, w), walked | only(pag, w)
    return walked


@step
def _past_a_collider(pag: Pag, u: int, v: int) -> Nodes:
    """Each w for which v may be a collider between u and w. With a circle they must be adjacent."""
    edges, circles = _without_tail(pag, v), linked(pag, v, "o**")
    if not holds(edges, u):
        return 0
    certain = 0 if holds(circles, u) else ~circles
    return edges & (certain | neighbours(pag, u)) & ~only(pag, u)


@inlined
def _without_tail(pag: Pag, node: int) -> Nodes:
    """The neighbours whose edge has no tail at this node."""
    return neighbours(pag, node) & ~linked(pag, node, "-**")


@inlined
def _possible_ancestors(pag: Pag, node: int) -> Nodes:
    return not_later(pag, node) & ~pag.far[NO_ANCESTOR, node]


@inlined
def _descendants(pag: Pag, node: int) -> Nodes:
    return pag.near[ANCESTOR, node]
