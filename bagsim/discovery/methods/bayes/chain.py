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
from bagsim.discovery.methods.bayes.model import DRIVEN, DRIVER_CHANCE, Model, State
from bagsim.discovery.methods.bayes.parameters import draw_shares, draw_tails
from bagsim.discovery.methods.bayes.regression import draw_coefficients
from bagsim.discovery.methods.bayes.unknowns import Unknowns, draw_driver, draw_noise, new_unknowns
from bagsim.errors import BagsimError
from bagsim.jit import kernel, step
from bagsim.jit.borrow import borrow
from bagsim.jit.control import check_stop


class Chain(NamedTuple):
    model: Model
    state: State
    moves: Moves
    unknowns: Unknowns
    counts: np.ndarray  # scratch for `draw_shares`
    stop: np.ndarray  # one flag, which another thread may raise


def new_chain(model: Model, state: State, stop: np.ndarray) -> Chain:
    counts = np.zeros_like(model.share_priors)
    return Chain(model, state, new_moves(model), new_unknowns(model), counts, stop)


def advance(
    chain: Chain, sweeps: int, rng: np.random.Generator, driver_chance: float = DRIVER_CHANCE
) -> None:
    """Run sweeps, which change `chain.state`. With a `driver_chance` of 0, none is switched on."""
    _run_sweeps(chain, sweeps, driver_chance, rng)
    if not (chain.state.variances >= 0).all():
        raise BagsimError(
            "The sampler that fills gaps and draws graphs lost its precision: a variable follows "
            "almost exactly from its past or from others. Analyse the changes from step to step, "
            "or leave that variable out."
        )


@kernel
def _run_sweeps(chain: Chain, sweeps: int, driver_chance: float, rng: np.random.Generator) -> None:
    for _ in range(sweeps):
        _sweep(borrow(chain), driver_chance, rng)


@step
def _sweep(chain: Chain, driver_chance: float, rng: np.random.Generator) -> None:
    model, state, moves, unknowns = chain.model, chain.state, chain.moves, chain.unknowns
    set_priors(moves, state)
    for _ in range(1 + model.effects // 6):
        if rng.random() * model.width < 2:  # with splines it takes as long as all other moves
            reverse_edge(moves, model, state, rng)
    for j in range(model.effects):
        check_stop(chain.stop)
        draw_parents(moves, model, state, j, rng)
        draw_coefficients(moves.fit, model, state, rng)
        if model.may_be_heavy[j]:
            draw_tails(model, state, j, unknowns.residuals, rng)
    draw_shares(model, state, chain.counts, driver_chance, rng)
    for j in range(model.effects):
        draw_noise(unknowns, model, state, j, rng)
    for driver in range(model.drivers):
        if state.shares[DRIVEN + driver]:
            draw_driver(unknowns, model, state, model.effects + driver, rng)
