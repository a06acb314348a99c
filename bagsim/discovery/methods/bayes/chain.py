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
from bagsim.discovery.methods.bayes.model import DRIVEN, DRIVER_CHANCE, Model, State, own_residuals
from bagsim.discovery.methods.bayes.parameters import draw_shares, draw_tails
from bagsim.discovery.methods.bayes.regression import draw_coefficients
from bagsim.discovery.methods.bayes.unknowns import Unknowns, draw_driver, draw_noise, new_unknowns, rough_evidence
from bagsim.jit.control import check_stop
from bagsim.graph import reachable
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.simd import aligned_zeros

FIRST_NOISE, FIRST_MEMORY = 0.3, 0.5
SETTLING, TRIAL, JUDGED, FINISHING = 70, 30, 10, 40  # the sweeps of each stage of `burn_in`
NO_TRIAL = -1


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


def advance(chain: Chain, sweeps: int, rng: np.random.Generator) -> None:
    """Run sweeps that leave the posterior as it is."""
    _run(chain, sweeps, DRIVER_CHANCE, NO_TRIAL, rng)


def burn_in(chain: Chain, rng: np.random.Generator) -> None:
    """Take a new chain to where the posterior lies: first without drivers, then trying each."""
    _run(chain, SETTLING, 0.0, NO_TRIAL, rng)
    for driver in range(chain.model.drivers):
        if not _try_driver(chain, driver, rng):
            break
        _run(chain, TRIAL, 0.0, NO_TRIAL, rng)
    advance(chain, FINISHING, rng)


def _try_driver(chain: Chain, driver: int, rng: np.random.Generator) -> bool:
    """Switch a driver on, and keep it if the data are then explained better. Returns whether so.

    A chain is slow both to grow a driver that is needed and to lose one that only imitates a link
    or noise, so the start decides by evidence. The other unknown values stay fixed meanwhile.
    """
    model, state, v = chain.model, chain.state, chain.model.effects + driver
    saved = [array.copy() for array in state]
    without = _run(chain, JUDGED, 0.0, v, rng)
    state.values[v * model.width] = _first_drivers(model)[driver]
    state.shares[DRIVEN + driver] = 1 / (model.tau_max + 2)
    _run(chain, TRIAL, 0.0, v, rng)
    got = _run(chain, JUDGED, 0.0, v, rng) - without
    LOG.append(got)
    if got > -np.log(DRIVER_CHANCE):
        return True
    for array, before in zip(state, saved, strict=True):
        array[:] = before
    return False

LOG=[]

@kernel
def _run(chain: Chain, sweeps: int, chance: float, tried: int, rng: np.random.Generator) -> float:
    """Run sweeps in which a driver is switched on with that prior `chance`.

    If a driver is `tried`, no other unknown value or weight moves, and the mean of the sweeps'
    `rough_evidence` is returned.
    """
    evidence = 0.0
    for _ in range(sweeps):
        evidence += _sweep(borrow(chain), chance, tried, rng)
    return evidence / sweeps


@step
def _sweep(chain: Chain, chance: float, tried: int, rng: np.random.Generator) -> float:
    model, state, moves, unknowns = chain.model, chain.state, chain.moves, chain.unknowns
    set_priors(moves, state)
    for _ in range(1 + model.effects // 6):
        reverse_edge(moves, model, state, rng)
    for j in range(model.effects):
        check_stop(chain.stop)
        draw_parents(moves, model, state, j, rng)
        draw_coefficients(moves.fit, model, state, rng)
        if model.may_be_heavy[j] and tried == NO_TRIAL:
            draw_tails(model, state, j, unknowns.residuals, rng)
    draw_shares(model, state, chain.counts, chance, rng)
    for v in range(model.effects + model.drivers):
        if tried not in (NO_TRIAL, v):
            continue
        if v < model.effects:
            draw_noise(unknowns, model, state, v, rng)
        elif state.shares[DRIVEN + v - model.effects]:
            draw_driver(unknowns, model, state, v, rng)
    return 0.0 if tried == NO_TRIAL else rough_evidence(unknowns, model, state, tried)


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
    coefficients = np.zeros((model.variables, len(model.lags)))
    coefficients[drivers, drivers * width] = -1
    if model.tau_max:
        coefficients[drivers, (model.variables + drivers) * width] = FIRST_MEMORY
    noise = np.zeros(model.variables)
    noise[:effects] = FIRST_NOISE * model.may_be_noisy
    shares = model.share_priors[:, 0] / model.share_priors.sum(axis=1)
    shares[DRIVEN : DRIVEN + model.drivers] = 0
    return State(
        forms=forms,
        coefficients=coefficients,
        variances=np.ones(model.variables),
        weights=weights,
        tails=np.zeros(effects, np.int64),
        noise=noise,
        values=values,
        shares=shares,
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
