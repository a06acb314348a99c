import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagsim.analysis.aggregation import aggregate, confidence, cycles
from bagsim.analysis.rules import RULES
from bagsim.analysis.tallies import count_votes
from bagsim.discovery.knowledge import assumptions
from bagsim.edges import EDGES, FORWARD, NONE, PC_EDGES
from bagsim.graph import MIRRORED, from_strings

PAG_EDGES = EDGES[PC_EDGES:]
rules = pytest.mark.parametrize("rule", RULES)


def ballot(links, replicas=10, variables=4):
    """Votes from {(cause, effect, lag): {edge: count}}. The other replicas vote for none."""
    votes = np.zeros((variables, variables, 2, len(EDGES)), int)
    for (i, j, lag), counts in links.items():
        for edge, count in counts.items():
            votes[i, j, lag, EDGES.index(edge)] = count
            if lag == 0:
                votes[j, i, 0, MIRRORED[EDGES.index(edge)]] = count
    votes[..., NONE] = replicas - votes.sum(axis=-1)
    return votes


def verdict(rule, counts, lag=0, replicas=10):
    votes = ballot({(0, 1, lag): counts}, replicas)
    graph = RULES[rule](votes)
    return EDGES[graph[0, 1, lag]], confidence(votes, graph)[0, 1, lag]


def arrows(graph):
    return set(map(tuple, np.argwhere(graph[..., 0] == FORWARD).tolist()))


@st.composite
def elections(draw):
    """Few replicas, so that ties are common, and many arrows, so that cycles are."""
    variables, replicas = draw(st.integers(2, 7)), draw(st.integers(1, 12))
    edges = draw(st.sampled_from([PC_EDGES, len(EDGES)]))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    taste = np.where(np.isin(np.arange(edges), (1, 2)), 1, 0.5 / edges + 0.1)
    votes = rng.multinomial(replicas, rng.dirichlet(taste, (variables, variables, 2)))
    lower = np.tril_indices(variables, -1)
    votes[:, :, 0][lower] = votes[:, :, 0].transpose(1, 0, 2)[lower][:, MIRRORED[:edges]]
    votes[range(variables), range(variables), 0] = replicas * (np.arange(edges) == NONE)
    return votes


