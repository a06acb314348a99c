"""The sweep operator, against least squares and LAPACK."""

import numba
import numpy as np
import pytest

from bagsim.jit.borrow import borrow
from bagsim.jit.simd import BLOCK, aligned_zeros
from bagsim.linalg.gram import new_replica
from bagsim.linalg.sweep import (
    PANEL,
    clear,
    column_correlation,
    invert,
    load_sweep,
    new_sweep,
    residual,
    toggle,
)


@numba.njit
def regress(sweep, replica, weights, toggled, correlations):
    view = borrow(sweep)
    load_sweep(view, borrow(replica), weights)
    clear(view, 0)
    for column in toggled:
        toggle(view, column)
    for column in range(len(correlations)):
        correlations[column] = column_correlation(view, column, 1e-12)
    return residual(view)


def test_columns_go_in_and_out_as_in_a_regression_on_the_repeated_windows():
    rng, columns = np.random.default_rng(0), 19
    table, weights = aligned_zeros(150, columns), rng.poisson(1, 150)
    table[:, :columns] = rng.normal(size=(150, columns)) + rng.normal(size=(150, 1)) + 3
    replica = new_replica(table, np.arange(150), columns, np.zeros(1, bool))
    found = np.zeros(columns)
    left = regress(new_sweep(columns, 150), replica, weights, np.array([3, 18, 7, 3, 1]), found)
    values = np.repeat(table, weights, axis=0)

    def rest(column, given):
        design = np.column_stack([np.ones(len(values)), values[:, given]])
        return values[:, column] - design @ np.linalg.lstsq(design, values[:, column])[0]

    assert left == pytest.approx(rest(0, [1, 7, 18]).var())
    for column in range(1, columns):
        given = [other for other in (1, 7, 18) if other != column]
        assert found[column] == pytest.approx(
            np.corrcoef(rest(0, given), rest(column, given))[0, 1]
        )


def test_sweeping_every_column_gives_minus_the_inverse_and_the_determinant():
    size = 37
    covariance = np.cov(np.random.default_rng(1).normal(size=(size, 90)))
    matrix = aligned_zeros(size + BLOCK, size)
    matrix[:size, :size] = covariance
    log_determinant = numba.njit(lambda *a: invert(*a))(matrix, size, aligned_zeros(PANEL, size))
    assert log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
    upper = np.triu(matrix[:size, :size])
    np.testing.assert_allclose(upper, -np.triu(np.linalg.inv(covariance)), atol=1e-10)
