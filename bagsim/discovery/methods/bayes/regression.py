"""One effect's regression on its parents: the evidence for them, and a draw of their coefficients.

With the coefficients and σ² integrated out, the log evidence for parents S is
½ log |D| − ½ log |G_SS + D| − (n / 2 + shape) log (RSS + 2 rate). G is the Gram matrix under the
effect's weights, D the ridge, and RSS that of the ridge regression. The sweep operator gives the
change in both terms for any link in constant time.

Values and weights change in every sweep of the sampler, and each effect has its own. So a
regression sums only what the operator reads of G: a band, and the rows of the columns that enter.
"""

from typing import Any, NamedTuple

import numpy as np

from bagsim.discovery.methods.bayes.model import (
    ABSENT,
    CURVED,
    STRAIGHT,
    VARIANCE_RATE,
    VARIANCE_SHAPE,
    Model,
    State,
)
from bagsim.jit import inlined, step
from bagsim.jit.simd import WIDE, aligned_zeros, load, store, total
from bagsim.linalg.sweep import STEPS, Sweep, clear, has_room, is_in, new_sweep, residual, toggle

# numba would compile a step anew for a uint8 and for each constant.
as_int: Any = np.int64
# Taking a column out leaves errors of about 1e-16 times the square of its entry of G. That is
# large for a very smooth variable, so the regression then begins anew.
LARGEST_LEAVING = 1e6


class Regression(NamedTuple):
    sweep: Sweep
    effect: np.ndarray  # one number
    forms: np.ndarray  # by node: the form in which it is in the regression
    bendable: np.ndarray  # by node: whether its curves are summed too. Set it before `begin`
    summed: np.ndarray  # by column: whether its row of the Gram matrix is there
    entered: np.ndarray  # by step of the sweep operator: its column
    weighted: np.ndarray  # scratch: one row of time
    block: np.ndarray  # scratch: the swept matrix of a node's columns and the effect


def new_regression(model: Model) -> Regression:
    columns, width = len(model.lags), model.width
    sweep = new_sweep(columns, columns, width)
    return Regression(
        sweep=sweep,
        effect=np.zeros(1, int),
        forms=np.zeros(len(model.used), np.uint8),
        bendable=np.zeros(len(model.used), bool),
        summed=np.zeros(columns, bool),
        entered=np.zeros(len(sweep.scales), int),
        weighted=aligned_zeros(1, model.observed.shape[1]),
        block=np.zeros((width, width + 1)),
    )


@step
def begin(fit: Regression, model: Model, state: State, effect: int) -> None:
    """Turn to an effect, and regress it on its parents."""
    fit.effect[0] = effect
    for column in range(len(fit.summed)):
        fit.summed[column] = False
    for node in range(len(fit.forms)):
        fit.forms[node] = state.forms[effect, node]
        fit.bendable[node] |= fit.forms[node] == CURVED
        if is_open(model, state, effect, node):
            _sum_block(fit, model, state, node)
    target = effect * model.width
    _sum_row(fit, model, state, target)
    fit.sweep.gram[target, target] += 2 * VARIANCE_RATE - model.ridge[effect, target]
    _restart(fit, model, state)


@step
def set_form(fit: Regression, model: Model, state: State, node: int, form: int) -> None:
    """Put a node into the regression in that form, or take it out."""
    low, high = _moving_columns(fit, model, node, form)
    fit.forms[node] = form
    is_inexact = low < high and is_in(fit.sweep, low) and fit.sweep.gram[low, low] > LARGEST_LEAVING
    if is_inexact or not has_room(fit.sweep):
        _restart(fit, model, state)
        return
    for column in range(low, high):
        _toggle(fit, model, state, column)


@step
def gain(fit: Regression, model: Model, node: int, form: int) -> float:
    """By how much the log evidence would rise if the node had that form."""
    low, high = _moving_columns(fit, model, node, form)
    sweep, block, count = fit.sweep, fit.block, high - low
    if count == 0:
        return 0.0
    for a in range(count):
        for b in range(a, count):
            block[a, b] = sweep.band[b - a, low + a]
        block[a, count] = sweep.target[0, low + a]
    explained, determinant = 0.0, 1.0
    for a in range(count):
        pivot, ridge = block[a, a], model.ridge[fit.effect[0], low + a]
        explained += block[a, count] ** 2 / pivot
        determinant *= pivot / ridge if pivot > 0 else -pivot * ridge  # it enters, or leaves
        for b in range(a + 1, count):
            for c in range(b, count + 1):
                block[b, c] -= block[a, b] * block[a, c] / pivot
    left = np.log1p(-explained / residual(sweep))
    return -np.log(determinant) / 2 - (model.targets / 2 + VARIANCE_SHAPE) * left


