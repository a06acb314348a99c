"""The search over the orders of the variables at lag 0."""

from bagsim.discovery.methods.boss.parents import choose_parents
from bagsim.discovery.methods.boss.state import Boss, empty, exclude, include
from bagsim.discovery.search.state import Search
from bagsim.jit import inlined, step

TIE = 1e-8  # orders of one equivalence class have the same score, but for rounding


@step
def best_order(boss: Boss, search: Search) -> None:
    """Move each variable in turn to its best position, until none moves."""
    for variable in range(len(boss.order)):
        boss.order[variable] = boss.first_order[variable]
        boss.choices.made[variable] = 0
    variable = settled = 0
    while settled < len(boss.order):
        settled = 1 if _move_to_best(boss, search, variable) else settled + 1
        variable = (variable + 1) % len(boss.order)


@step
def _move_to_best(boss: Boss, search: Search, variable: int) -> bool:
    order, totals = boss.order, boss.totals
    was = 0
    while order[was] != variable:
        was += 1
    for place in range(was, len(order) - 1):
        order[place] = order[place + 1]
    _score_positions(boss, search, variable)

    best = was
    first, last = _allowed_positions(boss, variable)
    for place in range(first, last + 1):
        if totals[place] > totals[best] + TIE:
            best = place
    for place in range(len(order) - 1, best, -1):
        order[place] = order[place - 1]
    order[best] = variable
    return best != was


@inlined
def _score_positions(boss: Boss, search: Search, variable: int) -> None:
    """The order's score, but for a constant, with the variable at each place among the others."""
    empty(boss.before)
    passed = 0.0  # what the others before that place lose for want of it
    for place in range(len(boss.order)):
        boss.totals[place] = _score(boss, search, variable) - passed
        if place + 1 < len(boss.order):
            other = boss.order[place]
            include(boss.before, variable)
            passed += _score(boss, search, other)
            exclude(boss.before, variable)
            passed -= _score(boss, search, other)
            include(boss.before, other)


@inlined
def _allowed_positions(boss: Boss, variable: int) -> tuple[int, int]:
    """After its required causes, and before its required effects."""
    first, last = 0, len(boss.order) - 1
    for place in range(len(boss.order) - 1):
        if boss.ahead[boss.order[place], variable]:
            first = place + 1
        if boss.ahead[variable, boss.order[place]]:
            last = min(last, place)
    return first, last


@inlined
def _score(boss: Boss, search: Search, j: int) -> float:
    return boss.choices.scores[j, choose_parents(boss, search, j)]
