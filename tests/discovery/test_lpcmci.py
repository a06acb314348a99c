"""LPCMCI on bagsim's test, and that test itself."""

import numpy as np
import pytest
from tigramite.independence_tests.parcorr import ParCorr

import bagsim
from bagsim.discovery.batch import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.parcorr.single import SingleParCorr
from bagsim.discovery.windows import Windows
from bagsim.graph import NONE

ALPHAS = (1e-4, 0.01, 0.2)


def assert_as_tigramite(graphs, windows, weights, alphas, known=None):
    native, reference = (
        graphs(Method("lpcmci", engine=engine, assumptions=known), windows, alphas, weights)
        for engine in ("native", "tigramite")
    )
    np.testing.assert_array_equal(native, reference)
    return native


@pytest.mark.parametrize("seed", range(4))
def test_graphs_equal_those_with_tigramites_parcorr(graphs, sample, bootstrap, seed):
    windows = sample(seed, variables=4, observed=0.7)
    weights = bootstrap(windows, seed) if seed % 2 else None
    assert assert_as_tigramite(graphs, windows, weights, ALPHAS).any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 22))
def test_so_they_do_on_larger_models(graphs, sample, bootstrap, seed):
    windows = sample(seed, 5 if seed % 10 == 0 else 2, 190, variables=5, observed=0.7)
    weights = bootstrap(windows, seed) if seed % 2 else None
    assert_as_tigramite(graphs, windows, weights, [ALPHAS[seed % 3] / 2])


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


@pytest.mark.parametrize("conditions", [(), (2,), (3, 4, 5, 8)])
def test_a_single_answer_is_tigramites(sample, bootstrap, meter, conditions):
    windows = sample(1)
    weights = bootstrap(windows, 1)
    columns = windows.values(weights).reshape(len(windows), -1)
    given = columns[:, conditions] if conditions else None
    expected = ParCorr().run_test_raw(columns[:, [0]], columns[:, [1]], given)[:2]
    answer = SingleParCorr(windows, weights, meter)(0, 1, conditions)
    assert answer == pytest.approx(expected, rel=1e-8)


def test_nearly_collinear_conditions_both_count(meter):
    x, y, z, gap = np.random.default_rng(0).standard_normal((4, 200))

    def answer(second):
        windows = Windows.of(np.column_stack([x + gap, y + gap, z, second]), 0)
        return SingleParCorr(windows, np.ones(200, int), meter)(0, 1, (2, 3))

    assert answer(z + 1e-7 * gap) == pytest.approx(answer(gap), rel=1e-5)


def test_a_variable_that_is_explained_exactly_is_independent_and_noted(meter):
    y, z, w = np.random.default_rng(0).standard_normal((3, 50))
    windows = Windows.of(np.column_stack([z + w, y, z, w, np.full(50, 0.1)]), 0)
    test = SingleParCorr(windows, np.ones(50, int), meter)
    assert test(0, 4, ()) == (0, 1)
    assert test(0, 1, (4,)) == test(0, 1, ())
    assert not meter.degenerate
    assert test(0, 1, (2, 3)) == (0, 1)
    assert meter.degenerate
