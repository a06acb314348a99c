"""A whole run of LPCMCI, for any test.

Every function of the search is a `step`: compiled into one kernel with a compiled test, and run as
plain Python with any other. It asks the tests that tigramite asks, in its order wherever that
can change the graph.
"""

import numpy as np

from bagsim.discovery.methods.lpcmci.nodesets import holds, members
from bagsim.discovery.methods.lpcmci.pag import (
    CIRCLE,
    DONE,
    EDGE,
    FIXED,
    FLAGS,
    HEAD,
    TAIL,
    Pag,
    ancestors,
    apply_proposals,
    fix,
    flag,
    mark_at,
    neighbours,
    propose_arrow,
    unflag_all,
)
from bagsim.discovery.methods.lpcmci.phases import ancestral_phase, non_ancestral_phase
from bagsim.discovery.methods.lpcmci.rules import run_rules
from bagsim.discovery.methods.lpcmci.separators import DEFAULTS, NOT_SEARCHED
from bagsim.discovery.methods.lpcmci.state import PagSearch
from bagsim.discovery.methods.options import LAST_NON_ANCESTRAL_LEVEL, PRELIMINARY_PHASES
from bagsim.edges import BACKWARD, EDGES, FORWARD, NONE
from bagsim.jit import step

# An edge's code, by its two marks.
_CODES = np.array([[EDGES.index(f"{u}-{v}") for v in "->ox"] for u in "-<ox"], np.uint8)


@step
def find_pag(search: PagSearch, alpha: float, graph: np.ndarray) -> None:
    """Write the coded graph, with dims (cause, effect, lag)."""
    search.alpha[0], search.tests[0] = alpha, 0
    for y in range(search.pag.variables):
        search.remembered[y] = 0
    for _ in range(PRELIMINARY_PHASES + 1):
        _start(search)
        ancestral_phase(search)
        if not _remember_parents(search):
            break  # from the same parents, each further phase would repeat this one
    non_ancestral_phase(search, LAST_NON_ANCESTRAL_LEVEL)
    _fix_every_edge(search.pag)
    run_rules(search, False)
    _write(search.pag, graph)


@step
def _start(search: PagSearch) -> None:
    """Forget all but the remembered parents. They orient their edges, which may still go."""
    pag = search.pag
    for what in range(FLAGS):
        unflag_all(pag, what)
    for link in range(len(search.links)):
        x, y = search.links[link, 0], search.links[link, 1]
        search.separator_count[y, x], search.majorities[y, x, DEFAULTS] = 0, NOT_SEARCHED
        if search.start[y, x] == NONE:
            search.largest_p[y, x], search.strength[y, x] = np.inf, 0.0
        else:
            search.largest_p[y, x], search.strength[y, x] = -np.inf, np.inf
            _add_edge(pag, x, y, search.start[y, x], search.required[y, x])
    for y in range(pag.variables):
        for x in members(search.remembered[y]):
            propose_arrow(pag, x, y)
    apply_proposals(pag)


@step
def _add_edge(pag: Pag, x: int, y: int, code: int, required: bool) -> None:
    """An arrow that may be absent has no tail, which would assert ancestry even then."""
    flag(pag, EDGE, x, y)
    flag(pag, EDGE, y, x)
    origin = TAIL if required else CIRCLE
    flag(pag, origin if code == FORWARD else HEAD if code == BACKWARD else CIRCLE, x, y)
    flag(pag, origin if code == BACKWARD else HEAD if code == FORWARD else CIRCLE, y, x)
    if x >= pag.variables:
        flag(pag, DONE, x, y)
    if required:
        fix(pag, x, y)


@step
def _remember_parents(search: PagSearch) -> bool:
    """Whether they differ from those that the phase began with."""
    pag, changed = search.pag, False
    for y in range(pag.variables):
        parents = ancestors(pag, y) & neighbours(pag, y)
        changed |= parents != search.remembered[y]
        search.remembered[y] = parents
    return changed


@step
def _fix_every_edge(pag: Pag) -> None:
    for node in range(len(pag.shift)):
        pag.near[FIXED, node] = pag.far[FIXED, node] = neighbours(pag, node)


@step
def _write(pag: Pag, graph: np.ndarray) -> None:
    for y in range(pag.variables):
        for x in range(len(pag.shift)):
            code = _CODES[mark_at(pag, x, y), mark_at(pag, y, x)]
            lag, i = divmod(x, pag.variables)
            graph[i, y, lag] = code if holds(neighbours(pag, y), x) else NONE
