"""Forward paths, which R9 and R10 look for.

Such a path repeats no node, and nodes two steps apart are not adjacent. Its edges are any number
of o*o, then at most one o*>, then any number of -*>. It *passes* if each node that it reaches
by o*o is mostly in the sets that separate the nodes before and after it.
"""

from bagsim.discovery.methods.lpcmci.majority import mostly_in
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, holds, lowest, members, only
from bagsim.discovery.methods.lpcmci.pag import Pag, linked, not_later, simultaneous, strangers
from bagsim.discovery.methods.lpcmci.state import Search, check_stop
from bagsim.jit import inlined, step


@inlined
def first_steps(pag: Pag, a: int) -> Nodes:
    return linked(pag, a, "o*+") | linked(pag, a, "-*>")


@step
def has_passing_path(
    search: Search, a: int, b: int, c: int, last_but_one: Nodes, try_all: bool
) -> bool:
    """Whether a forward path A, B, …, C passes, where the node before C is one of `last_but_one`.

    Trying a path can cost tests, and tests change strengths. So the order of the paths matters,
    and so does whether the search ends at the first that passes.
    """
    pag, path, turns = search.pag, search.path, search.turns
    free = not_later(pag, c) & ~only(a) & ~only(b)
    path[0], path[1], turns[1] = a, b, _next_steps(pag, a, b) & free
    depth, found = 1, False
    while depth:
        check_stop(search)
        node = path[depth]
        if not turns[depth]:
            depth, free = depth - 1, free | only(node)
            continue
        path[depth + 1] = after = _first_turn(pag, node, turns[depth])
        turns[depth] &= ~only(after)
        if after != c:
            depth, free = depth + 1, free & ~only(after)
            turns[depth] = _next_steps(pag, node, after) & free
        elif holds(last_but_one, node) and _passes(search, depth):
            found = True
            if not try_all:
                break
    return found


@step
def _next_steps(pag: Pag, before: int, node: int) -> Nodes:
    steps = first_steps(pag, node) if _by_circles(pag, before, node) else linked(pag, node, "-*>")
    return steps & strangers(pag, before)


@inlined
def _by_circles(pag: Pag, u: int, v: int) -> bool:
    return holds(linked(pag, u, "o*o"), v)


@step
def _passes(search: Search, last_but_one: int) -> bool:
    path = search.path
    for k in range(last_but_one):
        if not _by_circles(search.pag, path[k], path[k + 1]):
            break
        if not mostly_in(search, path[k], path[k + 1], path[k + 2]):
            return False
    return True


@step
def _first_turn(pag: Pag, node: int, turns: Nodes) -> int:
    """Later nodes of a lower variable, then simultaneous ones, then the other later ones.

    Within each group they go by variable, and then the nearest in time is first.
    """
    first, variable = 0, pag.variables
    for turn in members(turns & ~not_later(pag, node)):
        if turn - pag.shift[turn] <= variable:
            first, variable = turn, turn - pag.shift[turn]
    now = turns & simultaneous(pag, node)
    return lowest(now) if now and variable >= node - pag.shift[node] else first
