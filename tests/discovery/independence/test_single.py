"""The compiled tests that answer single questions, against tigramite's and scipy's numbers."""

from functools import partial

import numba
import numpy as np
import pytest
from scipy.special import betaincc, chdtrc
from sklearn.linear_model import LogisticRegression
from tigramite.independence_tests import regressionCI

from bagsim.data.windows import Windows
from bagsim.discovery.independence import GSQUARED, REGRESSION, SPLINE
from bagsim.discovery.independence.tails import chi_squared_tail, partial_fit_tail
from bagsim.discovery.independence.tigramite_tests import tigramite_test
from bagsim.discovery.tigramite_engine import replica_frame
from bagsim.jit.borrow import borrow

GO_ON = np.zeros(1, bool)


@numba.njit
def answer(test, weights, x, y, conditions):
    view = borrow(test)
    if len(weights):
        view.load(weights)
    return view.answer(x, y, conditions)


def answers(test, weights, nodes, count):
    """Random questions, each with the test's answer. The replica is loaded once."""
    rng = np.random.default_rng(0)
    for k in range(count):
        chosen = rng.permutation(nodes)[: 2 + k % 5]
        y, x = sorted(chosen[:2].tolist())
        given = np.sort(chosen[2:])
        yield x, y, given, answer(test, weights[: 0 if k else None], x, y, given)


def in_tigramite(record, windows, weights, discrete=None):
    test = tigramite_test(record, {}, 0)
    test.set_dataframe(replica_frame(windows, weights, discrete))

    def run(x, y, given):
        pairs = [(int(n % windows.variables), -int(n // windows.variables)) for n in (x, y, *given)]
        return test.run_test(pairs[:1], pairs[1:2], pairs[2:], windows.tau_max)

    return run


def with_categories(windows, levels):
    """Bin the first variables unevenly, with codes that are neither consecutive nor positive."""
    series = windows.series.copy()
    for values, count in zip(series.T, levels, strict=False):
        cuts = np.quantile(values, (np.arange(1, count) / count) ** 1.5)
        values[:] = 3 * np.searchsorted(cuts, values) - 4
    return Windows.of(series, windows.tau_max)


def test_g_squared_is_tigramites(sample, bootstrap):
    windows = with_categories(sample(1, variables=4), [2, 3, 5, 1])
    weights = bootstrap(windows, 0)
    theirs = in_tigramite(GSQUARED, windows, weights)
    for *question, ours in answers(GSQUARED.single(windows, GO_ON), weights, windows.nodes, 60):
        # At a statistic near 0, the p-value of one degree magnifies its rounding.
        assert ours[0] == pytest.approx(theirs(*question)[0], abs=1e-7)
        assert ours[1] == pytest.approx(theirs(*question)[1], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 30])
def test_the_regression_test_is_tigramites(sample, bootstrap, unit, monkeypatch):
    """By default scikit-learn stops its logistic regressions a little short of the optimum."""
    monkeypatch.setattr(regressionCI, "LogisticRegression", partial(LogisticRegression, tol=1e-10))
    windows = with_categories(sample(2, variables=5, windows=300), [2, 3, 6])
    windows.series[:, 3] = unit * (windows.series[:, 3] + 1)
    weights, discrete = bootstrap(windows, 1), (0, 1, 2)
    theirs = in_tigramite(REGRESSION, windows, weights, discrete)
    test = REGRESSION.single(windows, GO_ON, discrete)
    for x, y, given, ours in answers(test, weights, windows.nodes, 150):
        tolerance = 1e-4 if x % 5 < 3 and y % 5 < 3 else 1e-7
        statistic, p_value = theirs(x, y, given)
        assert ours[0] == pytest.approx(statistic, abs=tolerance, rel=tolerance)
        assert np.log(ours[1]) == pytest.approx(np.log(p_value), abs=tolerance, rel=tolerance)


@pytest.mark.slow
def test_the_regression_test_reports_a_variable_that_conditions_explain(sample):
    windows = with_categories(sample(2, variables=4), [3, 1])
    windows.series[:, 2] = windows.series[:, 0] ** 2
    test, weights = REGRESSION.single(windows, GO_ON, (0, 1)), np.ones(len(windows), np.int32)
    assert answer(test, weights, 3, 2, np.array([0])) == (0, 1, True)
    assert answer(test, weights, 1, 0, np.array([3])) == (0, 1, False)  # a constant
    assert answer(test, weights, 2, 0, np.array([3]))[1] < 1e-100


@pytest.mark.slow
def test_the_compiled_spline_answers_are_those_in_python(sample, bootstrap, monitor):
    windows = with_categories(sample(3, variables=4, windows=200), [3])
    weights = bootstrap(windows, 0)
    expected = SPLINE.in_python(None, windows, monitor, weights, 0)
    for x, y, given, ours in answers(SPLINE.single(windows, GO_ON), weights, 8, 100):
        assert ours[:2] == pytest.approx(expected(y, x, tuple(given)), rel=1e-9, abs=0)


@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 41, 500, 3001])
def test_p_values_are_scipys_far_into_the_tail(freedom):
    for statistic in [0, 1e-9, 0.5, freedom / 2, freedom, 1.2 * freedom + 5, freedom + 1200]:
        expected = chdtrc(freedom, statistic)
        assert chi_squared_tail(statistic, freedom) == pytest.approx(expected, rel=1e-9, abs=0)
    for tested in range(1, 9):
        for fit in [0, 1e-9, 1e-3, 0.05, 0.3, 1]:
            expected = betaincc(tested / 2, freedom / 2, fit)
            assert partial_fit_tail(fit, tested, freedom) == pytest.approx(expected, 1e-9, 0)
