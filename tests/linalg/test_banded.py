import numpy as np
import pytest

from bagsim.linalg.banded import draw_banded, factor_banded, new_banded


def gaussian(width, held):
    """A banded Gaussian of 7 elements, and its dense precision and linear term where it is free."""
    rng = np.random.default_rng(width)
    root = np.triu(np.tril(rng.standard_normal((7, 7))), -width) + 3 * np.eye(7)
    precision, linear = root @ root.T, rng.standard_normal(7)
    banded = new_banded(first=3, last=10, widest=3, room=13)
    for d in range(width + 1):
        banded.band[d, 3 + d : 10] = precision.diagonal(-d)
    banded.band[0, 3:10][held], banded.vector[0, 3:10] = np.inf, linear
    free = np.setdiff1d(range(7), held)
    return banded, precision[np.ix_(free, free)], linear[free], free


@pytest.mark.parametrize("held", [[], [0, 3, 4]])
@pytest.mark.parametrize("width", range(4))
def test_the_integral_and_the_draws_are_those_of_the_dense_gaussian(width, held):
    banded, precision, linear, free = gaussian(width, held)
    mean = np.linalg.solve(precision, linear)
    expected = (linear @ mean - np.linalg.slogdet(precision)[1]) / 2
    assert factor_banded(banded, width) == pytest.approx(expected)

    draw_banded(banded, width, np.random.default_rng(0))
    drawn, normals = banded.vector[0, 3:10], np.random.default_rng(0).standard_normal(len(free))
    assert not drawn[held].any()
    whitened = np.linalg.cholesky(precision).T @ (drawn[free] - mean)
    np.testing.assert_allclose(whitened, normals[::-1])