class TestOnePair:
    @pytest.mark.parametrize(
        ("counts", "majority", "adjacency", "shd"),
        [
            ({"-->": 7, "o-o": 1}, ("-->", 0.7), ("-->", 0.7), ("-->", 0.7)),
            ({"-->": 4}, ("", 0.6), ("", 0.6), ("", 0.6)),
            ({"-->": 5}, ("", 0.5), ("-->", 0.5), ("", 0.5)),
            ({"-->": 3, "<--": 2, "o-o": 1}, ("", 0.4), ("-->", 0.3), ("", 0.4)),  # scores 0.475
            ({"-->": 3, "<--": 4}, ("<--", 0.4), ("<--", 0.4), ("<--", 0.4)),  # scores 0.55
            ({"-->": 5, "<--": 5}, ("x-x", 0.5), ("x-x", 0.5), ("o-o", 0)),
            ({"-->": 3, "<--": 3, "o-o": 1}, ("", 0.3), ("x-x", 0.3), ("o-o", 0.1)),
            ({"-->": 5, "o-o": 5}, ("o-o", 0.5), ("o-o", 0.5), ("-->", 0.5)),
            ({"x-x": 5, "o-o": 5}, ("x-x", 0.5), ("x-x", 0.5), ("o-o", 0.5)),
            ({"x-x": 4, "<--": 4}, ("x-x", 0.4), ("x-x", 0.4), ("<--", 0.4)),
            ({"o-o": 6}, ("o-o", 0.6), ("o-o", 0.6), ("", 0.4)),  # scores 0.45 each way
            ({"o->": 5, "-->": 5}, ("x-x", 0.5), ("x-x", 0.5), ("-->", 0.5)),
            ({"<->": 9, "-->": 1}, ("<->", 0.9), ("<->", 0.9), ("<->", 0.9)),
            ({"<-o": 3, "<->": 2, "<--": 1}, ("", 0.4), ("<-o", 0.3), ("<-o", 0.3)),
        ],
    )
    def test_lag_0_worked_by_hand(self, counts, majority, adjacency, shd):
        found = {rule: verdict(rule, counts) for rule in RULES}
        assert found == {
            "majority": majority,
            "acyclic": majority,
            "adjacency": adjacency,
            "shd": shd,
        }

    @pytest.mark.parametrize("edge", ["-->", "o->", "<->"])
    @pytest.mark.parametrize(("count", "kept"), [(4, ()), (5, ["adjacency"]), (6, RULES)])
    def test_a_lagged_link_needs_half_of_the_votes(self, edge, count, kept):
        found = {rule: verdict(rule, {edge: count}, lag=1)[0] for rule in RULES}
        assert found == {rule: edge if rule in kept else "" for rule in RULES}

    @rules
    @pytest.mark.parametrize("lag", [0, 1])
    @pytest.mark.parametrize(("count", "edge"), [(5, ""), (6, "-->")])
    def test_one_vote_decides_among_eleven_replicas(self, rule, lag, count, edge):
        assert verdict(rule, {"-->": count}, lag, replicas=11)[0] == edge

    @rules
    @pytest.mark.parametrize(
        ("tied", "edge"),
        [("--> o->", "o->"), ("--> <->", "o->"), ("<-> o->", "o->"), ("--> x->", "x->")],
    )
    def test_a_tie_on_a_lagged_link_leaves_its_head(self, rule, tied, edge):
        assert verdict(rule, dict.fromkeys(tied.split(), 5), lag=1) == (edge, 0.5)

    @rules
    def test_a_unanimous_pag_edge_stands(self, rule):
        assert [verdict(rule, {edge: 10}) for edge in PAG_EDGES] == [(e, 1) for e in PAG_EDGES]


class TestCycles:
    # Two cycles share 1 → 2, and the weakest arrow of all, 3 → 4, lies on neither.
    counts = ((0, 1, 10), (1, 2, 8), (2, 0, 7), (2, 3, 9), (3, 1, 10), (3, 4, 6))
    votes = ballot({(i, j, 0): {"-->": count} for i, j, count in counts}, variables=5)

    def test_majority_leaves_them_and_they_are_found(self):
        found = np.argwhere(cycles(RULES["majority"](self.votes))).tolist()
        assert found == [[0, 1], [1, 2], [2, 0], [2, 3], [3, 1]]

    def test_acyclic_removes_the_weakest_arrow_on_one_until_none_is_left(self):
        assert arrows(RULES["acyclic"](self.votes)) == {(0, 1), (2, 3), (3, 1), (3, 4)}

    def test_shd_skips_only_an_arrow_that_would_close_one(self):
        assert arrows(RULES["shd"](self.votes)) == {(0, 1), (2, 0), (2, 3), (3, 1), (3, 4)}

    @pytest.mark.parametrize("rule", ["acyclic", "shd"])
    @pytest.mark.parametrize(
        ("required", "edges"),
        [
            (["a->b@0", "b->c@0"], ["-->", "-->", ""]),
            (["c->a@0", "b->c@0"], ["", "-->", "-->"]),
            (["c->a@0", "a->b@0", "b-c@0"], ["-->", "o-o", "-->"]),
        ],
    )
    def test_no_required_link_is_dropped_to_break_one(self, rule, required, edges):
        votes = ballot({(i, (i + 1) % 3, 0): {"-->": 10} for i in range(3)}, variables=3)
        graph = aggregate(rule, votes, assumptions("abc", 1, require=required))
        assert [EDGES[graph[i, (i + 1) % 3, 0]] for i in range(3)] == edges
        assert np.array_equal(graph[..., 0], MIRRORED[graph[..., 0].T])

    @pytest.mark.parametrize("rule", [name for name in RULES if RULES[name].acyclic])
    @given(votes=elections())
    def test_these_rules_never_return_one(self, rule, votes):
        assert nx.is_directed_acyclic_graph(nx.DiGraph(list(arrows(RULES[rule](votes)))))

    @given(elections())
    def test_acyclic_changes_only_arrows_on_a_cycle(self, votes):
        before, after = RULES["majority"](votes), RULES["acyclic"](votes)
        network = nx.DiGraph(list(arrows(before)))
        for i, j, lag in np.argwhere(before != after):
            assert (lag, after[i, j, lag]) == (0, NONE)
            assert nx.has_path(network, i, j) and nx.has_path(network, j, i)


