"""Step 3 of a sweep: the values in gaps, the values behind noise, and the hidden drivers.

Given everything else, one variable's values over all time are Gaussian with a banded precision
matrix. So they are drawn at once, and they can be integrated out. The moves on a noise variance
and on a driver do that, since drawn values would hold those parameters nearly still.
"""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.methods.bayes.model import (
    ABSENT,
    MOST_NOISE,
    NOISY_SHARE,
    STRONGEST_DRIVER,
    Model,
    State,
)
from bagsim.discovery.methods.bayes.regression import fill_residuals, log_prior
from bagsim.jit import inlined, step
from bagsim.jit.simd import WIDE, aligned_zeros, load, store, total
from bagsim.linalg.banded import Banded, draw_banded, factor_banded, new_banded

QUIET_RANGE = 0.1  # see `draw_noise`


class Unknowns(NamedTuple):
    """The Gaussian of one variable's values, as changes to those in the state."""

    gaussian: Banded
    width: np.ndarray  # one number: the diagonals in use, or -1 if no value is unknown
    residuals: np.ndarray  # scratch: one row of time


def new_unknowns(model: Model) -> Unknowns:
    room = model.observed.shape[1]
    gaussian = new_banded(model.first, model.last, model.tau_max, room)
    return Unknowns(gaussian, np.zeros(1, np.int64), aligned_zeros(1, room))


@step
def draw_noise(
    unknowns: Unknowns, model: Model, state: State, v: int, rng: np.random.Generator
) -> None:
    """Move a variable's noise variance by Metropolis, then draw its unknown values.

    The variance takes a random step, and is 0 where the step ends below 0: the prior spreads the
    chance of no noise over `QUIET_RANGE` there. σ² and the first own lag move along with it, so
    that the autocovariances of the measurements stay about the same.
    """
    noise, variance, share = state.noise[v], state.variances[v], state.shares[NOISY_SHARE]
    start = noise if noise else -QUIET_RANGE * rng.random()
    end = start + _step_size(model, rng) * rng.standard_normal()
    change = max(end, 0.0) - noise
    memory, slope = model.persistence[v], 0.5 + rng.random()
    lowered = variance - slope * (1 + memory**2) * change
    if not (model.may_be_noisy[v] and change and -QUIET_RANGE < end < MOST_NOISE and lowered > 0):
        if noise or model.gaps[v]:
            integrate(unknowns, model, state, v)
            draw_values(unknowns, model, state, v, rng)
        return

    own = (model.variables + v) * model.width if model.tau_max else v * model.width
    lagged = state.coefficients[v, own]
    odds = np.log(share * QUIET_RANGE / MOST_NOISE / (1 - share)) * (
        (end > 0) - np.float64(noise > 0)
    )
    before = integrate(unknowns, model, state, v) + log_prior(model, state, v)
    state.noise[v], state.variances[v] = max(end, 0.0), lowered
    if model.tau_max and lagged:
        state.coefficients[v, own] += slope * memory / model.spread[v] * change
    after = integrate(unknowns, model, state, v) + log_prior(model, state, v)
    if not np.log(rng.random()) < after - before + odds:
        state.noise[v], state.variances[v], state.coefficients[v, own] = noise, variance, lagged
        integrate(unknowns, model, state, v)
    draw_values(unknowns, model, state, v, rng)


@step
def draw_driver(
    unknowns: Unknowns, model: Model, state: State, v: int, rng: np.random.Generator
) -> None:
    """Shift a driver in time, move its own lag and its size by Metropolis, and draw its values."""
    _shift_driver(model, state, v, 1 if rng.random() < 0.5 else -1)
    own = (model.variables + v) * model.width
    memory = state.coefficients[v, own] if model.tau_max else 0.0
    proposed = memory + _step_size(model, rng) * rng.standard_normal()
    factor = np.exp(_step_size(model, rng) * rng.standard_normal())
    if model.tau_max and 0 <= proposed < STRONGEST_DRIVER:
        before = integrate(unknowns, model, state, v)
        state.coefficients[v, own] = proposed
        odds = _scale_driver(model, state, v, factor)
        if not np.log(rng.random()) < integrate(unknowns, model, state, v) - before + odds:
            state.coefficients[v, own] = memory
            _scale_driver(model, state, v, 1 / factor)
            integrate(unknowns, model, state, v)
    else:
        integrate(unknowns, model, state, v)
    draw_values(unknowns, model, state, v, rng)


@inlined
def _shift_driver(model: Model, state: State, v: int, shift: int) -> None:
    """Move all of a driver's links by one lag, if they stay between lags 0 and tau_max.

    The driver is stationary, so with its values integrated out the posterior does not change. A
    driver that runs late could otherwise never reach the variables that respond first.
    """
    edge = model.tau_max if shift > 0 else 0
    for j in range(model.effects):
        if state.forms[j, edge * model.variables + v] != ABSENT:
            return
    for j in range(model.effects):
        for back in range(model.tau_max):
            node = (edge - shift * back) * model.variables + v
            source = node - shift * model.variables
            state.forms[j, node], state.forms[j, source] = state.forms[j, source], ABSENT
            state.coefficients[j, node * model.width] = state.coefficients[j, source * model.width]
            state.coefficients[j, source * model.width] = 0.0


