"""Step 2 of a sweep, after the coefficients: the shares, the tails and the weights."""

import math

import numpy as np

from bagsim.discovery.methods.bayes.model import (
    ABSENT,
    CURVED,
    CURVED_SHARE,
    DRIVEN,
    FREEDOM,
    HEAVY_SHARE,
    INSTANT,
    NOISY_SHARE,
    Model,
    State,
)
from bagsim.discovery.methods.bayes.regression import fill_residuals, log_prior
from bagsim.jit import inlined, step
from bagsim.linalg.banded import log_product

NARROWING = 0.85  # of σ² with each step to heavier tails, which keeps the bulk about as wide


@step
def draw_shares(
    model: Model, state: State, counts: np.ndarray, chance: float, rng: np.random.Generator
) -> None:
    """Draw each share from its beta posterior. Required and forbidden links do not count."""
    for share in range(len(counts)):
        counts[share, 0], counts[share, 1] = (
            model.share_priors[share, 0],
            model.share_priors[share, 1],
        )
    for j in range(model.effects):
        for node in range(len(model.used)):
            form, kind = state.forms[j, node], model.classes[j, node]
            if form != ABSENT and model.used[node] > 1:
                _count(counts, CURVED_SHARE, form == CURVED)
            if model.required[j, node]:
                continue
            if kind != INSTANT:
                if model.allowed[j, node]:
                    _count(counts, kind, form != ABSENT)
            elif node < j and (model.allowed[j, node] or model.allowed[node, j]):
                _count(counts, kind, form != ABSENT or state.forms[node, j] != ABSENT)
        if model.may_be_noisy[j]:
            _count(counts, NOISY_SHARE, state.noise[j] > 0)
        if model.may_be_heavy[j]:
            _count(counts, HEAVY_SHARE, state.tails[j] > 0)
    for share in range(len(counts)):
        held, rest = rng.standard_gamma(counts[share, 0]), rng.standard_gamma(counts[share, 1])
        state.shares[share] = min(max(held / (held + rest), 1e-12), 1 - 1e-12)
    for share in range(DRIVEN, DRIVEN + model.drivers):
        held, rest = model.share_priors[share, 0], model.share_priors[share, 1]
        if counts[share, 0] == held:  # without links, a driver may be switched off
            idle = _log_beta(held, counts[share, 1]) - _log_beta(held, rest)
            if rng.random() * (1 - chance + chance * np.exp(idle)) < 1 - chance:
                state.shares[share] = 0.0


@inlined
def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


@inlined
def _count(counts: np.ndarray, share: int, held: bool) -> None:
    counts[share, 0 if held else 1] += 1


@step
def draw_tails(
    model: Model, state: State, j: int, residuals: np.ndarray, rng: np.random.Generator
) -> None:
    """Move an effect's degrees of freedom one place by Metropolis, then draw its weights.

    The weights are integrated out for the move, since they would give the old degrees away.
    """
    fill_residuals(residuals, model, state, j)
    tails, variance = state.tails[j], state.variances[j]
    shift = 1 if rng.random() < 0.5 else -1
    if 0 <= tails + shift < len(FREEDOM):
        before = _log_posterior(model, state, j, residuals)
        state.tails[j], state.variances[j] = tails + shift, variance * NARROWING**shift
        if not np.log(rng.random()) < _log_posterior(model, state, j, residuals) - before:
            state.tails[j], state.variances[j] = tails, variance
    if not (tails or state.tails[j]):
        return
    freedom, precision = FREEDOM[state.tails[j]], 1 / state.variances[j]
    for t in range(model.first, model.last):
        state.weights[j, t] = model.fitted[j, t]
        if state.tails[j] and model.fitted[j, t]:
            rate = (freedom + precision * residuals[0, t] ** 2) / 2
            state.weights[j, t] = rng.standard_gamma((freedom + 1) / 2) / rate


@step
def _log_posterior(model: Model, state: State, j: int, residuals: np.ndarray) -> float:
    """Of an effect's degrees of freedom and log σ², given its residuals, up to a constant."""
    variance, share, freedom = (
        state.variances[j],
        state.shares[HEAVY_SHARE],
        FREEDOM[state.tails[j]],
    )
    common = log_prior(model, state, j) + (1 - model.targets / 2) * np.log(variance)
    squares, logs, product = 0.0, 0.0, 1.0
    for t in range(np.uint64(model.first), np.uint64(model.last)):
        square = model.fitted[j, t] * residuals[0, t] ** 2
        squares += square
        logs, product = log_product(logs, product, 1 + square * (1 / (variance * freedom)))
    if state.tails[j] == 0:
        return common + np.log(1 - share) - squares / variance / 2
    height = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - np.log(freedom / 2) / 2
    likelihood = model.targets * height - (freedom + 1) / 2 * (logs + np.log(product))
    return common + np.log(share / (len(FREEDOM) - 1)) + likelihood
