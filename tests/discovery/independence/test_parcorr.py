"""ParCorr, one question at a time."""

import numpy as np
import pytest
from tigramite.independence_tests.parcorr import ParCorr

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.parcorr import python_test


@pytest.mark.parametrize("conditions", [(), (2,), (3, 4, 5, 8)])
def test_a_single_answer_is_tigramites(sample, bootstrap, monitor, conditions):
    windows = sample(1)
    weights = bootstrap(windows, 1)
    columns = windows.values(weights).reshape(len(windows), -1)
    given = columns[:, conditions] if conditions else None
    expected = ParCorr().run_test_raw(columns[:, [0]], columns[:, [1]], given)[:2]
    answer = python_test(Method(), windows, monitor, weights, 0)(0, 1, conditions)
    assert answer == pytest.approx(expected, rel=1e-8)


def test_nearly_collinear_conditions_both_count(monitor):
    x, y, z, gap = np.random.default_rng(0).standard_normal((4, 200))

    def answer(second):
        windows = Windows.of(np.column_stack([x + gap, y + gap, z, second]), 0)
        return python_test(Method(), windows, monitor, np.ones(200, int), 0)(0, 1, (2, 3))

    assert answer(z + 1e-7 * gap) == pytest.approx(answer(gap), rel=1e-5)


def test_a_variable_that_is_explained_exactly_is_independent_and_noted(monitor):
    y, z, w = np.random.default_rng(0).standard_normal((3, 50))
    windows = Windows.of(np.column_stack([z + w, y, z, w, np.full(50, 0.1)]), 0)
    test = python_test(Method(), windows, monitor, np.ones(50, int), 0)
    assert test(0, 4, ()) == (0, 1)
    assert test(0, 1, (4,)) == test(0, 1, ())
    assert not monitor.degenerate
    assert test(0, 1, (2, 3)) == (0, 1)
    assert monitor.degenerate
