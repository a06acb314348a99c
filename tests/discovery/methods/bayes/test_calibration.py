"""On data from its own prior, with every part switched on, the sampler is calibrated."""

import numpy as np
import pytest

from bagsim.discovery.knowledge import Assumptions
from bagsim.discovery.methods.bayes import model as priors
from bagsim.discovery.methods.bayes.chain import advance, new_chain
from bagsim.discovery.methods.bayes.start import first_state
from bagsim.graph import on_cycle

N, TAU_MAX, LENGTH, DRIVER_CHANCE, SPREAD = 3, 2, 30, 0.5, 2.0
SHARES = priors.share_priors(N, 1, TAU_MAX)


def prior_links(rng):
    """The shares, and the links with dims (effect, lag, cause). The last cause is the driver."""
    effect, lag, cause = np.indices((N, TAU_MAX + 1, N + 1))
    kind = np.select(
        [cause == N, lag == 0, cause != effect, lag == 1],
        [priors.DRIVEN, priors.INSTANT, priors.LAGGED, priors.OWN_FIRST],
        priors.OWN_LATER,
    )
    while True:
        shares = rng.beta(*SHARES.T)
        shares[priors.DRIVEN] *= rng.random() < DRIVER_CHANCE
        links = rng.random(kind.shape) < shares[kind]
        pairs, turned = np.tril(links[:, 0, :N], -1), rng.random((N, N)) < 0.5
        links[:, 0, :N] = (pairs & ~turned) | (pairs & turned).T
        if not on_cycle(links[:, 0, :N]).any():
            return shares, links


def prior_sample(rng):
    """Measurements with gaps, and the truth about them as `facts` lays it out."""
    shares, links = prior_links(rng)
    variances = priors.VARIANCE_RATE / rng.gamma(priors.VARIANCE_SHAPE, size=N)
    slopes = links * rng.normal(0, priors.SLOPE_SCALE, links.shape)
    slopes *= variances[:, None, None] ** 0.5
    intercepts = rng.normal(0, priors.INTERCEPT_SCALE * variances**0.5)
    noise = rng.uniform(0, priors.MOST_NOISE, N) * (rng.random(N) < shares[priors.NOISY_SHARE])
    tails = rng.integers(1, len(priors.FREEDOM), N) * (rng.random(N) < shares[priors.HEAVY_SHARE])
    shocks = [rng.standard_t(min(priors.FREEDOM[k], 1e9), LENGTH) for k in tails]
    memory = priors.STRONGEST_DRIVER * rng.random()

    values = rng.standard_normal((LENGTH, N + 1))
    values[:, :N] *= SPREAD**0.5
    values[0, N] /= (1 - memory**2) ** 0.5
    for t in range(1, LENGTH):
        values[t, N] += memory * values[t - 1, N]
        if t >= TAU_MAX:
            values[t, :N] = 0
            past = np.einsum("jli,li->j", slopes, values[t - np.arange(TAU_MAX + 1)])
            own = past + intercepts + variances**0.5 * np.array(shocks)[:, t]
            values[t, :N] = np.linalg.solve(np.eye(N) - slopes[:, 0, :N], own)
    series = values[:, :N] + noise**0.5 * rng.standard_normal((LENGTH, N))
    series[rng.random(series.shape) < 0.1] = series[15, 0] = np.nan
    return series, facts(links, noise, tails, variances, values[15, 0])


def facts(links, noise, tails, variances, gap):
    return {
        "lagged": links[:, 1:, :N].ravel(),
        "lag 0": links[:, 0, :N].ravel(),
        "driven": links[..., N].any(axis=1),
        "noisy": noise > 0,
        "very noisy": noise > 0.35,
        "heavy": tails > 0,
        "very heavy": tails > 2,
        "variance": variances[0],
        "gap": gap,
    }


def posterior_facts(series, rng, draws=40):
    known, units = Assumptions.none((N, N, TAU_MAX + 1)), (np.zeros(N), np.ones(N))
    parts = {"drivers": 1, "noise": True, "tails": True, "units": units}
    model = priors.new_model(series, np.arange(TAU_MAX, LENGTH), known, **parts)
    model = model._replace(spread=np.full(N, SPREAD))
    chain, found = new_chain(model, first_state(model), np.zeros(1, bool)), []
    advance(chain, 300, rng, DRIVER_CHANCE)
    for _ in range(draws):
        advance(chain, 10, rng, DRIVER_CHANCE)
        state = chain.state
        links = state.forms.reshape(N, TAU_MAX + 1, -1)[..., :-1] > 0
        gap = state.values[0, model.first + 15]
        found.append(facts(links, state.noise[:N], state.tails, state.variances, gap))
    return {key: np.array([one[key] for one in found]) for key in found[0]}


def standard_scores(samples, seed):
    """For each fact, how many standard errors its bias and its overconfidence are from 0."""
    rng, errors = np.random.default_rng(seed), {}
    while len(errors.get("gap", ())) < samples:
        series, truth = prior_sample(rng)
        if np.nanmax(np.abs(series)) > 30:  # choosing by the data leaves the posterior as it is
            continue
        for key, draws in posterior_facts(series, rng).items():
            if draws.dtype == bool:
                # If the truth is like a draw, it matches the first draws as often as the last does.
                early, late = draws[:10].mean(axis=0), draws[-10:].mean(axis=0)
                error = (draws.mean(axis=0) - truth[key]).sum(), (early - 0.5) @ (late - truth[key])
            else:
                rank = (draws < truth[key]).mean()
                error = rank - 0.5, (rank - 0.5) ** 2 - (len(draws) + 2) / len(draws) / 12
            errors.setdefault(key, []).append(error)
    return {k: np.mean(e, axis=0) / np.std(e, axis=0) * samples**0.5 for k, e in errors.items()}


@pytest.mark.slow
def test_what_it_says_of_links_noise_tails_drivers_and_gaps_is_true_that_often():
    scores = standard_scores(samples=300, seed=0)
    assert np.abs(list(scores.values())).max() < 4, scores  # of 18 skewed scores
