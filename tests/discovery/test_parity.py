"""The compiled engine gives tigramite's graphs. `make parity` runs every case."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest

from bagsim import random_model
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.knowledge import assumptions
from bagsim.edges import NONE
from bagsim.graph import to_strings

ALPHAS = (1e-5, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9)
CASES = {"pcmciplus": 330, "pc": 220, "pcmci": 220}


@dataclass
class Case:
    method: Method
    windows: Windows
    weights: np.ndarray
    alpha: float

    def run(self, engine):
        method = replace(self.method, engine=engine)
        search = new_engine(method, self.windows, np.zeros(1, bool))
        batch = search(self.weights[None], [self.alpha], np.zeros(1, np.uint64))
        assert not batch.failures
        return to_strings(batch.graphs[0, 0]), bool(batch.degenerate[0])


def affordable(name, variables, tau_max, alpha):
    """Whether tigramite takes seconds at most. Its cost is exponential in the neighbours."""
    neighbours = variables * (tau_max + 1 if name == "pc" else 1)
    return neighbours * alpha <= 4.5 and variables**2 * (tau_max + 1) * alpha <= 120


def random_case(name, seed, largest=12, knowledge=False):
    rng = np.random.default_rng([seed, len(name)])
    alpha = ALPHAS[seed % len(ALPHAS)]
    sizes = product(range(2, largest + 1), range(6))
    variables, tau_max = rng.choice([s for s in sizes if affordable(name, *s, alpha)]).tolist()
    length = int(rng.choice([40, 60, 100, 200, 500, 1000]))
    model = random_model(
        variables=variables,
        seed=seed,
        autocorrelation=rng.choice([0.3, 0.6, 0.95]),
        max_lag=max(tau_max, 1),
        contemporaneous=0.6 if variables > 3 and seed % 3 == 0 else 0.3,
    )
    windows = Windows.of(model.simulate(length, seed=seed), tau_max)
    count = len(windows)
    weights = rng.multinomial(count, [1 / count] * count) if seed % 2 else np.ones(count, int)
    known = random_knowledge(rng, variables, tau_max) if knowledge else None
    return Case(Method(name, assumptions=known), windows, weights, alpha)


def random_knowledge(rng, variables, tau_max):
    """One claim at most about a pair. Those at lag 0 follow the variables' order: no cycles."""
    names, forbid, require = list("ABCDEFGHIJKL"[:variables]), [], []
    for i, j, lag in np.ndindex(variables, variables, tau_max + 1):
        if (lag or i < j) and rng.random() < 0.25:
            link = f"{names[i]}{'-' if lag == 0 and rng.random() < 0.3 else '->'}{names[j]}@{lag}"
            if rng.random() < 0.3:
                require.append(link)
            else:
                forbid.append(link if lag or "->" not in link else f"{names[j]}->{names[i]}@0")
    return assumptions(names, tau_max, forbid, require)


def assert_parity(case):
    ours, degenerate = case.run("native")
    if degenerate:
        columns = case.windows.variables * (2 * case.windows.tau_max + 1)
        assert np.count_nonzero(case.weights) <= columns, "too many windows for an exact fit"
        pytest.skip("conditions explain a variable exactly, so tigramite's answer is arbitrary")
    np.testing.assert_array_equal(ours, case.run("tigramite")[0])


@pytest.mark.parametrize("seed", range(22))
@pytest.mark.parametrize("name", CASES)
def test_small_graphs_are_tigramites(name, seed):
    assert_parity(random_case(name, 1000 + seed, largest=4))


@pytest.mark.parametrize("seed", range(11))
@pytest.mark.parametrize("name", CASES)
def test_small_graphs_under_background_knowledge_are_tigramites(name, seed):
    assert_parity(random_case(name, 2000 + seed, largest=4, knowledge=True))


@pytest.mark.parity
@pytest.mark.parametrize(("name", "seed"), [(n, s) for n in CASES for s in range(CASES[n])])
def test_graphs_are_tigramites(name, seed):
    assert_parity(random_case(name, seed))


@pytest.mark.parity
@pytest.mark.parametrize("seed", range(55))
@pytest.mark.parametrize("name", CASES)
def test_graphs_under_background_knowledge_are_tigramites(name, seed):
    assert_parity(random_case(name, 3000 + seed, largest=7, knowledge=True))


