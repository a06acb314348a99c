"""The vector autoregression, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.edges import FORWARD
from bagsim.errors import InputError


def around(p_values):
    """α just below and just above each p-value, so that the graphs show the value itself."""
    tellable = p_values[(p_values > 1e-12) & (p_values < 0.99)]
    return np.sort(np.concatenate([tellable * (1 - 1e-6), tellable * (1 + 1e-6)]))


def assert_p_values(graphs, method, windows, p_values, weights=None):
    alphas = around(p_values)
    found = graphs(method, windows, alphas, weights)
    assert len(alphas) > p_values.size
    np.testing.assert_array_equal(
        found[..., 1:], FORWARD * (p_values <= alphas[:, None, None, None])
    )
    assert not found[..., 0].any()


@pytest.mark.parametrize(
    ("seed", "variables", "tau_max"), [(0, 2, 1), (1, 4, 3), (2, 7, 2), (3, 5, 5)]
)
def test_its_p_values_are_those_of_statsmodels_var(graphs, sample, seed, variables, tau_max):
    windows = sample(seed, tau_max, variables=variables, autocorrelation=0.4)
    fit = sm.tsa.VAR(windows.series[tau_max:]).fit(tau_max)
    p_values = 2 * stats.t.sf(abs(fit.tvalues[1:]), fit.df_resid)  # its own are the normal's
    p_values = p_values.reshape(tau_max, variables, variables).transpose(1, 2, 0)
    assert_p_values(graphs, Method("var"), windows, p_values)


def test_a_replica_counts_its_repeats_and_a_forbidden_link_is_no_regressor(
    graphs, sample, bootstrap
):
    windows = sample(4, tau_max=2, autocorrelation=0.4)
    weights, known = bootstrap(windows, 4), assumptions("ABC", 2, forbid=["A->B", "C->C@2"])
    values, p_values = windows.values(weights), np.ones((3, 3, 2))
    for j in range(3):
        causes, lags = np.nonzero(known.start[:, j, 1:])
        fit = sm.OLS(values[:, 0, j], sm.add_constant(values[:, lags + 1, causes])).fit()
        p_values[causes, j, lags] = fit.pvalues[1:]
    assert_p_values(graphs, Method("var", assumptions=known), windows, p_values, weights)


def test_a_copied_column_is_left_out_and_counted(run, graphs, sample):
    series = sample(5).series
    batch = run(Method("var"), Windows.of(np.column_stack([series, series[:, 0]]), 1))
    assert batch.degenerate[0] == 1
    np.testing.assert_array_equal(batch.graphs[0, :, :3, :3], graphs(Method("var"), sample(5)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau_max": 0}, "'var' finds only lagged links"),
        ({"tau_max": 1, "require": "X0-X1@0"}, "'var' finds no lag-0 links"),
        ({"tau_max": 6}, "'var' regresses on 48 columns at once.* about 43 distinct"),
        ({"tau_max": 1, "engine": "tigramite"}, "tigramite engine has no method 'var'"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        bagsim.discover(np.random.default_rng(0).normal(size=(80, 8)), method="var", **options)
