"""The spline test, against a regression on scipy's natural cubic splines."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.interpolate import CubicSpline

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import method_record
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import TESTS
from bagsim.discovery.independence.spline import python_test
from bagsim.discovery.terms import column_count, spline_terms
from bagsim.errors import InputError


def natural_splines(values, whole, count):
    """One that is 1 at each knot, with knots at the quantiles of `whole`, and straight beyond."""
    knots = np.unique(np.quantile(whole, np.linspace(0.05, 0.95, count + 1), method="nearest"))
    if len(knots) < 3:
        return values[:, None]
    spline, inside = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        values.clip(*knots[[0, -1]]),
    )
    return (spline(inside) + spline(inside, 1) * (values - inside)[:, None])[:, 1:]


def f_test(windows, weights, x, y, conditions):
    """The F statistic, its degrees of freedom and its p-value, by statsmodels."""
    values = windows.values(weights).reshape(weights.sum(), -1)

    def fit(nodes):
        whole = windows.series.T[[node % windows.variables for node in nodes]]
        splines = [natural_splines(values[:, n], w, 4) for n, w in zip(nodes, whole, strict=True)]
        return sm.OLS(values[:, y], np.column_stack([np.ones(len(values)), *splines])).fit()

    full = fit([*conditions, x])
    statistic, p_value, tested = full.compare_f_test(fit(conditions))
    return statistic, tested, full.df_resid, p_value


def answers(windows, monitor, weights=None):
    weights = np.ones(len(windows), np.int32) if weights is None else weights
    return python_test(Method(test="spline"), windows, monitor, weights, 0)


def awkward(sample, seed):
    """With a binary, a mostly-zero and a three-valued column."""
    series = sample(seed, variables=5, windows=199, nonlinear=0.5, autocorrelation=0.5).series
    series[:, 2] = series[:, 2] > 0
    series[:, 3] = np.maximum(series[:, 3] - np.quantile(series[:, 3], 0.85), 0)
    series[:, 4] = np.digitize(series[:, 4], np.quantile(series[:, 4], [0.3, 0.7]))
    return Windows.of(series, 1)


def test_the_columns_grow_slowly_and_few_values_get_fewer(sample):
    assert [column_count(n) for n in (10, 100, 190, 490, 6000, 10**7)] == [3, 3, 4, 5, 8, 8]
    assert spline_terms(awkward(sample, 0)).used.tolist() == [4, 4, 1, 1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_its_f_statistic_is_that_of_an_independent_regression(sample, monitor, seed):
    windows, rng, once = awkward(sample, seed), np.random.default_rng(seed), np.ones(199, np.int32)
    answer = answers(windows, monitor)
    for size in range(12):
        y, (x, *given) = size % 5, rng.choice(range(5, 15), 1 + size % 6, replace=False).tolist()
        expected, tested, freedom, p_value = f_test(windows, once, x, y, given)
        r, p = answer(y, x, tuple(given))
        assert r**2 / tested / ((1 - r**2) / freedom) == pytest.approx(expected, rel=1e-6)
        assert p == pytest.approx(p_value, rel=1e-5)


def test_at_lag_0_it_takes_twice_the_smaller_p_of_both_directions(sample, monitor):
    windows, once = awkward(sample, 1), np.ones(199, np.int32)
    for x, y in [(0, 1), (0, 2), (1, 4)]:
        smaller = min(f_test(windows, once, a, b, [5, 6])[3] for a, b in ((x, y), (y, x)))
        assert answers(windows, monitor)(x, y, (5, 6))[1] == pytest.approx(min(2 * smaller, 1))


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_a_column_that_a_replica_leaves_without_rank_costs_no_freedom(sample, monitor):
    windows = awkward(sample, 2)
    weights = np.int32(windows.series[windows.times - 1, 4] < 2)  # leaves two of three values
    for x, given in [(9, [5]), (5, [9])]:
        _, tested, _, p_value = f_test(windows, weights, x, 1, given)
        assert tested == (1 if x == 9 else 4)
        assert answers(windows, monitor, weights)(1, x, tuple(given))[1] == pytest.approx(p_value)
    weights = np.int32(windows.series[windows.times - 1, 3] == 0)  # leaves a constant
    assert answers(windows, monitor, weights)(1, 8, (5,)) == (0, 1)
    assert not monitor.degenerate


def null_p_values(monitor, test, weights_of, samples):
    """X1's past against X0, given both variables' own past. Nothing links the two."""
    model = bagsim.random_model(variables=6, cross_links=0, autocorrelation=0.8)
    for seed in range(samples):
        windows = Windows.of(model.simulate(202, seed), 1)
        answer = TESTS[test].in_python(Method(), windows, monitor, weights_of(windows, seed), 0)
        yield from (
            answer(j, 6 + i, (6 + j, 12 + i))[1] for i in range(6) for j in range(6) if i != j
        )


def test_lagged_p_values_are_uniform_under_independence(monitor):
    p_values = list(null_p_values(monitor, "spline", lambda *_: np.ones(200, np.int32), 60))
    assert stats.kstest(p_values, "uniform").pvalue > 0.01
    assert np.mean(np.less(p_values, 0.05)) == pytest.approx(0.05, abs=0.015)


def test_replicas_give_about_as_many_false_links_as_parcorrs(monitor, bootstrap):
    spline, parcorr = (
        np.mean(np.less(list(null_p_values(monitor, test, bootstrap, 100)), 0.01))
        for test in ("spline", "parcorr")
    )
    assert parcorr == pytest.approx(0.069, abs=0.015)  # P(2 χ²₁ > 6.63)
    assert spline < 1.6 * parcorr  # P(2 χ²₄ > 13.3) is 0.156


@pytest.mark.parametrize("name", ["pcmciplus", "pc", "pcmci"])
@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_search_gets_the_same_answers(graphs, sample, bootstrap, name, seed):
    windows, method = awkward(sample, seed), Method(name, "spline")
    weights, alphas = bootstrap(windows, seed), [0.001, 0.05, 0.3]
    in_python = next(e for e in method_record(method).engines if e.needs == "in_python")
    engine = in_python.build(method, TESTS["spline"], windows, np.zeros(1, bool))
    expected = engine(weights[None], alphas, np.zeros(1, np.uint64)).graphs[0]
    np.testing.assert_array_equal(graphs(method, windows, alphas, weights), expected)


@pytest.mark.parametrize("method", ["pcmciplus", "pc", "pcmci", "boss"])
def test_it_finds_a_parabola_that_parcorr_misses(method):
    series = np.random.default_rng(0).uniform(-2, 2, (300, 2))
    series[1:, 1] += series[:-1, 0] ** 2
    options = {"tau_max": 1, "alpha": 0.001, "method": method, "replicas": 10}
    assert bagsim.discover(series, test="spline", **options).graph.values[0, 1, 1] == "-->"
    assert bagsim.discover(series, **options).graph.values[0, 1, 1] == ""


def test_a_series_too_short_for_it_is_refused():
    with pytest.raises(InputError, match=r"'spline' needs 24 distinct windows.* about 19"):
        bagsim.discover(np.random.default_rng(0).normal(size=(32, 2)), tau_max=1, test="spline")
