"""Engines that run in Python: the shared search, budgets, and stopping."""

import numpy as np
import pytest

from bagsim.discovery.answers import Memo
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods.pcmciplus import in_python
from bagsim.errors import BudgetError
from bagsim.jit.control import Stopped

IN_PYTHON = [Method("lpcmci"), Method(test="gpdc"), Method(engine="tigramite")]
SEEDS = np.zeros(1, np.uint64)


@pytest.mark.parametrize("name", ["pcmciplus", "pc"])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_run_as_python_gives_tigramites_graphs(graphs, sample, bootstrap, name, seed):
    windows, alphas = sample(seed, variables=4), (0.01, 0.3)
    weights = bootstrap(windows, seed)
    engine = in_python(Method(name), TESTS["parcorr"], windows, np.zeros(1, bool), name == "pc")
    expected = graphs(Method(name, engine="tigramite"), windows, alphas, weights)
    np.testing.assert_array_equal(engine(weights[None], alphas, SEEDS).graphs[0], expected)


@pytest.mark.parametrize("method", IN_PYTHON, ids=["lpcmci", "gpdc", "tigramite"])
def test_a_run_stops_when_asked(sample, method):
    windows = sample(0)
    with pytest.raises(Stopped):
        new_engine(method, windows, np.ones(1, bool))(np.ones((1, 80), np.int32), [0.05], SEEDS)


@pytest.mark.parametrize(("name", "engine"), [("lpcmci", "native"), ("pc", "tigramite")])
def test_the_budget_fails_only_the_alpha_that_passes_it(run, graphs, sample, name, engine):
    windows = sample(0, autocorrelation=0.3)
    batch = run(Method(name, engine=engine, max_tests=100), windows, [0.999, 1e-9])
    assert {a: type(error) for a, error in batch.failures.items()} == {0: BudgetError}
    assert not batch.graphs[0, 0].any()
    alone = graphs(Method(name, engine=engine), windows, [1e-9])
    np.testing.assert_array_equal(batch.graphs[0, 1], alone[0])


def test_a_memo_computes_once_and_charges_each_later_run_once(monitor):
    calls = []
    memo = Memo(lambda key: calls.append(key) or 2 * key, monitor, capacity=2)
    assert (memo(1), memo(1), monitor.inherited_seconds) == (2, 2, 0)
    monitor.begin()
    assert memo(1) == 2
    charged = monitor.inherited_seconds
    memo(1)
    assert monitor.inherited_seconds == charged > 0
    assert [memo(key) for key in (2, 3, 1)] == [4, 6, 2]
    assert calls == [1, 2, 3, 1]
