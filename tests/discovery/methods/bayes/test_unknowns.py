"""Integrating out unknown values gives the density that the dense covariance matrix does."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bagsim.discovery.knowledge import Assumptions
from bagsim.discovery.methods.bayes import start
from bagsim.discovery.methods.bayes.model import DRIVEN, new_model

TIMES = np.r_[2:12, 17:25]  # two recordings, with rows between them that no window reaches


def random_state(model, rng):
    """Two noisy variables with links at every lag, and a driver that reaches both."""
    state = start.first_state(model)
    slopes = state.coefficients.reshape(model.variables, -1, model.variables)
    slopes[:2, 1:, :3] = rng.normal(0, 0.3, (2, 2, 3))
    slopes[:2, 0] = [[-1, 0, 0.5, rng.normal()], [rng.normal(), -1, 0, 0.2]]
    slopes[2, 1, 2], state.shares[DRIVEN] = rng.uniform(0, 0.9), 0.1
    state.variances[:2] = rng.uniform(0.5, 2, 2)
    state.noise[:2] = rng.uniform(0.1, 1), rng.choice([0, 0.4])
    state.values[:3, model.first : model.last] = rng.standard_normal((3, model.last - model.first))
    return state


def dense_log_density(model, state):
    span = slice(model.first, model.last)
    length = model.last - model.first
    slopes = state.coefficients.reshape(model.variables, -1, model.variables)
    spreads = [*model.spread, 1 / (1 - slopes[2, 1, 2] ** 2)]
    system, means, variances = np.eye(3 * length), np.zeros(3 * length), np.repeat(spreads, length)
    for v, t in np.argwhere(model.fitted[:3, span]):
        row = v * length + t
        means[row], variances[row] = slopes[v, 0, 3], state.variances[v]
        for lag, cause in np.argwhere(slopes[v, :, :3]):
            system[row, cause * length + t - lag] = -slopes[v, lag, cause]
    response, seen = np.linalg.inv(system), model.seen[:3, span].ravel() > 0
    covariance = response * variances @ response.T + np.diag(np.repeat(state.noise[:3], length))
    measured = model.observed[:3, span].ravel()[seen]
    density = multivariate_normal((response @ means)[seen], covariance[np.ix_(seen, seen)])
    return density.logpdf(measured) + seen.sum() * np.log(2 * np.pi) / 2


@pytest.mark.parametrize("seed", range(6))
def test_the_likelihood_that_judges_a_driver(seed):
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((25, 2))
    series[[0, 5, 6, 20], [0, 0, 0, seed % 2]] = np.nan
    model = new_model(series, TIMES, Assumptions.none((2, 2, 3)), drivers=1, noise=True, tails=True)
    state = random_state(model, rng)
    assert start.log_likelihood(model, state) == pytest.approx(dense_log_density(model, state))


def test_a_driver_starts_afresh_in_each_recording():
    series = np.random.default_rng(0).standard_normal((25, 2))
    model = new_model(series, TIMES, Assumptions.none((2, 2, 3)), drivers=1, noise=True, tails=True)
    assert np.flatnonzero(model.fitted[2, model.first : model.last] == 0).tolist() == [0, 12]


def test_a_chain_starts_alike_whatever_the_cpu_pads_its_rows_to(monkeypatch):
    series, times = np.random.default_rng(0).normal(size=(60, 3)), np.arange(2, 60)
    model = new_model(series, times, Assumptions.none((3, 3, 3)), drivers=2, noise=True, tails=True)
    usual = start._first_drivers(model)
    assert usual[:, model.fitted[0] > 0].std(axis=1) == pytest.approx([1, 1])

    eigh, more = np.linalg.eigh, ((0, 0), (0, 24))
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: (None, -eigh(matrix)[1]))
    wider = model._replace(observed=np.pad(model.observed, more), fitted=np.pad(model.fitted, more))
    assert start._first_drivers(wider) == pytest.approx(np.pad(usual, more))
