"""Links by pair: the share, the probability, the table, and what is said of a pair left out."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

import bagsim
from bagsim.analysis.pairs import split_pairs, strongest_left_out
from bagsim.analysis.tallies import TALLIES, Replicas
from bagsim.data.windows import Windows
from bagsim.graph import from_strings

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def driven(each, seed=0, length=400):
    """X0 has an own lag of 0.95, and acts on X1 at lags 1 to 4. X2 is linked to neither."""
    noise = np.random.default_rng(seed).normal(size=(3, length + 100))
    ocean = lfilter([1], [1, -0.95], noise[0])
    rain = lfilter([0, *[each] * 4], [1], ocean) + noise[1]
    return np.c_[ocean, rain, lfilter([1], [1, -0.5], noise[2])][100:]


def test_a_replica_counts_once_for_a_pair_and_only_along_its_edges():
    graphs = np.full((5, 2, 2, 3), "", object)
    graphs[0, 0, 1, 1:] = "-->"
    graphs[1, 0, 1, 0], graphs[1, 1, 0, 0] = "-->", "<--"
    graphs[2, 0, 1, 0] = graphs[2, 1, 0, 0] = "o-o"
    graphs[3, 0, 1, 1] = graphs[3, 0, 1, 0] = graphs[3, 1, 0, 0] = "<->"
    graphs[4, 0, 1, 2], graphs[4, 1, 1, 1] = "o->", "-->"
    found = TALLIES["pair_votes"].count(Replicas(from_strings(graphs), *[None] * 5))
    assert found.tolist() == [[0, 4], [1, 1]]


@pytest.mark.parametrize("method", ["boss", "bayes"])
def test_a_smooth_driver_has_a_high_pair_share(method):
    result = bagsim.discover(driven(0.05), tau_max=5, method=method, replicas=50)
    share = result.pair_share.values
    assert share[0, 1] > 0.9 and share[0, 1] >= result.adjacency[0, 1, 1:].max()
    assert share[[0, 1, 2, 2], [2, 2, 0, 1]].mean() < 0.5
    pairs = bagsim.links(result, pairs=True).set_index(["cause", "effect"])
    assert pairs.pair_share["X0", "X1"] == share[0, 1] and pairs.lags["X0", "X0"] == "1"
    assert bagsim.links(result).pair_share.min() > 0.5


def test_a_pair_that_most_replicas_link_is_never_left_out_silently():
    graph, shares = np.zeros((1, 3, 3, 2), np.uint8), np.zeros((1, 3, 3))
    graph[0, 1, 2, 1] = 1
    shares[0, 0, 1], shares[0, 0, 2], shares[0, 1, 2], shares[0, 2, 0] = 0.95, 0.6, 1, 0.5
    [warning], [note] = split_pairs(graph, shares, ("a", "b", "c"), (0.01,))
    assert "from 'a' to 'b' (95%), but" in warning and "from 'a' to 'c' (60%), but" in note


def test_a_lost_driver_is_named_with_a_method_that_keeps_it():
    lost = bagsim.discover(driven(0.04), tau_max=5, replicas=20)
    assert (lost.graph[0, 1] == "").all()
    assert "from 'X0' to 'X1'" in lost.warnings and "method='boss'" in lost.warnings
    for series, forbid in ((driven(0), ()), (driven(0.04), ["X0->X1"])):
        quiet = bagsim.discover(series, tau_max=5, replicas=20, forbid=forbid)
        assert "regression" not in quiet.warnings + quiet.notes


def test_the_regression_is_an_f_test_of_all_the_lags():
    windows, is_parent = Windows.of(driven(0.02), 3), np.zeros((3, 3, 4), bool)
    is_parent[2, 1, 0] = True
    cause, _, p = strongest_left_out(
        windows, is_parent, ~np.eye(3, dtype=bool)[..., None] | is_parent[:1, :1]
    )
    values = windows.values(np.ones(len(windows), int))
    given = sm.add_constant(np.c_[values[:, 1:4, 1], values[:, 0, 2]])
    small, large = (
        sm.OLS(values[:, 0, 1], x).fit() for x in (given, np.c_[given, values[:, 1:4, 0]])
    )
    assert cause[1] == 0 and p[1] == pytest.approx(large.compare_f_test(small)[1], rel=1e-6)


def test_pairs_get_a_probability_from_the_twins():
    known = {"forbid": ["X2->X0"], "require": ["X2->X1@2"]}
    result = bagsim.discover(
        driven(0.1), tau_max=4, method="boss", replicas=20, probability=True, **known
    )
    chance = result.pair_probability.values
    assert chance[0, 1] > 0.8 and chance[[0, 1], 2].max() < 0.5
    assert (chance[2, 0], chance[2, 1]) == (0, 1)
    assert "pair_probability" in bagsim.links(result, pairs=True)
