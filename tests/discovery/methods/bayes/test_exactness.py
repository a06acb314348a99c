"""On tiny models, the chain visits each graph as often as listing all graphs says it should."""

from itertools import product

import numpy as np
import pytest
from scipy.special import betaln, logsumexp
from scipy.stats import multivariate_t

from bagsim.discovery.knowledge import Assumptions, assumptions
from bagsim.discovery.methods.bayes import model as priors
from bagsim.discovery.methods.bayes.chain import advance, new_chain
from bagsim.discovery.methods.bayes.start import first_state
from bagsim.graph import on_cycle


def evidence(model, effect, forms):
    """The density of an effect's values given parents in these forms: a multivariate t."""
    times = np.flatnonzero(model.fitted[effect])
    shape = np.eye(len(times)) + priors.INTERCEPT_SCALE**2
    for (cause, lag), form in np.ndenumerate(forms):
        columns = model.observed[cause * model.width : (cause + 1) * model.width, times - lag]
        scales = [priors.SLOPE_SCALE * (form > 0), *[priors.CURVE_SCALE * (form > 1)] * 9]
        shape += columns.T * np.square(scales[: model.width]) @ columns
    shape *= priors.VARIANCE_RATE / priors.VARIANCE_SHAPE
    values = model.observed[effect * model.width, times]
    return multivariate_t.logpdf(values, shape=shape, df=2 * priors.VARIANCE_SHAPE)


def listed_posterior(model, known):
    """The chance of each form of each link, with dims (cause, effect, lag, form)."""
    variables, forms = model.effects, 3 if model.width > 1 else 2
    allowed, required = np.isin(known.start, (1, 3)), known.required
    choices, scores = [], []
    for j in range(variables):
        options = product(*(range(forms if may else 1) for may in allowed[:, j].ravel()))
        choices.append(np.reshape(list(options), (-1, variables, 2)))
        scores.append(np.array([evidence(model, j, parents) for parents in choices[j]]))
    picks = np.indices([len(choice) for choice in choices]).reshape(variables, -1)
    graphs = np.stack([choices[j][picks[j]] for j in range(variables)], axis=2)
    score = sum(scores[j][picks[j]] for j in range(variables))

    linked = graphs > 0
    score[on_cycle(linked[..., 0]).any(axis=(1, 2))] = -np.inf
    linked[..., 0] |= linked[..., 0].swapaxes(1, 2)
    score[(required & ~linked).any(axis=(1, 2, 3))] = -np.inf
    i, j, lag = np.indices(allowed.shape)
    free = ~required & np.where(lag == 0, allowed | allowed.swapaxes(0, 1), allowed)
    classes = {
        priors.OWN_FIRST: (i == j) & (lag == 1),
        priors.LAGGED: (i != j) & (lag == 1),
        priors.INSTANT: (i < j) & (lag == 0),
    }
    for kind, members in classes.items():
        held, (a, b) = linked[:, members & free].sum(axis=1), model.share_priors[kind]
        score += betaln(a + held, b + (members & free).sum() - held)
    score -= np.log(2) * (graphs[..., 0] > 0).sum(axis=(1, 2))
    if forms == 3:
        straight, curved = ((graphs == form).sum(axis=(1, 2, 3)) for form in (1, 2))
        a, b = model.share_priors[priors.CURVED_SHARE]
        score += betaln(a + curved, b + straight)
    chances = np.exp(score - logsumexp(score))
    return np.tensordot(chances, graphs[..., None] == np.arange(3), 1)


def sampled_posterior(model, draws):
    chain, rng = new_chain(model, first_state(model), np.zeros(1, bool)), np.random.default_rng(0)
    found = []
    for _ in range(draws):
        advance(chain, 5 * model.width, rng)
        found.append(chain.state.forms.copy())
    graphs = np.reshape(found, (draws, model.effects, 2, -1))[..., : model.effects]
    return (graphs.transpose(0, 3, 1, 2)[..., None] == np.arange(3)).mean(axis=0)


def short_series(variables, bend):
    """So short that most links are in doubt."""
    series = np.random.default_rng(2).standard_normal((26, variables))
    for t in range(1, len(series)):
        series[t, 0] += 0.6 * series[t - 1, 0]
        series[t, 1] += 0.8 * series[t, 0] + bend * series[t, 0] ** 2 + 0.3 * series[t - 1, -1]
        series[t, 2:] += 0.7 * series[t, 1]
    return series


@pytest.mark.parametrize(
    ("variables", "width", "forbid", "require"),
    [(3, 1, (), ()), (3, 1, ("a->c@0", "b->b@1"), ("a-b@0", "c->a@1")), (2, 3, (), ())],
    ids=["linear", "knowledge", "splines"],
)
def test_the_chain_matches_the_listing_of_all_graphs(variables, width, forbid, require):
    series = short_series(variables, bend=0.25 * (width > 1))
    known = assumptions("abc", 1, forbid, require) or Assumptions.none((variables, variables, 2))
    parts = {"drivers": 0, "noise": False, "tails": False, "width": width}
    model = priors.new_model(series, np.arange(1, len(series)), known, **parts)
    exact = listed_posterior(model, known)
    assert ((exact[..., 0] > 0.1) & (exact[..., 0] < 0.9)).sum() >= 4  # or it would show little
    np.testing.assert_allclose(sampled_posterior(model, 6000), exact, atol=0.025)


def filtered_posterior(model, rng, count):
    """One variable's chances of an own lag, of noise and of much noise.

    They come from draws of the prior, each weighted by its likelihood from a Kalman filter.
    """
    variance = priors.VARIANCE_RATE / rng.gamma(priors.VARIANCE_SHAPE, size=count)
    linked, noisy = (
        rng.random(count) < a / (a + b)
        for a, b in model.share_priors[[priors.OWN_FIRST, priors.NOISY_SHARE]]
    )
    slope = linked * rng.normal(0, priors.SLOPE_SCALE * variance**0.5)
    noise = noisy * rng.uniform(0, priors.MOST_NOISE, count)
    # The means and the covariances of the true value x and the intercept c.
    x, c, xx, xc, cc, score = 0, 0, model.spread[0], 0, priors.INTERCEPT_SCALE**2 * variance, 0
    for t in range(model.first, model.last):
        if model.seen[0, t]:
            total, error = xx + noise, model.observed[0, t] - x
            score -= (np.log(total) + error**2 / total) / 2
            x, c = x + xx / total * error, c + xc / total * error
            xx, xc, cc = xx - xx**2 / total, xc - xx * xc / total, cc - xc**2 / total
        x, xx, xc = slope * x + c, slope**2 * xx + 2 * slope * xc + cc + variance, slope * xc + cc
    return np.exp(score - logsumexp(score)) @ np.transpose([linked, noisy, noise > 0.35])


def noise_chances(draws):
    series = short_series(2, bend=0)[:, :1]
    series[[7, 8, 15]] = np.nan
    parts = {"drivers": 0, "noise": True, "tails": False}
    model = priors.new_model(series, np.arange(1, 26), Assumptions.none((1, 1, 2)), **parts)
    chain, rng = new_chain(model, first_state(model), np.zeros(1, bool)), np.random.default_rng(0)
    found = []
    for _ in range(draws):
        advance(chain, 20, rng)
        found.append([chain.state.forms[0, 2], *(chain.state.noise[0] > np.array([0, 0.35]))])
    return np.mean(found, axis=0), filtered_posterior(model, rng, 25 * draws)


def test_the_chance_of_noise_matches_a_kalman_filter():
    np.testing.assert_allclose(*noise_chances(4000), atol=0.025)