@rules
@given(votes=elections())
def test_both_sides_of_a_pair_agree_alone_or_in_a_stack(rule, votes):
    graph = RULES[rule](votes)
    assert graph.dtype == np.uint8
    assert np.array_equal(graph[..., 0], MIRRORED[graph[..., 0].T])
    share = confidence(votes, graph)[..., 0]
    assert np.array_equal(share, share.T)
    other = votes[::-1, ::-1]
    assert np.array_equal(RULES[rule](np.stack([[other, votes]])), [[RULES[rule](other), graph]])


@rules
@given(votes=elections())
def test_a_lagged_link_always_points_forwards(rule, votes):
    headless = [not edge.endswith(">") for edge in EDGES[1 : votes.shape[-1]]]
    votes[:, :, 1, NONE] += votes[:, :, 1, 1:][..., headless].sum(axis=-1)
    votes[:, :, 1, 1:][..., headless] = 0
    assert {EDGES[code][-1:] for code in RULES[rule](votes)[..., 1].flat} <= {"", ">"}


@pytest.mark.parametrize("rule", ["majority", "adjacency"])
@given(votes=elections(), random=st.randoms())
def test_relabelling_the_variables_relabels_the_graph(rule, votes, random):
    order = np.ix_(*[random.sample(range(len(votes)), len(votes))] * 2)
    assert np.array_equal(RULES[rule](votes[order]), RULES[rule](votes)[order])


@given(elections())
def test_majoritys_confidence_is_the_highest_frequency(votes):
    found = confidence(votes, RULES["majority"](votes))
    assert np.array_equal(found, votes.max(axis=-1) / votes.sum(axis=-1))


def test_majority_gives_tigramites_graph():
    from tigramite.pcmci_base import PCMCIbase

    rng = np.random.default_rng(0)
    strings = np.array(EDGES)[rng.integers(PC_EDGES, size=(6, 12, 12, 2))]
    strings[..., 1][strings[..., 1] != ""] = "-->"  # the only lagged edge without hidden causes
    results = {"graph": strings, "val_matrix": np.zeros(strings.shape)}
    theirs = PCMCIbase.return_summary_results(results, conf_lev=0.9)["most_frequent_links"]
    votes = count_votes(from_strings(strings), PC_EDGES)
    assert np.array_equal(RULES["majority"](votes), from_strings(theirs))


def test_an_edge_that_has_no_count_is_refused_and_not_counted_for_the_next_link():
    graphs = np.zeros((1, 2, 2, 1), np.uint8)
    graphs[0, 0, 1] = PC_EDGES
    with pytest.raises(ValueError, match=f"edge code {PC_EDGES} "):
        count_votes(graphs, PC_EDGES)


@pytest.mark.parametrize("name", RULES)
def test_a_rules_record_says_what_it_does(name):
    rule = RULES[name]
    ring = ballot({(i, (i + 1) % 3, 0): {"-->": 7 + i} for i in range(3)})
    assert rule.acyclic == (not cycles(rule(ring)).any())
    assert rule.forces_direction == (verdict(name, {"o-o": 9, "-->": 1})[0] == "-->")