def case_of_test(test, name, seed):
    """A small case. Ranks get ties, and the tests for categories get binned variables."""
    rng = np.random.default_rng([seed, len(name), len(test)])
    variables, tau_max = int(rng.integers(3, 6 - (name == "lpcmci"))), int(rng.integers(1, 3))
    if (test, name) == ("gsquared", "pcmci"):  # tigramite takes hours on many conditions
        variables, tau_max = min(variables, 4), 1
    model = random_model(variables=variables, seed=seed, max_lag=tau_max, autocorrelation=0.6)
    series = model.simulate(int(rng.choice([200, 500])), seed=seed)
    discrete = tuple(range(0, variables, {"gsquared": 1, "regression": 2}.get(test, variables)))
    for i in discrete:
        cuts = np.quantile(series[:, i], [0.3, 0.75][: rng.integers(1, 3)])
        series[:, i] = np.searchsorted(cuts, series[:, i])
    windows = Windows.of(series, tau_max)
    count = len(windows)
    weights = rng.multinomial(count, [1 / count] * count) if seed % 2 else np.ones(count, int)
    known = random_knowledge(rng, variables, tau_max) if seed % 5 == 4 else None
    method = Method(name, test, assumptions=known, discrete=discrete)
    return Case(method, windows, weights, float(rng.choice([1e-3, 0.01, 0.05])))


@pytest.mark.parametrize("name", [*CASES, "lpcmci"])
def test_a_graph_of_ranks_is_tigramites(name):
    assert_parity(case_of_test("robust_parcorr", name, 101))


@pytest.mark.parity
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("name", [*CASES, "lpcmci"])
@pytest.mark.parametrize("test", ["robust_parcorr", "gsquared", "regression"])
def test_graphs_with_the_other_compiled_tests_are_tigramites(test, name, seed):
    assert_parity(case_of_test(test, name, seed))


@pytest.mark.slow
def test_a_required_link_ranks_as_in_tigramite_where_statistics_pass_1():
    case = case_of_test("gsquared", "pcmciplus", 9)
    assert case.method.assumptions.required[..., 1:].any()
    assert_parity(case)


def test_at_most_one_case_in_a_hundred_is_skipped_as_degenerate():
    cases = [random_case(name, seed) for name in CASES for seed in range(CASES[name])]
    cases += [random_case(n, 3000 + s, largest=7, knowledge=True) for n in CASES for s in range(55)]
    assert sum(case.run("native")[1] for case in cases) <= len(cases) / 100


def plain_case(series, alpha=0.05, tau_max=2, name="pcmciplus"):
    windows = Windows.of(series, tau_max)
    return Case(Method(name), windows, np.ones(len(windows), int), alpha)


def sample(seed, length=200):
    return random_model(variables=5, max_lag=2, seed=seed).simulate(length, seed=seed)


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1e6), (1e200, 0)])
@pytest.mark.parametrize("seed", range(5))
def test_a_columns_units_change_nothing(seed, scale, offset):
    series = sample(seed)
    expected, _ = plain_case(series).run("native")
    series[:, seed] = series[:, seed] * scale + offset
    np.testing.assert_array_equal(plain_case(series).run("native")[0], expected)


@pytest.mark.parametrize("noise", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("name", CASES)
def test_nearly_collinear_columns_give_tigramites_graph(name, noise):
    series = sample(7)
    jitter = noise * np.random.default_rng(0).normal(size=len(series))
    series[:, 4] = series[:, 0] - 2 * series[:, 1] + jitter
    case = plain_case(series, name=name, tau_max=1)
    ours, degenerate = case.run("native")
    assert not degenerate
    np.testing.assert_array_equal(ours, case.run("tigramite")[0])


def test_a_variable_that_conditions_explain_exactly_is_independent_and_counted():
    series = sample(3)
    series[1:, 4] = series[:-1, 0]
    graph, degenerate = plain_case(series).run("native")
    assert degenerate
    assert (graph[4, :, 0] == "").all()


def test_a_variable_that_is_constant_in_a_replica_has_no_links():
    series = sample(4)
    series[:, 2] = 0
    series[0, 2] = series[-1, 2] = 1
    case = plain_case(series)
    case.weights[[0, -1]] = 0
    ours, _ = case.run("native")
    assert (ours[2] == "").all()
    assert (ours[:, 2] == "").all()
    np.testing.assert_array_equal(ours, case.run("tigramite")[0])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("seed", range(4))
def test_a_graph_does_not_depend_on_what_else_the_engine_ran(name, seed):
    rng = np.random.default_rng(seed)
    windows = Windows.of(sample(seed, 120), 1 if name == "pc" else 3)
    weights = rng.multinomial(len(windows), [1 / len(windows)] * len(windows), size=3)
    alphas, seeds = list(rng.permutation([*ALPHAS, 0.99, 0.999])), np.zeros(3, np.uint64)

    def engine():
        return new_engine(Method(name), windows, np.zeros(1, bool))

    together = engine()(weights, alphas, seeds).graphs
    assert (together != NONE).any()
    for replica, a in np.ndindex(3, len(alphas)):
        alone = engine()(weights[replica, None], [alphas[a]], seeds[:1]).graphs[0, 0]
        np.testing.assert_array_equal(together[replica, a], alone)
