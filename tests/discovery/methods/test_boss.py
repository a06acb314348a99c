"""BOSS, against least squares, every order, and the true equivalence class."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Method
from bagsim.discovery.independence import TESTS
from bagsim.discovery.knowledge import assumptions
from bagsim.discovery.loops import PENDING, find_graphs
from bagsim.discovery.methods.boss.parents import new_boss
from bagsim.discovery.methods.boss.search import CompiledBoss, starting_orders
from bagsim.discovery.search.state import new_search
from bagsim.errors import InputError
from bagsim.graph import to_strings


class Plain:
    """The score and the greedy choice of parents, by least squares on the replica itself."""

    def __init__(self, terms, weights, alpha):
        self.variables, self.used, self.alpha = len(terms.used), terms.used, alpha
        values = terms.windows.values(weights)[:, : terms.windows.tau_max + 1]
        self.columns = values.reshape(len(values), -1, terms.width)
        self.variances = terms.windows.series[terms.windows.times, :: terms.width].var(axis=0)
        self.noise = (weights**2).sum() / weights.sum() - 1
        self.parents = cache(self.parents)

    def term(self, node, curved):
        return self.columns[:, node, slice(1, self.used[node % self.variables]) if curved else [0]]

    def score(self, j, terms):
        blocks, y = [self.term(*term) for term in terms], self.columns[:, j, 0]
        design = np.column_stack([np.ones(len(y)), *blocks])
        rss = np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)
        sizes = np.array([block.shape[1] for block in blocks])
        penalty = np.sum(stats.chi2.isf(self.alpha, sizes) + self.noise * (sizes - 1))
        if self.columns.shape[2] > 1:
            penalty += self.noise * stats.chi2.isf(self.alpha, 1) * sizes.sum() ** 2 / len(y)
        return -len(y) * np.log(rss) - penalty

    def parents(self, j, before):
        nodes = [*before, *range(self.variables, self.columns.shape[1])]
        moves = [term for term in product(nodes, (False, True)) if self.term(*term).size]
        held = frozenset()
        while True:
            options = [held, *(held ^ {move} for move in moves)]
            best = max(options, key=lambda terms: self.score(j, terms))
            if best == held:
                return held, self.score(j, held)
            held = best

    def of_order(self, order):
        return [self.parents(j, frozenset(order[:place])) for place, j in enumerate(order)]

    def total(self, order):
        return sum(score for _, score in self.of_order(order))


def search(windows, weights, alpha, test="parcorr"):
    """The compiled search's state once it is done, its graph, and the reference on its columns."""
    terms = TESTS[test].terms(windows)
    state = new_search(Method("boss"), windows, np.zeros(1, bool))
    boss, graphs = new_boss(terms, state), np.full((1, 1, *windows.graph_shape), PENDING, np.uint8)
    quantiles = stats.chi2.isf(alpha, np.arange(terms.width + 1))[None]
    batch = Batch(graphs, np.zeros(1), np.zeros(1, int), {})
    starts = starting_orders(boss.ahead, restarts=0)
    find_graphs(CompiledBoss(boss, state, quantiles, starts), weights[None], batch)
    return boss, graphs[0, 0], Plain(terms, weights, alpha)


