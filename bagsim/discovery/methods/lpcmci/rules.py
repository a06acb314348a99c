"""The orientation rules, under the names that Gerhardus and Runge (2020) give them.

A rule finds all its matches in the unchanged PAG, applies them together, and says whether that
made progress. A match lies in the window, with its latest node at lag 0. `linked` explains the
patterns, "A ∤ C" is for not adjacent, and "in" and "out" are `mostly_in` and `mostly_out`.

A rule that takes `lagged_only` then leaves the edges of lag 0 as they are.
"""

from bagsim.discovery.methods.lpcmci.nodesets import Nodes, holds, lowest, members
from bagsim.discovery.methods.lpcmci.pag import (
    CONFLICT,
    FIXED,
    Pag,
    apply_proposals,
    default_conditions,
    drop_proposals,
    fix,
    flagged,
    home,
    linked,
    neighbours,
    not_later,
    only,
    propose_arrow,
    propose_head,
    simultaneous,
    strangers,
    window,
)
from bagsim.discovery.methods.lpcmci.separators import (
    mostly_in,
    mostly_out,
    remove_separated,
    separate,
)
from bagsim.discovery.methods.lpcmci.state import PagSearch, separates, spend
from bagsim.jit import inlined, step

FREE_STEPS = 10_000  # of one search for paths. Each further one counts as a test


@step
def run_rules(search: PagSearch, lagged_only: bool) -> bool:
    """Go back to the top of the list after each rule that makes progress. Whether any did."""
    progress = False
    while _short_list(search) if lagged_only else _full_list(search):
        progress = True
    return progress


@inlined
def _short_list(search: PagSearch) -> bool:
    return (
        apr(search, True)
        or r8(search, True)
        or r2(search, True)
        or r1(search, True)
        or r9(search, True)
        or r10(search, True)
    )


@inlined
def _full_list(search: PagSearch) -> bool:
    return (
        apr(search, False)
        or r8(search, False)
        or r2(search, False)
        or r1(search, False)
        or r0d(search)
        or r0c(search)
        or r3(search)
        or r4(search)
        or r9(search, False)
        or r10(search, False)
        or r0b(search)
        or r0a(search)
    )


@step
def apr(search: PagSearch, lagged_only: bool) -> bool:
    """The ancestor-parent rule: A -!> B is fixed."""
    pag, progress = search.pag, False
    for b in range(pag.variables):
        for a in members(linked(pag, b, "<!-") & _targets(pag, b, lagged_only)):
            fix(pag, a, b)
            progress = True
    return progress


@step
def r8(search: PagSearch, lagged_only: bool) -> bool:
    """A -*> B -*> C and A o*+ C give A → C."""
    pag = search.pag
    for c in range(pag.variables):
        for a in members(linked(pag, c, "+*o") & _targets(pag, c, lagged_only)):
            if linked(pag, a, "-*>") & linked(pag, c, "<*-"):
                propose_arrow(pag, a, c)
    return apply_proposals(pag)


@step
def r2(search: PagSearch, lagged_only: bool) -> bool:
    """A -*> B **> C or A **> B -*> C, and A +*o C, give a head at C."""
    pag = search.pag
    for a in members(window(pag)):
        for c in members(linked(pag, a, "+*o") & _targets(pag, a, lagged_only)):
            tail_first = linked(pag, a, "-*>") & linked(pag, c, "<**")
            tail_second = linked(pag, a, "**>") & linked(pag, c, "<*-")
            if tail_first | tail_second:
                propose_head(pag, c, a)
    return apply_proposals(pag)


@step
def r1(search: PagSearch, lagged_only: bool) -> bool:
    """A **> B o*+ C, A ∤ C and in(A, B, C) give B → C."""
    pag = search.pag
    for b in members(window(pag)):
        for c in members(linked(pag, b, "o*+") & _targets(pag, b, lagged_only)):
            for a in members(linked(pag, b, "<**") & _unshielded(pag, b, c)):
                if mostly_in(search, a, b, c):
                    propose_arrow(pag, b, c)
    return apply_proposals(pag)


@step
def r0d(search: PagSearch) -> bool:
    """A *-+ B o-* C, A ∤ C and out(A, B, C) give heads at B on both edges."""
    pag = search.pag
    for b in members(window(pag)):
        for c in members(linked(pag, b, "o-*")):
            for a in members(linked(pag, b, "+-*") & _unshielded(pag, b, c)):
                if mostly_out(search, a, b, c):
                    propose_head(pag, b, a)
                    propose_head(pag, b, c)
    return apply_proposals(pag)


