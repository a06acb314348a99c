"""robust_parcorr in bagsim's own engines. test_parity.py holds its searches to tigramite's."""

import numpy as np
import pytest
from scipy import stats
from tigramite.independence_tests.robust_parcorr import RobustParCorr

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, new_engine
from bagsim.discovery.engine import Batch, Method
from bagsim.discovery.independence.ranks import on_normal_scores
from bagsim.errors import BudgetError

GO_ON = np.zeros(1, bool)


def test_scores_are_tigramites_with_ties_repeats_and_gaps(sample, bootstrap):
    series, seen = sample(0).series.copy(), []
    series[:, 0], series[:, 1], series[40] = series[:, 0].round(), series[:, 1].clip(0), np.nan
    windows = Windows(series, np.r_[2:40, 43:82], 1)
    weights = np.array([bootstrap(windows, seed) for seed in range(3)])

    def build(scored):
        def engine(weights, alphas, seeds):
            seen.append(scored.table[np.repeat(scored.rows, weights[0]), : scored.nodes])
            return Batch.empty(1, 1, scored.graph_shape)

        return engine

    on_normal_scores(build, windows, 3)(weights, [0.05], np.zeros(3))
    for ours, own in zip(seen, weights, strict=True):
        values = windows.values(own).reshape(-1, windows.nodes)
        np.testing.assert_allclose(ours.T, RobustParCorr().trafo2normal(values.T), atol=1e-12)


@pytest.mark.parametrize("name", ["boss", "var"])
def test_a_rising_function_of_each_variable_changes_no_graph(graphs, sample, bootstrap, name):
    windows = sample(1, variables=4)
    skewed, weights = Windows.of(np.exp(2 * windows.series), 1), bootstrap(windows, 0)

    def found(test, data):
        return graphs(Method(name, test), data, [0.01, 0.2], weights)

    np.testing.assert_array_equal(found("robust_parcorr", skewed), found("robust_parcorr", windows))
    assert (found("parcorr", skewed) != found("parcorr", windows)).any()


def test_an_alpha_over_budget_fails_alone(sample, bootstrap, graphs):
    windows, method = sample(1, variables=5), Method("pc", "robust_parcorr", max_tests=1000)
    weights = np.array([bootstrap(windows, seed) for seed in range(3)])
    batch = new_engine(method, windows, GO_ON)(weights, [0.999, 0.001], np.zeros(3, np.uint64))
    assert {a: type(why) for a, why in batch.failures.items()} == {0: BudgetError}
    expected = [graphs(method, windows, [0.001], own)[0] for own in weights]
    np.testing.assert_array_equal(batch.graphs[:, 1], expected)


@pytest.mark.parametrize("test", ["robust_parcorr", "gsquared", "regression"])
def test_only_options_hand_a_compiled_test_to_tigramite(test):
    assert choose(Method(test=test)).engine.releases_gil
    assert choose(Method(test=test, test_options={"sig_samples": 5})).engine.kind == "tigramite"


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_boss_gets_scores_without_a_wild_highest_one():
    """It equals BOSS with ParCorr on scipy's normal scores."""
    for seed in range(10):
        series = np.random.default_rng(seed).exponential(size=(40, 8))
        scores = stats.norm.ppf(stats.rankdata(series, axis=0) / 41)
        ours, plain = (
            bagsim.discover(x, tau_max=0, method="boss", test=test, alpha=0.2, replicas=0).graph
            for x, test in ((series, "robust_parcorr"), (scores, "parcorr"))
        )
        np.testing.assert_array_equal(ours, plain)
