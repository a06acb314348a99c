"""The PAG in the making, over the nodes of lags 0 to tau_max.

All that is known about a pair is a *flag* at one of its two ends, and holds at every shift in
time. A pair's *home* is the shift that puts its later node at lag 0.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, holds, members, new_sets
from bagsim.jit import INLINED, inlined, step

# The flags that may stand at u's end of the pair (u, v).
TAIL, HEAD, CIRCLE, CONFLICT = range(4)  # the edge's mark; they outlive the edge
EDGE = 4  # at both ends
FIXED = 5  # at both ends: the edge is never tested again
DONE = 6  # the ancestral phase has searched all of u's side
ANCESTOR, NO_ANCESTOR, DISPUTED = 7, 8, 9  # what u is to v, if that is known
PROPOSED_ANCESTOR, PROPOSED_NO_ANCESTOR = 10, 11  # the same, until the end of a rule's round
SEPARATED = 12  # at the smaller node: the edge goes at the end of this batch or round
FLAGS = 13


class Pag(NamedTuple):
    near: np.ndarray  # [flag, u]: each v such that (u, v) has the flag at u's end
    far: np.ndarray  # [flag, u]: each v such that (u, v) has it at v's end
    shift: np.ndarray  # by node: its lag times the number of variables
    variables: int
    nodes: np.ndarray  # one set: all of them


def new_pag(variables: int, lags: int, dtype: type) -> Pag:
    """`dtype` is int to be compiled, and object for plain Python."""
    nodes = variables * lags
    return Pag(
        near=new_sets((FLAGS, nodes), nodes, dtype),
        far=new_sets((FLAGS, nodes), nodes, dtype),
        shift=(np.arange(nodes) // variables * variables).astype(dtype),
        variables=variables,
        nodes=new_sets((1,), nodes, dtype, full=True),
    )


@inlined
def window(pag: Pag) -> Nodes:
    """All nodes."""
    return pag.nodes[0]


@inlined
def only(pag: Pag, node: int) -> Nodes:
    """The set of one node. The window serves only to give it the width of the PAG's sets."""
    return (window(pag) & 0 | 1) << node


@step
def flag(pag: Pag, what: int, u: int, v: int) -> None:
    """Set a flag at u's end."""
    shift = min(pag.shift[u], pag.shift[v])
    u, v = u - shift, v - shift
    while max(u, v) < len(pag.shift):
        pag.near[what, u] |= only(pag, v)
        pag.far[what, v] |= only(pag, u)
        u, v = u + pag.variables, v + pag.variables


@step
def unflag(pag: Pag, what: int, u: int, v: int) -> None:
    shift = min(pag.shift[u], pag.shift[v])
    u, v = u - shift, v - shift
    while max(u, v) < len(pag.shift):
        pag.near[what, u] &= ~only(pag, v)
        pag.far[what, v] &= ~only(pag, u)
        u, v = u + pag.variables, v + pag.variables


@step
def unflag_all(pag: Pag, what: int) -> None:
    for node in range(len(pag.shift)):
        pag.near[what, node] = pag.far[what, node] = 0


@inlined
def flagged(pag: Pag, what: int, u: int, v: int) -> bool:
    return holds(pag.near[what, u], v)


@inlined
def fix(pag: Pag, u: int, v: int) -> None:
    flag(pag, FIXED, u, v)
    flag(pag, FIXED, v, u)


@step
def mark_at(pag: Pag, u: int, v: int) -> int:
    """The mark at u's end."""
    for mark in range(CONFLICT):
        if flagged(pag, mark, u, v):
            return mark
    return CONFLICT


@inlined
def home(pag: Pag, a: int, b: int) -> tuple[int, int, int]:
    """The pair at home, the smaller node first, and how far that moved it.

    The *smaller* node is the earlier one or, at the same time, that of the lower variable.
    """
    shift = min(pag.shift[a], pag.shift[b])
    low, high = min(a, b) - shift, max(a, b) - shift
    return (low, high, shift) if high < pag.variables else (high, low, shift)


@inlined
def simultaneous(pag: Pag, node: int) -> Nodes:
    return (only(pag, pag.variables) - 1) << pag.shift[node]


@inlined
def not_later(pag: Pag, node: int) -> Nodes:
    return window(pag) & -only(pag, pag.shift[node])


@inlined
def neighbours(pag: Pag, node: int) -> Nodes:
    return pag.near[EDGE, node]


@inlined
def strangers(pag: Pag, node: int) -> Nodes:
    """The other nodes that are not adjacent."""
    return window(pag) & ~neighbours(pag, node) & ~only(pag, node)


