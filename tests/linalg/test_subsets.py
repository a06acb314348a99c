"""Counting separating subsets side by side, against one inverse for each subset."""

from itertools import combinations

import numba
import numpy as np
import pytest
from scipy.stats import beta

from bagsim.data.windows import Windows
from bagsim.discovery.independence.parcorr import compiled_test
from bagsim.jit.borrow import borrow

WINDOWS = 80


@numba.njit
def count(test, weights, pool, times):
    view = borrow(test)
    view.load(weights)
    view.begin(False)
    view.focus(1, 0, pool[:0], pool[:0], 0, pool)
    return view.count_separating(len(pool), times)


def counted(series, alpha=0.05):
    windows, pool = Windows.of(series, 0), np.arange(2, series.shape[1])
    test = compiled_test(windows, len(pool), np.zeros(1, bool)).at_levels([alpha], WINDOWS)
    times = np.full(len(pool), 99)
    return count(test, np.ones(WINDOWS, np.int32), pool, times), times


def mixed(size):
    rng = np.random.default_rng(size)
    mixing = np.eye(size + 2) + 0.3 * rng.standard_normal((size + 2, size + 2))
    return rng.standard_normal((WINDOWS, size + 2)) @ mixing


@pytest.mark.parametrize("size", [4, 5, 8, 9, 11])
def test_the_counts_are_those_of_single_tests(size):
    series, p_values = mixed(size), {}
    for members in range(size + 1):
        for subset in combinations(range(2, size + 2), members):
            precision = np.linalg.inv(np.cov(series.T[[0, 1, *subset]]))
            squared = precision[0, 1] ** 2 / precision[0, 0] / precision[1, 1]
            p_values[subset] = beta.sf(squared, 0.5, (WINDOWS - 2 - members) / 2)
    alpha = np.median([*p_values.values()])
    expected = [subset for subset, p_value in p_values.items() if p_value > alpha]
    separating, times = counted(series, alpha)
    assert separating == 2 ** (size - 1)
    assert times.tolist() == [sum(k in one for one in expected) for k in range(2, size + 2)]


@pytest.mark.parametrize("column", [0, 1, 5])
def test_a_pool_that_explains_a_node_exactly_is_left_to_single_tests(column):
    series = mixed(5)
    series[:, column] = series[:, 2] - series[:, 3]
    assert counted(series)[0] == -1
