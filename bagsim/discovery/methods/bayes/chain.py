"""One Markov chain: where it starts, and its sweeps."""

from typing import NamedTuple

import numpy as np

from bagsim.discovery.methods.bayes.graph import (
    Moves,
    draw_parents,
    new_moves,
    reverse_edge,
    set_priors,
)
from bagsim.discovery.methods.bayes.model import DRIVEN, Model, State, own_residuals
from bagsim.discovery.methods.bayes.parameters import draw_shares, draw_tails
from bagsim.discovery.methods.bayes.regression import draw_coefficients
from bagsim.discovery.methods.bayes.unknowns import Unknowns, draw_driver, draw_noise, new_unknowns
from bagsim.discovery.search.state import Stopped
from bagsim.graph import reachable
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.simd import aligned_zeros

FIRST_NOISE, FIRST_MEMORY = 0.1, 0.5


class Chain(NamedTuple):
    model: Model
    state: State
    moves: Moves
    unknowns: Unknowns
    counts: np.ndarray  # scratch for `draw_shares`
    stop: np.ndarray  # one flag, which another thread may raise


def new_chain(model: Model, stop: np.ndarray) -> Chain:
    counts = np.zeros_like(model.share_priors)
    return Chain(model, first_state(model), new_moves(model), new_unknowns(model), counts, stop)


@kernel
def run_sweeps(chain: Chain, penalties: np.ndarray, chance: float, rng: np.random.Generator) -> None:
    """Run one sweep for each of the `penalties`. The posterior is sampled where they are 0."""
    for at in range(len(penalties)):
        _sweep(borrow(chain), penalties[at], chance, rng)


@step
def _sweep(chain: Chain, penalty: np.ndarray, chance: float, rng: np.random.Generator) -> None:
    model, state, moves, unknowns = chain.model, chain.state, chain.moves, chain.unknowns
    set_priors(moves, state, penalty)
    for _ in range(1 + model.effects // 6):
        reverse_edge(moves, model, state, rng)
    for j in range(model.effects):
        if chain.stop[0]:
            raise Stopped
        draw_parents(moves, model, state, j, rng)
        draw_coefficients(moves.fit, model, state, rng)
        if model.may_be_heavy[j]:
            draw_tails(model, state, j, unknowns.residuals, rng)
    draw_shares(model, state, chain.counts, chance, rng)
    for v in range(model.effects):
        draw_noise(unknowns, model, state, v, rng)
    for v in range(model.effects, model.effects + model.drivers):
        if state.shares[DRIVEN + v - model.effects]:
            draw_driver(unknowns, model, state, v, rng)


def first_state(model: Model) -> State:
    """Only the required links, Gaussian innovations, a little noise, and a guess at the drivers."""
    effects, width = model.effects, model.width
    forms = (model.required & model.allowed).astype(np.uint8)
    instant = forms[:, :effects]
    # A required edge without a direction follows an order that the required arrows agree with.
    ancestors = reachable((instant > instant.T).T).sum(axis=0)
    place = np.argsort(np.argsort(ancestors, kind="stable"))
    instant &= place[:, None] > place

    values, weights = aligned_zeros(*model.observed.shape), aligned_zeros(*model.fitted.shape)
    values[:], weights[:] = model.observed, model.fitted
    drivers = np.arange(effects, effects + model.drivers)
    values[drivers * width] = _first_drivers(model)
    coefficients = np.zeros((model.variables, len(model.lags)))
    coefficients[drivers, drivers * width] = -1
    if model.tau_max:
        coefficients[drivers, (model.variables + drivers) * width] = FIRST_MEMORY
    noise = np.zeros(model.variables)
    noise[:effects] = FIRST_NOISE * model.may_be_noisy
    return State(
        forms=forms,
        coefficients=coefficients,
        variances=np.ones(model.variables),
        weights=weights,
        tails=np.zeros(effects, np.int64),
        noise=noise,
        values=values,
        shares=model.share_priors[:, 0] / model.share_priors.sum(axis=1),
    )


def _first_drivers(model: Model) -> np.ndarray:
    """The leading principal components of the variables' residuals over a few steps.

    Each is put early by half of tau_max, so that it can reach the variables that respond first.
    """
    drivers = np.zeros((model.drivers, model.observed.shape[1]))
    series, targets = (
        model.observed[:: model.width][: model.effects].T,
        np.flatnonzero(model.fitted[0]),
    )
    residuals = np.zeros(series.shape)
    residuals[targets] = np.clip(own_residuals(series, targets, model.tau_max), -3, 3)
    steps = min(model.tau_max, 2) + 1
    early = (model.tau_max + 1 - steps) // 2
    stacked = np.hstack([np.roll(residuals, -early - lead, axis=0) for lead in range(steps)])
    directions = np.linalg.eigh(stacked.T @ stacked)[1][:, ::-1][:, : model.drivers]
    components = (stacked @ directions).T
    drivers[: len(components)] = components / np.maximum(
        components.std(axis=1, keepdims=True), 1e-9
    )
    return drivers
