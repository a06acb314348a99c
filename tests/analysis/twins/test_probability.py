import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from bagsim.analysis.twins import Hits, best_alpha, equally_good
from bagsim.analysis.twins.probability import by_tenth, chances, fit_line, predictors


def test_the_line_is_the_posteriors_mode():
    rng = np.random.default_rng(0)
    votes = rng.integers(0, 21, 300)
    odds = np.log((votes + 0.5) / (20.5 - votes))
    true = rng.random(300) < expit(-1 + 1.5 * odds)

    def loss(line):
        p = expit(line[0] + np.where(odds < -np.log(9), *line[1:]) * (odds + np.log(9)))
        prior = ((line[0] + np.log(9)) / 3) ** 2 / 2 + ((line[1:] - 1) ** 2).sum() / 2
        return prior - np.log(np.where(true, p, 1 - p)).sum()

    assert fit_line(votes, true, 20) == pytest.approx(minimize(loss, [0, 0, 0]).x, abs=1e-3)


def test_more_votes_never_lower_the_chance():
    votes = np.repeat([0, 20], 500)
    assert fit_line(votes, votes == 0, 20) == pytest.approx([0, 0, 0], abs=0.01)


def test_twins_without_a_link_give_a_small_chance_and_no_certainty():
    line = fit_line(np.zeros(1000, int), np.zeros(1000, bool), 100)
    never, always = expit(predictors(np.array([0, 100]), 100) @ line)
    assert 0 < never < 0.001 < always < 1


def test_tenths_hold_their_counts_and_means():
    bins = by_tenth(np.array([0.3, 0.38, 0.9, 1.0]), np.array([True, False, True, True]))
    assert bins == {"links": [2, 2], "claimed": [0.34, 0.95], "true": [0.5, 1.0]}


def test_the_best_alpha_has_the_highest_f1_and_then_the_fewest_false_links():
    assert best_alpha({0.01: Hits(4, 4, 10), 0.05: Hits(7, 9, 10), 0.1: Hits(8, 14, 10)}) == 0.05
    assert best_alpha({0.001: Hits(0, 1, 0), 0.01: Hits(0, 5, 0)}) == 0.001
    assert best_alpha(dict.fromkeys((0.0001, 0.01, 0.2), Hits(5, 5, 5))) == 0.01


def test_the_error_of_a_probability_is_its_spread_over_other_twins_and_replicas():
    rng, links = np.random.default_rng(1), np.ones((1, 40, 1, 1), bool)

    def estimate():
        votes = rng.integers(0, 101, (16, 40, 1, 1))
        true = rng.random(votes.shape) < (votes / 100) ** 2
        return chances(rng.binomial(100, 0.5, (40, 1, 1)), votes, true, links, 100)[:, 0, 0, 0]

    value, error = np.transpose([estimate() for _ in range(300)])
    assert np.sqrt(np.mean(error**2)) == pytest.approx(value.std(), rel=0.15)


def test_an_alpha_is_as_good_unless_it_loses_on_many_twins():
    true, best = np.full(16, 6), np.full(16, 4)
    loses_once, loses_always = best - (np.arange(16) == 0), best - 1
    found = {0.01: best, 0.02: loses_once, 0.05: loses_always}
    scores = {alpha: Hits(right, right, true) for alpha, right in found.items()}
    assert equally_good(scores, 0.01) == [0.01, 0.02]
