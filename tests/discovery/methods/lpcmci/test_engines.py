"""LPCMCI's engines: compiled, in Python, and tigramite's."""

import threading

import numpy as np
import pytest

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import PARCORR, SPLINE
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.methods.lpcmci import engines, state
from bagsim.edges import NONE
from bagsim.errors import BudgetError
from bagsim.jit.control import Stopped

ALPHAS = (1e-4, 0.01, 0.2)
SEEDS = np.zeros(1, np.uint64)


def assert_as_tigramite(graphs, windows, weights, alphas, known=None):
    native, reference = (
        graphs(Method("lpcmci", engine=engine, assumptions=known), windows, alphas, weights)
        for engine in ("native", "tigramite")
    )
    np.testing.assert_array_equal(native, reference)
    return native


@pytest.mark.parametrize("seed", range(2))
def test_graphs_equal_those_with_tigramites_parcorr(graphs, sample, bootstrap, seed):
    windows = sample(seed, variables=4, observed=0.7)
    weights = bootstrap(windows, seed) if seed % 2 else None
    assert assert_as_tigramite(graphs, windows, weights, ALPHAS).any()


def test_background_knowledge_holds(graphs, sample):
    known = assumptions("ABC", 1, forbid=["A->A", "B->C@0"], require="C->A@1")
    (graph,) = assert_as_tigramite(graphs, sample(0), None, [0.05], known)
    assert graph[0, 0, 1] == NONE
    assert graph[2, 0, 1] != NONE


def test_discover_finds_a_hidden_common_cause():
    a, b, c, d, hidden = np.random.default_rng(0).standard_normal((5, 600))
    series = np.column_stack([a, b + a + hidden, c + d + hidden, d])
    result = bagsim.discover(series, tau_max=0, method="lpcmci", replicas=5, alpha=1e-3, workers=1)
    assert result["graph"].values[[0, 1, 2], [1, 2, 3], 0].tolist() == ["o->", "<->", "<-o"]
    assert result["frequency"].sel(edge="<->").values[1, 2, 0] > 0.5


def in_python(windows, alphas, weights=None, test=PARCORR):
    weights = np.ones(len(windows), np.int32) if weights is None else weights
    engine = engines.in_python(Method("lpcmci"), test, windows, np.zeros(1, bool))
    return engine(weights[None], alphas, SEEDS)


def test_the_widest_window_of_one_word_gives_what_python_does(graphs, sample):
    windows = sample(0, tau_max=20, autocorrelation=0.6)
    assert choose(Method("lpcmci"), windows.graph_shape).engine.releases_gil
    found = graphs(Method("lpcmci"), windows, [0.01])
    np.testing.assert_array_equal(found, in_python(windows, [0.01]).graphs[0])
    assert found[..., 10:].any()


def test_only_thousands_of_nodes_run_in_python():
    assert choose(Method("lpcmci"), (341, 341, 6)).engine.releases_gil
    assert not choose(Method("lpcmci"), (342, 342, 6)).engine.releases_gil


@pytest.mark.slow
def test_a_window_of_over_63_nodes_gives_tigramites_graph(graphs, sample):
    windows = sample(1, tau_max=12, windows=150, variables=5, autocorrelation=0.5)
    assert assert_as_tigramite(graphs, windows, None, [1e-3]).any()


@pytest.mark.parity
@pytest.mark.parametrize(("variables", "tau_max"), [(16, 3), (11, 5), (3, 41), (22, 5), (70, 1)])
def test_wide_windows_give_what_python_does(graphs, sample, bootstrap, variables, tau_max):
    windows = sample(1, tau_max, 200, variables=variables, autocorrelation=0.5)
    weights = bootstrap(windows, 0)
    # Among 70 variables at the higher α, rule 10 has too many paths to try, in either engine.
    alphas = [1e-4, 2e-3] if variables < 70 else [1e-4]
    found = graphs(Method("lpcmci"), windows, alphas, weights)
    np.testing.assert_array_equal(found, in_python(windows, alphas, weights).graphs[0])
    assert found[..., -1].any()