@step
def r0c(search: PagSearch) -> bool:
    """A *-* B o!+ C, A ∤ C and out(A, B, C) give a head at B on its edge to C."""
    pag = search.pag
    for b in members(window(pag)):
        for c in members(linked(pag, b, "o!+")):
            for a in members(linked(pag, b, "*-*") & _unshielded(pag, b, c)):
                if mostly_out(search, a, b, c):
                    propose_head(pag, b, c)
    return apply_proposals(pag)


@step
def r3(search: PagSearch) -> bool:
    """A **> B <** C, A ∤ C, A +*o E o*+ C, B o*+ E and in(A, E, C) give a head at B towards E."""
    pag = search.pag
    for b in members(window(pag)):
        for e in members(linked(pag, b, "o*+")):
            ends = linked(pag, b, "<**") & linked(pag, e, "o*+")
            for a in members(ends):
                for c in members(ends & _unshielded(pag, e, a)):
                    if mostly_in(search, a, e, c):
                        propose_head(pag, b, e)
    return apply_proposals(pag)


@step
def r4(search: PagSearch) -> bool:
    """W <-* V o-+ Y and W --> Y, on a discriminating path from E.

    in(E, V, Y) gives V → Y. Otherwise out(E, V, Y) gives W <-> V <-> Y.
    """
    pag = search.pag
    for y in range(pag.variables):
        for v in members(linked(pag, y, "+-o")):
            for w in members(linked(pag, v, "*->") & linked(pag, y, "<--")):
                for e in members(_discriminating_ends(pag, w, y)):
                    if mostly_in(search, e, v, y):
                        propose_arrow(pag, v, y)
                    elif not flagged(pag, CONFLICT, v, w) and mostly_out(search, e, v, y):
                        propose_head(pag, v, y)
                        propose_head(pag, y, v)
                        propose_head(pag, v, w)
    return apply_proposals(pag)


@step
def _discriminating_ends(pag: Pag, w: int, y: int) -> Nodes:
    """Each E ∤ Y with E *-> … <-> … <-> W, where all the nodes after E are --> Y."""
    chain, waiting, ends = only(pag, w), only(pag, w), 0
    while waiting:
        member = lowest(waiting)
        ends |= linked(pag, member, "<-*")
        new = linked(pag, member, "<->") & linked(pag, y, "<--") & ~chain
        chain, waiting = chain | new, waiting & ~only(pag, member) | new
    return ends & strangers(pag, y)


@step
def r9(search: PagSearch, lagged_only: bool) -> bool:
    """A o*> C, B ∤ C, in(B, A, C) and a forward path A, B, …, C that passes give A → C."""
    pag = search.pag
    for a in members(window(pag)):
        for c in members(linked(pag, a, "o*>") & _targets(pag, a, lagged_only)):
            for b in members(first_steps(pag, a) & _unshielded(pag, a, c)):
                if mostly_in(search, b, a, c) and has_passing_path(
                    search, a, b, c, window(pag), False
                ):
                    propose_arrow(pag, a, c)
    return apply_proposals(pag)


@step
def r10(search: PagSearch, lagged_only: bool) -> bool:
    """A o*> C and two forward paths that pass, A, M, … -*> C and A, N, … -*> C, give A → C.

    That needs M ∤ N and in(M, A, N).
    """
    pag = search.pag
    for c in range(pag.variables):
        parents = linked(pag, c, "<*-")
        for a in members(linked(pag, c, "<*o") & _targets(pag, c, lagged_only) if parents else 0):
            seconds = 0
            for m in members(first_steps(pag, a) & ~only(pag, c)):
                if has_passing_path(search, a, m, c, parents, True):
                    seconds |= only(pag, m)
            if _separates_any_two(search, a, seconds):
                propose_arrow(pag, a, c)
    return apply_proposals(pag)


@step
def _separates_any_two(search: PagSearch, a: int, nodes: Nodes) -> bool:
    for m in members(nodes):
        for n in members(nodes & strangers(search.pag, m)):
            if mostly_in(search, m, a, n):
                return True
    return False


