"""Step 1 of a sweep: moves on the graph, with the coefficients and σ² integrated out."""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.methods.bayes.model import (
    ABSENT,
    CURVED,
    CURVED_SHARE,
    INSTANT,
    STRAIGHT,
    Model,
    State,
)
from bagsim.discovery.methods.bayes.regression import (
    Regression,
    as_int,
    begin,
    fullest_form,
    gain,
    is_open,
    new_regression,
    set_form,
)
from bagsim.jit import inlined, step

FORMS = 3
CURVES_VISITED = 0.2  # the share of the causes whose curves one visit to an effect weighs


class Moves(NamedTuple):
    """What the moves work with."""

    fit: Regression
    other: Regression  # of the second end of an edge that is reversed
    log_priors: np.ndarray  # [class, form]: of a link, against its absence; see `_log_prior`
    descendants: np.ndarray  # by effect: whether lag-0 links lead to it from the one at hand
    bending: np.ndarray  # by variable: whether this visit weighs its curves
    queue: np.ndarray  # scratch, like the rest
    scores: np.ndarray
    before: np.ndarray  # [end, node]: the parents of an edge's ends before it is reversed


def new_moves(model: Model) -> Moves:
    nodes = len(model.used)
    return Moves(
        fit=new_regression(model),
        other=new_regression(model),
        log_priors=np.zeros((len(model.share_priors), FORMS + 1)),
        descendants=np.zeros(model.effects, bool),
        bending=np.zeros(model.variables, bool),
        queue=np.zeros(model.effects + 1, np.int64),
        scores=np.zeros(max(nodes, FORMS**2)),
        before=np.zeros((2, nodes), np.uint8),
    )


@step
def set_priors(moves: Moves, state: State) -> None:
    """Turn the shares into log prior odds."""
    curved = state.shares[CURVED_SHARE]
    for kind in range(len(state.shares) + CURVED_SHARE):
        odds = np.log(state.shares[kind] / (1 - state.shares[kind]))
        odds -= np.log(2.0) * (kind == INSTANT)  # either direction has half the pair's share
        moves.log_priors[kind, STRAIGHT] = odds + np.log(1 - curved)
        moves.log_priors[kind, CURVED] = odds + np.log(curved)
        moves.log_priors[kind, FORMS] = odds


@step
def draw_parents(
    moves: Moves, model: Model, state: State, effect: int, rng: np.random.Generator
) -> None:
    """Visit each possible link into an effect by Gibbs, then swap a parent. Uses `moves.fit`."""
    fit = moves.fit
    _find_descendants(moves, model, state, effect)
    for cause in range(model.variables):
        moves.bending[cause] = model.width > 1 and rng.random() < CURVES_VISITED
        for node in range(cause, len(fit.forms), model.variables):
            fit.bendable[node] = moves.bending[cause]
    begin(fit, model, state, effect)
    for node in range(len(fit.forms)):
        if _may_enter(moves, model, state, effect, node) and not _is_held(moves, model, node):
            for form in range(FORMS):
                moves.scores[form] = _score(moves, fit, model, node, form)
            form = _choose(moves.scores, FORMS, rng)
            if form != fit.forms[node]:
                set_form(fit, model, state, node, form)
    _swap_parent(moves, model, state, rng.random() < 0.5, rng)
    for node in range(len(fit.forms)):
        state.forms[effect, node] = fit.forms[node]


@step
def _swap_parent(
    moves: Moves, model: Model, state: State, anywhere: bool, rng: np.random.Generator
) -> None:
    """Take out a random parent, and draw which lag of its variable, or which node, replaces it.

    Neighbouring lags stand in for each other, and single visits pass between them only through a
    graph that has both or neither.
    """
    fit, effect = moves.fit, moves.fit.effect[0]
    nodes, count = len(fit.forms), 0
    for node in range(nodes):
        movable = fit.forms[node] != ABSENT and not model.required[effect, node]
        moves.scores[node] = 0.0 if movable else -np.inf
        count += movable
    if count == 0:
        return
    parent = _choose(moves.scores, nodes, rng)
    if _is_held(moves, model, parent):
        return
    form = as_int(fit.forms[parent])
    set_form(fit, model, state, parent, as_int(ABSENT))
    for node in range(nodes):
        near = anywhere or (node - parent) % model.variables == 0
        free = near and fit.forms[node] == ABSENT and _may_enter(moves, model, state, effect, node)
        moves.scores[node] = _score(moves, fit, model, node, form) if free else -np.inf
    set_form(fit, model, state, _choose(moves.scores, nodes, rng), form)


@step
def reverse_edge(moves: Moves, model: Model, state: State, rng: np.random.Generator) -> None:
    """Propose to reverse a random lag-0 edge, and to share out its ends' other parents anew.

    An edge that points the wrong way is propped up by further links from the parents of its ends,
    so reversing it alone would nearly always be refused.
    """
    cause, effect, edges = 0, 0, 0
    for j in range(model.effects):
        for i in range(model.effects):
            if state.forms[j, i] != ABSENT:
                edges += 1
                if rng.random() * edges < 1:
                    cause, effect = i, j
    if edges == 0 or not model.allowed[cause, effect]:
        return
    for node in range(len(model.used)):
        moves.before[0, node] = state.forms[effect, node]
        moves.before[1, node] = state.forms[cause, node]
        moves.fit.bendable[node] = moves.other.bendable[node] = node in (cause, effect) or (
            state.forms[effect, node] + state.forms[cause, node] > 0
        )
    begin(moves.fit, model, state, effect)
    begin(moves.other, model, state, cause)
    ratio = 0.0
    for reverse in range(2):
        ratio = _share_parents(moves, model, state, reverse == 1, rng) - ratio
    if np.log(rng.random()) < ratio:
        for node in range(len(model.used)):
            state.forms[effect, node] = moves.fit.forms[node]
            state.forms[cause, node] = moves.other.forms[node]
        if _find_descendants(moves, model, state, cause) or _find_descendants(
            moves, model, state, effect
        ):
            for node in range(len(model.used)):
                state.forms[effect, node] = moves.before[0, node]
                state.forms[cause, node] = moves.before[1, node]


