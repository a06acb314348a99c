from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from bagsim import random_model
from bagsim.models.dynamics import LINK
from bagsim.models.separation import Oracle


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
