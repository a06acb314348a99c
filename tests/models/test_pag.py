from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.oracle_conditional_independence import OracleCI
from tigramite.lpcmci import LPCMCI

from bagsim import random_model
from bagsim.graph import to_strings
from bagsim.models.dynamics import LINK
from bagsim.models.pag import Oracle, true_pag

FAMILIES = {
    "no lags": ({"variables": 7, "observed": 0.8, "autocorrelation": 0, "contemporaneous": 1}, 0),
    "no memory": (
        {"variables": 6, "observed": 0.8, "autocorrelation": 0, "contemporaneous": 0.7},
        1,
    ),
    "memory": ({"variables": 3, "observed": 0.6}, 1),
    "two lags": ({"variables": 4, "observed": 0.7, "max_lag": 2}, 2),
}


def edges(arrows, observed, tau_max=0):
    links = np.array([(*arrow, 0.5, False) for arrow in arrows], LINK)
    variables = 1 + max(max(arrow[:2]) for arrow in arrows)
    pag = to_strings(true_pag(links, variables, np.array(observed), tau_max))
    return {(i, j, lag): pag[i, j, lag] for i, j, lag in np.argwhere(pag != "") if lag or i < j}


def assert_is_tigramites(family, seed):
    parameters, tau_max = FAMILIES[family]
    model = random_model(seed=seed, **{"max_lag": 1} | parameters)
    parents = {j: [] for j in range(len(model.noise))}
    for cause, effect, lag in model.links[["cause", "effect", "lag"]].tolist():
        parents[effect].append((cause, -lag))
    oracle = OracleCI(parents, observed_vars=model.observed.tolist())
    frame = DataFrame(np.zeros((20, len(model.observed))))
    expected = LPCMCI(frame, oracle).run_lpcmci(tau_max=tau_max)["graph"]
    np.testing.assert_array_equal(model.graph(tau_max), expected, f"{family}, seed {seed}")


def test_a_hidden_common_cause_shows_between_two_colliders():
    found = edges([(0, 1, 0), (4, 1, 0), (4, 2, 0), (3, 2, 0)], observed=[0, 1, 2, 3])
    assert found == {(0, 1, 0): "o->", (1, 2, 0): "<->", (2, 3, 0): "<-o"}


def test_a_hidden_mediator_adds_up_the_lags():
    assert edges([(0, 2, 1), (2, 1, 2)], observed=[0, 1], tau_max=3) == {(0, 1, 3): "o->"}


def test_two_colliders_on_a_square_reveal_no_tail():
    found = edges([(0, 1, 0), (0, 2, 0), (3, 1, 0), (3, 2, 0)], observed=[0, 1, 2, 3])
    assert found == {(0, 1, 0): "o->", (0, 2, 0): "o->", (1, 3, 0): "<-o", (2, 3, 0): "<-o"}


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("no lags", 5),  # rule 3
        ("no lags", 64),  # Zhang's rule 10 would reveal more, here and in the next
        ("no lags", 79),
        ("no memory", 8),  # rules 2, 4 and 9
        ("no memory", 43),  # rule 8
        ("no memory", 0),  # a path of rule 9 must be one that may be directed
        ("no memory", 52),  # an end that is found in the past holds in the present too
        *(("memory", seed) for seed in range(4)),
    ],
)
def test_the_pag_is_what_lpcmci_finds_with_tigramites_oracle(family, seed):
    assert_is_tigramites(family, seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "models"), [("no lags", 15), ("no memory", 15), ("memory", 30), ("two lags", 3)]
)
def test_so_it_is_on_many_models(family, models):
    for seed in range(100, 100 + models):
        assert_is_tigramites(family, seed)


def links_of(*arrows):
    return np.array([(*arrow, 0.5, False) for arrow in arrows], LINK)


def unrolled(links, variables, steps):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(variables * steps))
    for cause, effect, lag in links[["cause", "effect", "lag"]].tolist():
        for then in range(steps):
            graph.add_edge((then + lag) * variables + cause, then * variables + effect)
    return graph


@pytest.mark.parametrize("autocorrelation", [0, 0.9])
@pytest.mark.parametrize("seed", range(4))
def test_answers_are_those_of_networkx_on_a_long_unrolled_graph(seed, autocorrelation):
    links = random_model(variables=4, max_lag=3, autocorrelation=autocorrelation, seed=seed).links
    oracle, graph = Oracle(links, 4, depth=2), unrolled(links, 4, steps=40)
    rng, answers = np.random.default_rng(seed), set()
    for x, y in combinations(range(12), 2):
        given = set(np.flatnonzero(rng.random(12) < rng.random()).tolist()) - {x, y}
        answers.add(answer := oracle.separated(x, y, given))
        assert answer == nx.is_d_separator(graph, x, y, given), (x, y, given)
    assert answers == {True, False}
    for node in range(12):
        assert oracle.ancestors(node) == ({node} | nx.ancestors(graph, node)) & set(range(12))


def test_a_common_cause_counts_however_long_ago():
    # 0 reaches 1 after 100 steps and 2 after 99, but only its memory makes the two meet.
    arrows = [(0, 1, 100), (0, 2, 99)]
    assert Oracle(links_of(*arrows), 3, depth=0).separated(1, 2, [])
    assert not Oracle(links_of(*arrows, (0, 0, 1)), 3, depth=0).separated(1, 2, [])
    assert Oracle(links_of(*arrows, (0, 0, 2)), 3, depth=0).separated(1, 2, [])


def test_a_descendant_of_a_collider_opens_it():
    oracle = Oracle(links_of((0, 2, 0), (1, 2, 0), (2, 3, 0)), 4, depth=0)
    assert oracle.separated(0, 1, [])
    assert not oracle.separated(0, 1, [3])
