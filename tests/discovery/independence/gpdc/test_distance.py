import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, kstest, rankdata

from bagsim.discovery.independence.gpdc.distance import (
    distance_correlation,
    null_for,
    ranks,
    simulate,
)


def by_definition(x, y):
    def centred(values):
        apart = np.abs(values[:, None] - values)
        return apart - apart.mean(axis=0) - apart.mean(axis=1)[:, None] + apart.mean()

    a, b = centred(x), centred(y)
    spread = np.sqrt((a * a).mean() * (b * b).mean())
    return np.sqrt(max((a * b).mean(), 0) / spread) if spread else 0


def assert_levels_hold(null, draws, windows, alphas):
    """Each count of rejections lies in the central 99.8% of its binomial law."""
    largest = np.sort(draws)[-int(2 * max(alphas) * len(draws)) :]
    p_values = np.array([null.p_value(np.sqrt(draw / windows), windows) for draw in largest])
    for alpha in alphas:
        low, high = binom.interval(0.998, len(draws), alpha)
        assert low <= (p_values <= alpha).sum() <= high, alpha


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=2, max_size=40))
def test_the_correlation_is_that_of_the_definition_ties_included(pairs):
    x, y = np.array(pairs, float).T
    expected = by_definition(rankdata(x, "max"), rankdata(y, "max"))
    assert distance_correlation(ranks(x), ranks(y)) == pytest.approx(expected, abs=1e-6)


def test_p_values_of_independent_values_are_uniform():
    pairs = np.random.default_rng(0).standard_normal((2000, 2, 80))
    p_values = [null_for(80).p_value(distance_correlation(*map(ranks, xy)), 80) for xy in pairs]
    assert kstest(p_values, "uniform").pvalue > 0.01


def test_the_null_is_made_once_and_its_tail_keeps_falling():
    assert null_for(80) is null_for(80)
    p_values = [null_for(80).p_value(correlation, 80) for correlation in np.linspace(0.2, 1, 50)]
    assert np.all(np.diff(p_values) < 0)
    assert 0 < p_values[-1] < 1e-10


@pytest.mark.slow
def test_the_fitted_tail_holds_its_level_down_to_1e_5():
    assert_levels_hold(null_for(190), simulate(190, 1_500_000, seed=1), 190, [1e-3, 1e-4, 1e-5])


@pytest.mark.slow
def test_a_long_series_can_share_a_shorter_ones_null():
    assert_levels_hold(null_for(2000), simulate(2000, 10_000, seed=1), 2000, [0.2, 0.05, 0.01])