@step
def _share_parents(
    moves: Moves, model: Model, state: State, reverse: bool, rng: np.random.Generator
) -> float:
    """Give both ends every parent of either, then let each parent keep one end or both.

    With `reverse`, the edge is reversed and each choice is drawn by Gibbs. Without, the choices
    are those of the present graph. Returns the log of the result's posterior over the chance of
    those choices, up to a constant that is the same both ways.
    """
    fit, other, before = moves.fit, moves.other, moves.before
    effect, cause, absent = fit.effect[0], other.effect[0], as_int(ABSENT)
    for node in range(len(fit.forms)):
        if node in (cause, effect) or before[0, node] or before[1, node]:
            form = absent if node in (cause, effect) else fullest_form(fit, model, node)
            set_form(fit, model, state, node, form if model.allowed[effect, node] else absent)
            set_form(other, model, state, node, form if model.allowed[cause, node] else absent)
    child, parent = (other, effect) if reverse else (fit, cause)
    fullest = fullest_form(child, model, parent)
    weight = _score(moves, child, model, parent, fullest)
    set_form(child, model, state, parent, fullest)

    for node in range(len(fit.forms)):
        edge = node in (cause, effect)
        if node != parent and (edge or not (before[0, node] or before[1, node])):
            continue
        for a in range(FORMS):
            moves.scores[a * FORMS] = _kept_score(moves, fit, model, node, a)
        for b in range(FORMS - 1, -1, -1):
            second = _kept_score(moves, other, model, node, b)
            for a in range(FORMS):
                moves.scores[a * FORMS + b] = moves.scores[a * FORMS] + second
        moves.scores[0] = -np.inf
        weight += _log_total(moves.scores, FORMS**2)
        a, b = as_int(before[0, node]), as_int(before[1, node])
        if reverse:
            a, b = divmod(_choose(moves.scores, FORMS**2, rng), FORMS)
        set_form(fit, model, state, node, a)
        set_form(other, model, state, node, b)
    return weight


@inlined
def _kept_score(moves: Moves, fit: Regression, model: Model, node: int, form: int) -> float:
    """`_score` against the node's present form, for a node that stays out if it is out."""
    now = as_int(fit.forms[node])
    if now == ABSENT:
        return 0.0 if form == ABSENT else -np.inf
    return _score(moves, fit, model, node, form) - _log_prior(moves, fit, model, node, now)


@step
def _score(moves: Moves, fit: Regression, model: Model, node: int, form: int) -> float:
    """The log posterior if the node took that form, up to a constant for all absent nodes."""
    if form > fullest_form(fit, model, node) or (
        form == ABSENT and model.required[fit.effect[0], node]
    ):
        return -np.inf
    return gain(fit, model, node, form) + _log_prior(moves, fit, model, node, form)


@inlined
def _log_prior(moves: Moves, fit: Regression, model: Model, node: int, form: int) -> float:
    """A link that cannot be curved has the whole of its class's odds, which stand last."""
    whole = form == STRAIGHT and model.used[node] == 1
    return moves.log_priors[model.classes[fit.effect[0], node], FORMS if whole else form]


@inlined
def _is_held(moves: Moves, model: Model, node: int) -> bool:
    """Whether it is curved, in a visit that could not bend it again once it was changed."""
    return moves.fit.forms[node] == CURVED and not moves.bending[node % model.variables]


@inlined
def _may_enter(moves: Moves, model: Model, state: State, effect: int, node: int) -> bool:
    """Whether the link is allowed, and would close no cycle at lag 0."""
    cyclic = node < model.effects and moves.descendants[node]
    return is_open(model, state, effect, node) and not cyclic


@step
def _find_descendants(moves: Moves, model: Model, state: State, start: int) -> bool:
    """Mark the effects that lag-0 links lead to from `start`. Returns whether it is among them."""
    for j in range(model.effects):
        moves.descendants[j] = False
    moves.queue[0], waiting = start, 1
    while waiting:
        waiting -= 1
        i = moves.queue[waiting]
        for j in range(model.effects):
            if state.forms[j, i] != ABSENT and not moves.descendants[j]:
                moves.descendants[j], moves.queue[waiting] = True, j
                waiting += 1
    return moves.descendants[start]


@step
def _choose(scores: np.ndarray, count: int, rng: np.random.Generator) -> int:
    """Draw one of the first `count` places, with chances in proportion to exp(score)."""
    best = _largest(scores, count)
    total = 0.0
    for at in range(count):
        total += _share_of_best(scores[at] - best)
        scores[at] = total
    point, at = rng.random() * total, 0
    while at < count - 1 and scores[at] <= point:
        at += 1
    return at


@inlined
def _log_total(scores: np.ndarray, count: int) -> float:
    best, total = _largest(scores, count), 0.0
    for at in range(count):
        total += _share_of_best(scores[at] - best)
    return best + np.log(total)


@inlined
def _share_of_best(difference: float) -> float:
    """exp(difference), without the call where the answer is 1 or too small to count."""
    return 1.0 if difference == 0 else np.exp(difference) if difference > -40 else 0.0


@inlined
def _largest(scores: np.ndarray, count: int) -> float:
    best = -np.inf
    for at in range(count):
        best = max(best, scores[at])
    return best