@inlined
def ancestors(pag: Pag, node: int) -> Nodes:
    """Those that a rule has named. Their ancestors do not follow."""
    return pag.far[ANCESTOR, node]


@inlined
def pool(pag: Pag, node: int) -> Nodes:
    """The neighbours that may be parents. A later one has a head at its end, so it never is."""
    return neighbours(pag, node) & ~pag.far[HEAD, node]


@inlined
def default_conditions(pag: Pag, a: int, b: int) -> Nodes:
    """The known parents of both."""
    return (linked(pag, a, "**-") | linked(pag, b, "**-")) & ~only(pag, a) & ~only(pag, b)


def linked(pag: Pag, node: int, pattern: str) -> Nodes:
    """Each v for which "node `pattern` v" holds, such as "o*>".

    At an end, `+` is a circle or a head. In the middle, `-` is a fixed edge, and `!` one that
    is done from both sides but not fixed. `*` is anything.
    """
    return _linked(pag, node, *_read(pattern))


_CIRCLE_OR_HEAD = -1
_ENDS = {"-": TAIL, "<": HEAD, ">": HEAD, "o": CIRCLE, "+": _CIRCLE_OR_HEAD, "*": EDGE}
_MIDDLES = {"-": FIXED, "!": DONE, "*": EDGE}


@cache
def _read(pattern: str) -> tuple[int, int, int]:
    return _ENDS[pattern[0]], _MIDDLES[pattern[1]], _ENDS[pattern[2]]


@overload(linked, prefer_literal=True, jit_options=INLINED)  # type: ignore[arg-type]
def _read_while_compiling(pag, node, pattern) -> Any:  # type: ignore[no-untyped-def]
    if not isinstance(pattern, types.StringLiteral):
        return None
    near, middle, far = _read(pattern.literal_value)
    return lambda pag, node, pattern: _linked(pag, node, near, middle, far)


@inlined
def _linked(pag: Pag, node: int, near: int, middle: int, far: int) -> Nodes:
    found = neighbours(pag, node) & pag.near[middle, node]
    if middle == DONE:
        found &= pag.far[DONE, node] & ~pag.near[FIXED, node]
    return found & _with_mark(pag.near, near, node) & _with_mark(pag.far, far, node)


@inlined
def _with_mark(ends: np.ndarray, mark: int, node: int) -> Nodes:
    return ends[CIRCLE, node] | ends[HEAD, node] if mark == _CIRCLE_OR_HEAD else ends[mark, node]


# What a rule proposes about ancestry. A round's proposals are applied together, at its end.


@step
def propose_arrow(pag: Pag, u: int, v: int) -> None:
    """u → v: u is an ancestor of v, so v is none of u."""
    flag(pag, PROPOSED_ANCESTOR, u, v)
    if pag.shift[u] == pag.shift[v]:
        flag(pag, PROPOSED_NO_ANCESTOR, v, u)


@step
def propose_head(pag: Pag, u: int, v: int) -> None:
    """A head at u, on its edge to v: u is no ancestor of v."""
    if not flagged(pag, HEAD, u, v):
        flag(pag, PROPOSED_NO_ANCESTOR, u, v)


@step
def apply_proposals(pag: Pag) -> bool:
    """Whether that made *progress*: a new tail or head. A new conflict is none."""
    progress = proposed = False
    for v in range(pag.variables):
        yes, no = pag.far[PROPOSED_ANCESTOR, v], pag.far[PROPOSED_NO_ANCESTOR, v]
        proposed |= yes | no != 0
        for u in members((yes | no) & ~pag.far[DISPUTED, v]):
            if holds(yes & no, u):
                _record(pag, u, v, DISPUTED, CONFLICT)
            elif holds(yes, u):
                progress |= _record(pag, u, v, ANCESTOR, TAIL)
            else:
                progress |= _record(pag, u, v, NO_ANCESTOR, HEAD)
    if proposed:
        drop_proposals(pag)
    return progress


@inlined
def drop_proposals(pag: Pag) -> None:
    unflag_all(pag, PROPOSED_ANCESTOR)
    unflag_all(pag, PROPOSED_NO_ANCESTOR)


@step
def _record(pag: Pag, u: int, v: int, ancestry: int, mark: int) -> bool:
    """Whether the mark at u is a new one."""
    old = mark_at(pag, u, v)
    flag(pag, ancestry, u, v)
    unflag(pag, old, u, v)
    flag(pag, mark, u, v)
    return mark != old
