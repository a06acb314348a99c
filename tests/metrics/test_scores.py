import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagsim.edges import EDGES
from bagsim.graph import LINK_CLASSES, MIRRORED
from bagsim.metrics.scores import adjacency_counts, orientation_counts, scores

seeds = st.integers(0, 2**32 - 1)


def graph(variables, tau_max, links):
    coded = np.zeros((variables, variables, tau_max + 1), np.uint8)
    for (cause, effect, lag), edge in links.items():
        coded[cause, effect, lag] = EDGES.index(edge)
        if lag == 0:
            coded[effect, cause, 0] = MIRRORED[EDGES.index(edge)]
    return coded


def random_graph(rng, variables, tau_max):
    links = {
        (cause, effect, lag): rng.choice(EDGES[1:])
        for cause, effect, lag in np.ndindex(variables, variables, tau_max + 1)
        if (lag or cause < effect) and rng.random() < 0.4
    }
    return graph(variables, tau_max, links)


def counts(found, truth):
    return adjacency_counts(found, truth) | orientation_counts(found, truth)


def by_class(values):
    return dict(zip(LINK_CLASSES, values.tolist(), strict=True))


TRUTH = graph(3, 2, dict.fromkeys([(0, 0, 1), (1, 1, 1), (0, 1, 2), (0, 1, 0), (1, 2, 0)], "-->"))
FOUND = graph(
    3,
    2,
    {(0, 0, 1): "-->", (0, 1, 2): "-->", (2, 0, 1): "-->", (2, 1, 1): "-->"}
    | {(0, 1, 0): "-->", (1, 2, 0): "o-o", (0, 2, 0): "x-x"},
)


@pytest.mark.parametrize(
    ("score", "every", "lagged", "auto", "contemporaneous"),
    [
        ("precision", 4 / 7, 1 / 3, 1, 2 / 3),
        ("recall", 4 / 5, 1, 1 / 2, 1),
        ("f1", 2 / 3, 1 / 2, 2 / 3, 4 / 5),
        ("fpr", 3 / 16, 2 / 11, 0, 1),
    ],
)
def test_adjacency_scores_of_a_worked_case(score, every, lagged, auto, contemporaneous):
    expected = {"all": every, "lagged": lagged, "auto": auto, "contemporaneous": contemporaneous}
    assert by_class(scores(counts(FOUND, TRUTH))[score]) == pytest.approx(expected)


def test_orientation_scores_of_a_worked_case():
    scored = scores(counts(FOUND, TRUTH))
    assert scored["orientation_precision"] == pytest.approx(2 / 6)
    assert scored["orientation_recall"] == pytest.approx(2 / 4)
    assert scored["conflicts"] == pytest.approx(2 / 6)


@pytest.mark.parametrize(
    ("found", "true", "matching", "conflicting"),
    [
        ("-->", "<--", 0, 0),
        ("o-o", "-->", 0, 0),
        ("o-o", "o-o", 2, 0),
        ("o->", "-->", 1, 0),
        ("o->", "o-o", 1, 0),
        ("o->", "<-o", 0, 0),
        ("<->", "<-o", 1, 0),
        ("<->", "<->", 2, 0),
        ("x->", "<->", 1, 1),
        ("o-x", "o->", 1, 1),
        ("x-x", "-->", 0, 2),
        ("-->", "", 0, 0),
    ],
)
def test_each_end_mark_of_a_pag_edge_is_scored(found, true, matching, conflicting):
    marks = orientation_counts(graph(2, 0, {(0, 1, 0): found}), graph(2, 0, {(0, 1, 0): true}))
    assert (marks["matching_marks"], marks["conflicting_marks"]) == (matching, conflicting)
    assert (marks["found_marks"], marks["true_marks"]) == (2, 2 * bool(true))


def test_a_true_link_beyond_tau_max_is_missed_and_is_no_chance_of_a_false_alarm():
    truth = graph(2, 3, {(0, 1, 1): "-->", (1, 0, 3): "-->"})
    scored = scores(counts(graph(2, 1, {(0, 1, 1): "-->", (1, 0, 1): "-->"}), truth))
    assert by_class(scored["recall"])["lagged"] == 1 / 2
    assert by_class(scored["fpr"])["lagged"] == 1


def test_zero_over_zero_is_nan():
    scored = scores(counts(graph(3, 2, {}), TRUTH))
    assert np.isnan(scored["precision"]).all()
    assert np.isnan(scored["orientation_precision"])
    assert not scored["recall"].any()
    assert not scored["f1"].any()


@given(seeds, st.integers(2, 6), st.integers(0, 3))
def test_relabelling_the_variables_changes_no_count(seed, variables, tau_max):
    rng = np.random.default_rng(seed)
    found, truth = random_graph(rng, variables, tau_max), random_graph(rng, variables, tau_max + 1)
    order = rng.permutation(variables)
    relabelled = counts(found[np.ix_(order, order)], truth[np.ix_(order, order)])
    np.testing.assert_equal(relabelled, counts(found, truth))


@given(seeds)
def test_swapping_graph_and_truth_swaps_precision_and_recall(seed):
    rng = np.random.default_rng(seed)
    one, other = random_graph(rng, 4, 2), random_graph(rng, 4, 2)
    forward, backward = scores(counts(one, other)), scores(counts(other, one))
    for kind in ("", "orientation_"):
        np.testing.assert_equal(forward[f"{kind}precision"], backward[f"{kind}recall"])


@given(seeds)
def test_the_three_classes_add_up_to_all_links(seed):
    rng = np.random.default_rng(seed)
    for count in adjacency_counts(random_graph(rng, 4, 2), random_graph(rng, 4, 3)).values():
        assert count[0] == count[1:].sum()