@step
def r0b(search: PagSearch) -> bool:
    """A **> B o!+ C and A ∤ C: retest A–B. If it stays, out(A, B, C) gives a head at B."""
    pag = search.pag
    for b in members(window(pag)):
        for c in members(linked(pag, b, "o!+")):
            for a in members(linked(pag, b, "<**") & _unshielded(pag, b, c)):
                if not _retest(search, a, b, c) and mostly_out(search, a, b, c):
                    propose_head(pag, b, c)
    return _remove_or_orient(search)


@step
def r0a(search: PagSearch) -> bool:
    """A *** B *** C and A ∤ C: retest both edges.

    If both stay, A **+ B o** C and out(A, B, C) give heads at B on both.
    """
    pag = search.pag
    for b in members(window(pag)):
        circles, open_ends = linked(pag, b, "o**"), linked(pag, b, "+**")
        for c in members(neighbours(pag, b)):
            for a in members(neighbours(pag, b) & _unshielded(pag, b, c) & (only(pag, c) - 1)):
                separated = _retest(search, a, b, c) | _retest(search, c, b, a)
                ends = only(pag, a) | only(pag, c)
                may_collide = ends & circles != 0 and ends & open_ends == ends
                if may_collide and not separated and mostly_out(search, a, b, c):
                    propose_head(pag, b, a)
                    propose_head(pag, b, c)
    return _remove_or_orient(search)


@step
def _retest(search: PagSearch, a: int, b: int, c: int) -> bool:
    """Whether a set that separates A from C, with the default conditions, separates it from B."""
    pag, separated = search.pag, False
    if flagged(pag, FIXED, a, b):
        return False
    x, y, shift = home(pag, a, b)
    their_x, their_y, their_shift = home(pag, a, c)
    defaults = default_conditions(pag, a, b) >> shift
    for k in range(search.separator_count[their_y, their_x]):
        moved = search.separators[their_y, their_x, k] << their_shift >> shift
        others = moved & window(pag) & ~(defaults | only(pag, x) | only(pag, y))
        if separates(search, x, y, defaults, others):
            separate(search, x, y, defaults | others)
            separated = True
    return separated


@inlined
def _remove_or_orient(search: PagSearch) -> bool:
    """A round that removes edges orients none."""
    if remove_separated(search, True):
        drop_proposals(search.pag)
        return True
    return apply_proposals(search.pag)


@inlined
def _targets(pag: Pag, node: int, lagged_only: bool) -> Nodes:
    """The nodes whose edge to this one a rule may change."""
    return ~simultaneous(pag, node) if lagged_only else window(pag)


@inlined
def _unshielded(pag: Pag, b: int, c: int) -> Nodes:
    """Each A ∤ C such that the latest of A, B and C is at lag 0."""
    at_home = min(b, c) < pag.variables
    return strangers(pag, c) & (window(pag) if at_home else simultaneous(pag, 0))


# Forward paths, which R9 and R10 look for.
#
# Such a path repeats no node, and nodes two steps apart are not adjacent. Its edges are any number
# of o*o, then at most one o*>, then any number of -*>. It *passes* if each node that it reaches by
# o*o is mostly in the sets that separate the nodes before and after it.


@inlined
def first_steps(pag: Pag, a: int) -> Nodes:
    return linked(pag, a, "o*+") | linked(pag, a, "-*>")


@step
def has_passing_path(
    search: PagSearch, a: int, b: int, c: int, last_but_one: Nodes, try_all: bool
) -> bool:
    """Whether a forward path A, B, …, C passes, where the node before C is one of `last_but_one`.

    Trying a path can cost tests, and tests change strengths. So the order of the paths matters,
    and so does whether the search ends at the first that passes.
    """
    pag, path, turns = search.pag, search.path, search.turns
    free = not_later(pag, c) & ~only(pag, a) & ~only(pag, b)
    path[0], path[1], turns[1] = a, b, _next_steps(pag, a, b) & free
    depth, found, steps = 1, False, 0
    while depth:
        steps += 1
        if steps > FREE_STEPS:
            spend(search)
        node = path[depth]
        if not turns[depth]:
            depth, free = depth - 1, free | only(pag, node)
            continue
        path[depth + 1] = after = _first_turn(pag, node, turns[depth])
        turns[depth] &= ~only(pag, after)
        if after != c:
            depth, free = depth + 1, free & ~only(pag, after)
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
def _passes(search: PagSearch, last_but_one: int) -> bool:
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