@step
def _scale_driver(model: Model, state: State, v: int, factor: float) -> float:
    """Multiply a driver's coefficients. Returns the log of their prior ratio and the Jacobian."""
    change = 0.0
    for j in range(model.effects):
        for column in range(v * model.width, len(model.lags), model.variables * model.width):
            coefficient = state.coefficients[j, column]
            if coefficient:
                square = model.ridge[j, column] * coefficient**2 / state.variances[j]
                change += np.log(factor) - (factor**2 - 1) * square / 2
                state.coefficients[j, column] *= factor
    return change


@inlined
def _step_size(model: Model, rng: np.random.Generator) -> float:
    """Of a random walk: near a posterior deviation, and now and then several."""
    return (1.0 if rng.random() < 0.5 else 3.0) / np.sqrt(model.targets)


@step
def integrate(unknowns: Unknowns, model: Model, state: State, v: int) -> float:
    """Factor the Gaussian of a variable's unknown values, for `draw_values`.

    Returns the log likelihood with those values integrated out, up to terms that depend neither on
    the variable's own parameters nor on its coefficients as a cause.
    """
    band, vector, row = unknowns.gaussian.band, unknowns.gaussian.vector, v * model.width
    noise, spread = state.noise[v], prior_variance(model, state, v)
    measured = 1 / noise if noise else np.inf
    seen = unfitted = squares = 0.0
    for t in range(np.uint64(model.first), np.uint64(model.last)):
        value = model.observed[row, t] if model.seen[v, t] else state.values[row, t]
        prior = (1 - model.fitted[v, t]) / spread
        state.values[row, t], vector[0, t] = value, -prior * value
        band[0, t] = prior + (measured if model.seen[v, t] else 0.0)
        seen += model.seen[v, t]
        unfitted += 1 - model.fitted[v, t]
        squares += prior * value**2
    logs = unfitted * np.log(spread) + model.targets * np.log(state.variances[v])
    logs += seen * np.log(noise) if noise else 0.0

    unknowns.width[0] = 0
    for j in range(model.variables - 1):
        squares += _add_equation(unknowns, model, state, v, j)
    if not (noise or model.gaps[v]):
        unknowns.width[0] = -1
        return -(logs + squares) / 2
    return factor_banded(unknowns.gaussian, unknowns.width[0]) - (logs + squares) / 2


@inlined
def prior_variance(model: Model, state: State, v: int) -> float:
    """Of a value that does not follow from its causes. A driver's is its stationary variance."""
    if v < model.effects:
        return model.spread[v]
    memory = state.coefficients[v, (model.variables + v) * model.width] if model.tau_max else 0.0
    return 1 / (1 - memory**2)


@step
def _add_equation(unknowns: Unknowns, model: Model, state: State, v: int, j: int) -> float:
    """Add what the equation of j says about the values of v. Returns its weighted squares."""
    band, vector, residuals = unknowns.gaussian.band, unknowns.gaussian.vector, unknowns.residuals
    stride, first, last = model.variables * model.width, model.first, model.last
    slopes = state.coefficients[j, v * model.width :: stride]  # by lag
    precision, filled = 1 / state.variances[j], False
    for lag in range(len(slopes)):
        if not slopes[lag]:
            continue
        if not filled:
            fill_residuals(residuals, model, state, j)
            filled = True
        for t in range(first, last, WIDE):
            pull = load(state.weights, j, t + lag, WIDE) * load(residuals, 0, t + lag, WIDE)
            store(vector, 0, t, load(vector, 0, t, WIDE) - precision * slopes[lag] * pull)
        for d in range(len(slopes) - lag):
            product = precision * slopes[lag] * slopes[lag + d]
            if product:
                _widen(unknowns, d)
                for t in range(first, last, WIDE):
                    entries = product * load(state.weights, j, t + lag, WIDE)
                    store(band, d, t, load(band, d, t, WIDE) + entries)
    return _squares(residuals, model, state, j) if filled else 0.0


@step
def _squares(residuals: np.ndarray, model: Model, state: State, j: int) -> float:
    """The sum of a variable's squared residuals, each over its variance."""
    squares = 0.0 * load(residuals, 0, 0, WIDE)
    for t in range(model.first, model.last, WIDE):
        errors = load(residuals, 0, t, WIDE)
        squares += load(state.weights, j, t, WIDE) * errors * errors
    return total(squares) / state.variances[j]


@inlined
def _widen(unknowns: Unknowns, width: int) -> None:
    band = unknowns.gaussian.band
    while unknowns.width[0] < width:
        unknowns.width[0] += 1
        d = np.uint64(unknowns.width[0])
        for t in range(band.shape[1]):
            band[d, t] = 0.0


@step
def draw_values(
    unknowns: Unknowns, model: Model, state: State, v: int, rng: np.random.Generator
) -> None:
    """Draw all of a variable's unknown values at once, after `integrate`."""
    if unknowns.width[0] >= 0:
        draw_banded(unknowns.gaussian, unknowns.width[0], rng)
        for t in range(np.uint64(model.first), np.uint64(model.last)):
            state.values[v * model.width, t] += unknowns.gaussian.vector[0, t]