@step
def draw_coefficients(
    fit: Regression, model: Model, state: State, rng: np.random.Generator
) -> None:
    """Draw the effect's σ² and coefficients from their conjugate posterior.

    When columns have only entered, the operator's steps are a Cholesky factor of G_SS + D.
    """
    _restart(fit, model, state)
    sweep, effect = fit.sweep, fit.effect[0]
    target, steps, coefficients = effect * model.width, sweep.counts[STEPS], state.coefficients
    variance = residual(sweep) / 2 / rng.standard_gamma(model.targets / 2 + VARIANCE_SHAPE)
    for column in range(len(model.lags)):
        coefficients[effect, column] = 0.0
    for at in range(steps - 1, -1, -1):
        rest = sweep.updates[at, target]
        for later in range(at + 1, steps):
            rest -= sweep.updates[at, fit.entered[later]] * coefficients[effect, fit.entered[later]]
        deviation = np.sqrt(variance * sweep.scales[at])
        drawn = rest * sweep.scales[at] + deviation * rng.standard_normal()
        coefficients[effect, fit.entered[at]] = drawn
    coefficients[effect, target], state.variances[effect] = -1.0, variance


@step
def log_prior(model: Model, state: State, effect: int) -> float:
    """The log prior density of an effect's σ² and coefficients, up to a constant."""
    count, squares = 0, 0.0
    for column in range(len(model.lags)):
        if state.coefficients[effect, column] and column != effect * model.width:
            count += 1
            squares += model.ridge[effect, column] * state.coefficients[effect, column] ** 2
    variance = state.variances[effect]
    power = count / 2 + VARIANCE_SHAPE + 1
    return -power * np.log(variance) - (squares / 2 + VARIANCE_RATE) / variance


@step
def fill_residuals(out: np.ndarray, model: Model, state: State, variable: int) -> None:
    """Write to one row what the variable's causes predict, less its values."""
    for t in range(out.shape[1]):
        out[0, t] = 0.0
    for column in range(len(model.lags)):
        coefficient = state.coefficients[variable, column]
        if coefficient:
            source, lag = model.sources[column], model.lags[column]
            for t in range(model.first, model.last, WIDE):
                term = coefficient * load(state.values, source, t - lag, WIDE)
                store(out, 0, t, load(out, 0, t, WIDE) + term)


@inlined
def is_open(model: Model, state: State, effect: int, node: int) -> bool:
    """Whether a link is allowed, and its cause is no driver that is switched off."""
    return model.allowed[effect, node] and state.shares[model.classes[effect, node]] > 0


@inlined
def fullest_form(fit: Regression, model: Model, node: int) -> int:
    return CURVED if fit.bendable[node] and model.used[node] > 1 else STRAIGHT


@inlined
def _summed_columns(fit: Regression, model: Model, node: int) -> int:
    return model.used[node] if fit.bendable[node] else 1


@inlined
def _column_count(model: Model, node: int, form: int) -> int:
    return model.used[node] if form == CURVED else as_int(form != ABSENT)


@inlined
def _moving_columns(fit: Regression, model: Model, node: int, form: int) -> tuple[int, int]:
    """The range of the columns that enter or leave when the node takes that form."""
    now, then = _column_count(model, node, fit.forms[node]), _column_count(model, node, form)
    return node * model.width + min(now, then), node * model.width + max(now, then)


@step
def _restart(fit: Regression, model: Model, state: State) -> None:
    """Forget the operator's steps, and enter the columns of `forms`."""
    clear(fit.sweep, fit.effect[0] * model.width)
    for node in range(len(fit.forms)):
        for k in range(_column_count(model, node, fit.forms[node])):
            _toggle(fit, model, state, node * model.width + k)


@step
def _toggle(fit: Regression, model: Model, state: State, column: int) -> None:
    if not fit.summed[column]:
        _sum_row(fit, model, state, column)
    fit.entered[fit.sweep.counts[STEPS]] = column
    toggle(fit.sweep, column)


@step
def _sum_row(fit: Regression, model: Model, state: State, row: int) -> None:
    """Write one row of G + D."""
    effect, gram = fit.effect[0], fit.sweep.gram
    _weigh(fit, model, state, row)
    for node in range(len(fit.forms)):
        if is_open(model, state, effect, node) or node == effect:
            for column in range(
                node * model.width, node * model.width + _summed_columns(fit, model, node)
            ):
                gram[row, column] = _product(fit, model, state, column)
    gram[row, row] += model.ridge[effect, row]
    fit.summed[row] = True


@inlined
def _sum_block(fit: Regression, model: Model, state: State, node: int) -> None:
    """Write the upper triangle of G + D among one node's columns."""
    end = node * model.width + _summed_columns(fit, model, node)
    for row in range(node * model.width, end):
        _weigh(fit, model, state, row)
        for column in range(row, end):
            fit.sweep.gram[row, column] = _product(fit, model, state, column)
        fit.sweep.gram[row, row] += model.ridge[fit.effect[0], row]


@inlined
def _weigh(fit: Regression, model: Model, state: State, column: int) -> None:
    effect, source, lag = fit.effect[0], model.sources[column], model.lags[column]
    for t in range(model.first, model.last, WIDE):
        values = load(state.values, source, t - lag, WIDE)
        store(fit.weighted, 0, t, load(state.weights, effect, t, WIDE) * values)


@inlined
def _product(fit: Regression, model: Model, state: State, column: int) -> float:
    """The sum over time of a column times the one that was last weighed."""
    source, lag = model.sources[column], model.lags[column]
    sums = 0.0 * load(fit.weighted, 0, 0, WIDE)
    for t in range(model.first, model.last, WIDE):
        sums += load(fit.weighted, 0, t, WIDE) * load(state.values, source, t - lag, WIDE)
    return total(sums)