@pytest.mark.parametrize("test", ["parcorr", "spline"])
@pytest.mark.parametrize("seed", range(4))
def test_its_parents_and_their_scores_are_those_of_least_squares(sample, bootstrap, seed, test):
    windows = sample(seed, variables=4, windows=150, nonlinear=0.5, contemporaneous=0.5)
    weights = bootstrap(windows, seed) if seed % 2 else np.ones(150, np.int32)
    boss, graph, plain = search(windows, weights, [0.001, 0.01, 0.1, 0.3][seed], test)
    order = boss.order.tolist()
    linked = np.zeros(graph.shape, bool)
    for j, (terms, score) in zip(order, plain.of_order(order), strict=True):
        for node, _ in terms:
            linked[node % 4, j, node // 4] = True
        # The compiled score is per window, and of a variable with variance 1.
        ours = 150 * (boss.choices.scores[j] - np.log(150 * plain.variances[j]))
        assert np.abs(ours[: boss.choices.made[j]] - score).min() < 1e-7
    linked[..., 0] |= linked[..., 0].T
    np.testing.assert_array_equal(graph != 0, linked)


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_with_splines_replicas_do_not_vote_in_false_parents_at_the_default_alpha():
    right = found = 0
    for seed in range(4):
        model = bagsim.random_model(variables=10, nonlinear=0.5, seed=seed)
        options = {"method": "boss", "test": "spline", "replicas": 15}
        graph = bagsim.discover(model.simulate(200, seed), tau_max=5, **options).graph.values != ""
        right, found = right + (graph & (model.graph(5) != "")).sum(), found + graph.sum()
    assert right / found > 0.7  # without the penalty on crowding, 0.44


def reaches_the_best(sample, seed, variables):
    windows = sample(seed, variables=variables, windows=200, contemporaneous=0.5)
    boss, _, plain = search(windows, np.ones(200, np.int32), 0.01)
    order = boss.order.tolist()
    for j, place in product(order, range(variables)):
        moved = [other for other in order if other != j]
        moved.insert(place, j)
        assert plain.total(moved) < plain.total(order) + 1e-4
    return max(map(plain.total, permutations(order))) < plain.total(order) + 1e-4


def test_no_single_move_improves_its_order_and_that_is_mostly_the_best(sample):
    assert sum(reaches_the_best(sample, seed, 4) for seed in range(6)) >= 5


@pytest.mark.parity
@pytest.mark.parametrize("variables", [3, 4, 5])
def test_how_often_it_reaches_the_best_of_all_orders(sample, variables):
    reached = sum(reaches_the_best(sample, 100 + seed, variables) for seed in range(50))
    print(f"N = {variables}: the best score on {reached} of 50 models")
    assert reached >= 45


def equivalence_class(dag):
    """By its definition: the arrows shared by all lag-0 DAGs with the same unshielded colliders."""
    variables, linked = len(dag), dag != ""

    def colliders(order):
        into = linked.copy()
        into[..., 0] &= np.argsort(order)[:, None] < np.argsort(order)
        triples = {
            (i, k, x, lag)
            for i, k in np.argwhere(into[..., 0]).tolist()
            for x, lag in np.argwhere(into[:, k]).tolist()
            if (x, lag) != (i, 0) and not linked[x, i, lag]
        }
        return into[..., 0], triples

    every = [colliders(order) for order in permutations(range(variables))]
    true = next(triples for arrows, triples in every if (arrows == (dag[..., 0] == "-->")).all())
    possible = np.any([arrows for arrows, triples in every if triples == true], axis=0)
    result = dag.copy()
    result[..., 0][possible & possible.T] = "o-o"
    return result


def test_on_long_series_it_gives_the_true_equivalence_class(graphs):
    edges, wrong = set(), 0
    for seed in range(24):
        own_lags = [0.0, 0.8][seed % 2]  # without them, some lag-0 links have no direction
        model = bagsim.random_model(
            variables=5, max_lag=2, contemporaneous=0.6, autocorrelation=own_lags, seed=seed
        )
        found = to_strings(graphs(Method("boss"), Windows.of(model.simulate(60_000), 2), [1e-5])[0])
        wrong += not np.array_equal(found, equivalence_class(model.graph(2)))
        edges |= set(found.ravel())
    assert edges == {"", "-->", "<--", "o-o"}
    assert wrong <= 1  # the search is greedy


@pytest.mark.parametrize(
    ("known", "edges"),
    [
        ({}, ["o-o", "o-o", ""]),
        ({"require": "C->B@0"}, ["<--", "<--", ""]),
        ({"forbid": "B->A@0"}, ["-->", "-->", ""]),
        ({"require": ["C->B@0", "A->B@0"]}, ["-->", "<--", "o-o"]),
        ({"require": "A-C@0"}, ["o-o", "o-o", "o-o"]),
        ({"forbid": "A-B@0"}, ["", "o-o", "o-o"]),
    ],
)
def test_what_is_known_at_lag_0_shapes_a_chain(graphs, known, edges):
    series = np.random.default_rng(0).standard_normal((2000, 3)).cumsum(axis=1)
    method = Method("boss", assumptions=assumptions("ABC", 0, **known))
    (graph,) = to_strings(graphs(method, Windows.of(series, 0), [0.001]))[..., 0]
    assert [graph[0, 1], graph[1, 2], graph[0, 2]] == edges


def test_sets_of_variables_may_pass_one_word(graphs):
    series = np.random.default_rng(1).standard_normal((800, 70))
    series[:, 2] += series[:, 63] + series[:, 69]
    (graph,) = to_strings(graphs(Method("boss"), Windows.of(series, 0), [1e-7]))
    assert np.argwhere(graph == "-->").tolist() == [[63, 2, 0], [69, 2, 0]]
    assert np.count_nonzero(graph != "") == 4


def test_a_link_without_noise_is_found_and_counted(run, sample):
    series = sample(0).series.copy()
    series[1:, 2] = series[:-1, 0]
    batch = run(Method("boss"), Windows.of(series, 1))
    assert np.argwhere(batch.graphs[0, 0, :, 2, 1:]).tolist() == [[0, 0]]
    assert batch.degenerate[0] == 1


def test_a_series_too_short_for_its_columns_is_refused():
    with pytest.raises(InputError, match="'boss' chooses among 90 columns"):
        bagsim.discover(np.random.default_rng(0).normal(size=(30, 30)), tau_max=2, method="boss")
