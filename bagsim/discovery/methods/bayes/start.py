"""Where a chain starts, and how it gets from there to where the posterior lies."""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from bagsim.discovery.methods.bayes.chain import Chain, advance, new_chain
from bagsim.discovery.methods.bayes.model import (
    ABSENT,
    DRIVEN,
    STRAIGHT,
    VARIANCE_RATE,
    Model,
    State,
    own_residuals,
)
from bagsim.discovery.methods.bayes.unknowns import prior_variance
from bagsim.graph import on_cycle, reachable
from bagsim.jit.simd import aligned_zeros

FIRST_NOISE, FIRST_MEMORY = 0.3, 0.5
SETTLING, TRIAL, FINISHING = 60, 50, 40  # sweeps: without drivers, with each new one, and last
GAUSSIAN = 20  # the first of those sweeps, which leave out heavy tails
CLEARLY = 3.0  # a gain in log likelihood
JUDGED, APART = 4, 4  # how many draws' evidence is averaged, and the sweeps before each
MARGIN = 2.0  # in favour of a driver, whose chance links each cost more than they gain
CERTAIN = 1e30  # the precision of a value that is known
BAND_ENTRIES = 1 << 22  # of `log_likelihood`, at most


def started_chain(model: Model, rng: np.random.Generator, stop: np.ndarray) -> Chain:
    """A chain after its burn-in: first without drivers, then trying one after another.

    A chain is slow both to grow a driver that is needed and to lose one that only imitates a link
    or noise. So each is put in by force, and stays if the data are then explained better.
    """
    chain = new_chain(model, first_state(model), stop)
    state = chain.state
    # Weights adapt to the graph and then hold on to it, so they start late. They also rest while
    # drivers are tried, so that the likelihoods can be compared.
    held = chain._replace(model=model._replace(may_be_heavy=np.zeros(model.effects, bool)))
    advance(held, GAUSSIAN, rng, driver_chance=0.0)
    advance(chain, SETTLING - GAUSSIAN, rng, driver_chance=0.0)
    best = _mean_evidence(held, rng) if model.drivers else 0.0
    for driver, values in enumerate(_first_drivers(model)):
        saved = [array.copy() for array in state]
        state.values[(model.effects + driver) * model.width] = values
        state.shares[DRIVEN + driver] = 1 / (model.tau_max + 2)
        advance(held, TRIAL, rng, driver_chance=0.0)
        evidence = _mean_evidence(held, rng)
        if evidence <= best - MARGIN:
            for array, before in zip(state, saved, strict=True):
                array[:] = before
            break
        best = evidence
    for _ in range(2):  # one edge may have to turn before its neighbour can
        _orient_by_tails(model, state)
        advance(chain, FINISHING // 2, rng)
    return chain


def _orient_by_tails(model: Model, state: State) -> None:
    """Reverse each straight lag-0 edge whose ends' heavy tails clearly fit the other direction.

    The chain's own reversal keeps the weights, which suit the direction that the edge has.
    """
    instant, times = state.forms[:, : model.effects], np.flatnonzero(model.fitted[0])
    for effect, cause in np.argwhere(instant == STRAIGHT):
        ends, turned = [cause, effect], instant > 0
        turned[cause, effect], turned[effect, cause] = True, False
        if not (state.tails[ends].any() and model.allowed[cause, effect]) or on_cycle(turned).any():
            continue
        # Given the parents of both ends, Gaussian innovations would fit either direction alike.
        columns = np.flatnonzero(state.coefficients[ends].any(axis=0))
        columns = np.r_[np.setdiff1d(columns, np.multiply(ends, model.width)), cause * model.width]
        *parents, x = state.values[model.sources[columns, None], times - model.lags[columns, None]]
        y = state.values[effect * model.width, times]
        (kept_x, _), (kept_y, _) = _fit_t(x, parents), _fit_t(y, [*parents, x])
        (new_x, of_x), (new_y, of_y) = _fit_t(x, [*parents, y]), _fit_t(y, parents)
        if new_x + new_y > kept_x + kept_y + CLEARLY:
            instant[cause, effect], instant[effect, cause] = STRAIGHT, ABSENT
            state.weights[np.ix_(ends, times)] = np.where(state.tails[ends, None], [of_x, of_y], 1)


def _fit_t(values: np.ndarray, columns: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """Regress under Student's t with 4 degrees of freedom, by reweighted least squares.

    Returns the log likelihood, up to a constant, and the weights.
    """
    design, weights = np.array(columns), np.ones(len(values))
    for _ in range(8):
        gram = design * weights @ design.T + 1e-6 * np.eye(len(design))
        squares = (values - np.linalg.solve(gram, design @ (weights * values)) @ design) ** 2
        variance = (weights @ squares + 2 * VARIANCE_RATE) / weights.sum()
        weights = 5 / (4 + squares / variance)
    return (5 * np.log(weights) - np.log(variance)).sum() / 2, weights


def _mean_evidence(chain: Chain, rng: np.random.Generator) -> float:
    """The next few draws' mean log likelihood, less a price for each part (extended BIC)."""
    model, state, total = chain.model, chain.state, 0.0
    for _ in range(JUDGED):
        advance(chain, APART, rng, driver_chance=0.0)
        links, noisy = state.forms.sum(), np.count_nonzero(state.noise)
        price = (links + noisy) * np.log(model.targets) + links * np.log(len(model.used))
        total += log_likelihood(model, state) - price / 2
    return total / JUDGED


def log_likelihood(model: Model, state: State) -> float:
    """The log density of the measurements with all unknown values integrated out, at once.

    Terms that depend only on the weights are left out. Of a series that is long and wide only the
    beginning is read, and the result is scaled up.
    """
    effects, depth, first = model.effects, model.tau_max + 1, model.first
    present = np.flatnonzero(np.append(np.ones(effects), state.shares[DRIVEN:][: model.drivers]))
    unknown = present[(model.gaps | (state.noise > 0))[present]]
    count = len(unknown)
    last = min(model.last, first + max(BAND_ENTRIES // (depth * count**2 + 1), 20 * depth))
    values = state.values[:, :last].copy()
    rows, seen = present * model.width, model.seen[present, :last] > 0
    values[rows] = np.where(seen, model.observed[rows, :last], values[rows])

    # The unknowns are changes to `values`, numbered by time and then by variable.
    band, pull = np.zeros((depth * count, last, count)), np.zeros((last, count))
    slots = {v * model.width: slot for slot, v in enumerate(unknown)}
    total = 0.0
    for v, measured in zip(present.tolist(), seen[:, first:], strict=True):
        own, fitted = values[v * model.width, first:], model.fitted[v, first:last]
        precision = state.weights[v, first:last] / state.variances[v]
        slopes = state.coefficients[v]
        terms = [(slopes[c], model.sources[c], model.lags[c]) for c in np.flatnonzero(slopes)]
        residuals = sum(c * values[row, first - lag : last - lag] for c, row, lag in terms)
        spread, noise = prior_variance(model, state, v), state.noise[v]
        prior = (1 - fitted) / spread
        total -= precision @ residuals**2 + fitted.sum() * np.log(state.variances[v])
        total -= prior @ own**2 + (1 - fitted).sum() * np.log(spread)
        total -= measured.sum() * np.log(noise or 1 / CERTAIN) if v in unknown else 0.0
        moving = [(c, slots[row], lag) for c, row, lag in terms if row in slots]
        for c, slot, lag in moving:
            times = slice(first - lag, last - lag)
            pull[times, slot] -= c * precision * residuals
            for other, its_slot, its_lag in moving:
                if (below := (lag - its_lag) * count + its_slot - slot) >= 0:
                    band[below, times, slot] += c * other * precision
        if v in unknown:
            band[0, first:, slots[v * model.width]] += prior + measured / (noise or 1 / CERTAIN)
            pull[first:, slots[v * model.width]] -= prior * own
    if count:
        factor = cholesky_banded(band[:, first:].reshape(len(band), -1), lower=True)
        pulls = pull[first:].ravel()
        total += pulls @ cho_solve_banded((factor, True), pulls) - 2 * np.log(factor[0]).sum()
    return float(total / 2 * (model.last - first) / (last - first))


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
    # Neither the rows' padding nor the signs that LAPACK picks may matter: they vary with the CPU.
    signs = np.sign(directions[np.abs(directions).argmax(axis=0), range(directions.shape[1])])
    components = (stacked @ (directions * signs)).T
    spread = components[:, targets].std(axis=1, keepdims=True)
    drivers[: len(components)] = components / np.maximum(spread, 1e-9)
    return drivers