@pytest.mark.parity
def test_a_search_for_paths_counts_against_the_budget(sample, bootstrap):
    windows = sample(1, 1, 200, variables=70, autocorrelation=0.5)
    engine = new_engine(Method("lpcmci", max_tests=10**7), windows, np.zeros(1, bool))
    batch = engine(bootstrap(windows, 0)[None], [1e-4, 2e-3], np.zeros(1, np.uint64))
    assert list(batch.failures) == [1]
    assert isinstance(batch.failures[1], BudgetError)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_splines_give_what_they_do_in_python(graphs, sample, bootstrap, seed):
    windows = sample(seed, 2, 200, variables=5, observed=0.7, nonlinear=0.5)
    weights = bootstrap(windows, seed)
    found = graphs(Method("lpcmci", "spline"), windows, ALPHAS, weights)
    np.testing.assert_array_equal(found, in_python(windows, ALPHAS, weights, SPLINE).graphs[0])


def test_replicas_and_alpha_values_share_work_and_keep_their_graphs(
    graphs, sample, bootstrap, monkeypatch
):
    windows, alphas = sample(3, tau_max=2, variables=4), [0.6, 0.01, 0.3, 0.05]
    weights = np.array([bootstrap(windows, seed) for seed in range(8)])
    engine = new_engine(Method("lpcmci"), windows, np.zeros(1, bool))
    together = engine(weights, alphas, np.zeros(8, np.uint64)).graphs
    monkeypatch.setattr(engines, "ENTRIES_A_PAIR", 0)  # a table of two answers
    alone = [[graphs(Method("lpcmci"), windows, [a], w)[0] for a in alphas] for w in weights]
    np.testing.assert_array_equal(together, alone)


def test_a_run_that_lacks_room_for_separating_sets_makes_more(graphs, sample, monkeypatch):
    windows, grown = sample(3, variables=5), []
    expected = graphs(Method("lpcmci"), windows, ALPHAS)
    monkeypatch.setattr(state, "FIRST_ROOM", 1)
    monkeypatch.setattr(
        engines, "with_more_room", lambda s: grown.append(type(s.test)) or state.with_more_room(s)
    )
    np.testing.assert_array_equal(graphs(Method("lpcmci"), windows, ALPHAS), expected)
    np.testing.assert_array_equal(in_python(windows, ALPHAS).graphs[0], expected)
    assert len(set(grown)) == 2  # with the compiled test and with Python's


@pytest.mark.parametrize("oddity", ["sum", "nearly", "constant", "short"])
def test_odd_data_gives_what_the_single_test_does(run, sample, oddity):
    series = sample(2, variables=4).series[: 9 if oddity == "short" else None].copy()
    noise = 1e-6 * np.random.default_rng(0).standard_normal(len(series))
    total = series[:, 0] + series[:, 1]
    odd = {"sum": total, "nearly": total + noise, "constant": 0.1, "short": series[:, 3]}
    series[:, 3] = odd[oddity]
    windows, alphas = Windows.of(series, 1), [0.05, 0.3, 0.9]
    ours, expected = run(Method("lpcmci"), windows, alphas), in_python(windows, alphas)
    np.testing.assert_array_equal(ours.graphs, expected.graphs)
    assert ours.degenerate.tolist() == expected.degenerate.tolist()
    assert ours.degenerate.any() == (oddity == "sum")


def test_a_search_without_end_lets_other_threads_run_and_stops_when_asked(graphs, sample):
    graphs(Method("lpcmci"), sample(0))  # compiles
    windows, stop = sample(0, tau_max=5, windows=300, variables=10), np.zeros(1, bool)
    engine = new_engine(Method("lpcmci", max_tests=10**9), windows, stop)
    threading.Timer(0.05, stop.fill, [True]).start()
    with pytest.raises(Stopped):
        engine(np.ones((1, 300), np.int32), [1 - 1e-12], SEEDS)
