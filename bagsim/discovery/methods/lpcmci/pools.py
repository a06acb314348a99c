"""The wide pool, in which the non-ancestral phase looks for separating sets."""

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, holds, lowest, members, only
from bagsim.discovery.methods.lpcmci.pag import (
    ANCESTOR,
    NO_ANCESTOR,
    Pag,
    linked,
    neighbours,
    not_later,
    pool,
)
from bagsim.discovery.methods.lpcmci.state import Search
from bagsim.jit import inlined, step

_UNKNOWN = -1


@step
def wide_pool(search: Search, s: int, other: int) -> Nodes:
    """That of s, at lag 0, against the other node. It is kept until `forget_wide_pools`."""
    if search.wide_pools[s, other] == _UNKNOWN:
        near = pool(search.pag, s) & ~_descendants(search.pag, other)
        search.wide_pools[s, other] = (near | _walked(search, s, other)) & ~only(other)
    return search.wide_pools[s, other]


@step
def forget_wide_pools(search: Search) -> None:
    for s in range(search.pag.variables):
        for other in range(len(search.pag.shift)):
            search.wide_pools[s, other] = _UNKNOWN


@step
def _walked(search: Search, s: int, other: int) -> Nodes:
    """The nodes on the walks from s that may be all colliders, and all ancestors of the pair.

    A walk may come to a node twice, so it is the steps u, v that are taken once: `taken[v]` holds
    each such u, and `waiting[v]` those that have yet to be continued.
    """
    pag, taken, waiting = search.pag, search.taken, search.waiting
    allowed = _possible_ancestors(pag, s) | _possible_ancestors(pag, other)
    allowed &= ~(_descendants(pag, s) | _descendants(pag, other) | only(s) | only(other))
    first = _without_tail(pag, s) & ~linked(pag, s, "**-") & _possible_ancestors(pag, other)
    walked = busy = first & ~only(other)
    for v in range(len(taken)):
        taken[v] = waiting[v] = only(s) if holds(busy, v) else 0
    while busy:
        v = lowest(busy)
        came_from, waiting[v], busy = waiting[v], 0, busy & ~only(v)
        for u in members(came_from):
            for w in members(_past_a_collider(pag, u, v) & allowed):
                if not holds(taken[w], v):
                    taken[w] |= only(v)
                    waiting[w] |= only(v)
                    busy, walked = busy | only(w), walked | only(w)
    return walked


@step
def _past_a_collider(pag: Pag, u: int, v: int) -> Nodes:
    """Each w for which v may be a collider between u and w. With a circle they must be adjacent."""
    edges, circles = _without_tail(pag, v), linked(pag, v, "o**")
    if not holds(edges, u):
        return 0
    certain = 0 if holds(circles, u) else ~circles
    return edges & (certain | neighbours(pag, u)) & ~only(u)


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
