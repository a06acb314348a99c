import numpy as np
import pytest

from bagsim.discovery.knowledge import Assumptions, assumptions
from bagsim.errors import InputError
from bagsim.graph import to_strings


def changes(names="ABC", **links):
    """The links whose starting edge differs from no knowledge, and the required ones."""
    known = assumptions(list(names), 2, **links)
    changed = np.argwhere(known.start != Assumptions.none(known.start.shape).start).tolist()
    edges = {tuple(at): to_strings(known.start)[tuple(at)] for at in changed}
    return edges, set(map(tuple, np.argwhere(known.required).tolist()))


def test_no_links_give_no_assumptions():
    assert assumptions(["A", "B"], 2, (), []) is None


@pytest.mark.parametrize(
    "link", ["A->B@1", ["A-->B@1"], [" A -> B @ 1 "], ("A", "B", 1), [["A", "B", np.int64(1)]]]
)
def test_every_spelling_forbids_the_same_lagged_link(link):
    assert changes(forbid=link) == ({(0, 1, 1): ""}, set())


@pytest.mark.parametrize("link", ["A->B", ("A", "B", None)])
def test_a_link_forbidden_at_every_lag_leaves_its_reverse_possible(link):
    edges = {(0, 1, 0): "<--", (1, 0, 0): "-->", (0, 1, 1): "", (0, 1, 2): ""}
    assert changes(forbid=link) == (edges, set())


@pytest.mark.parametrize("links", [["A-B@0"], ["A->B@0", "B->A@0"]])
def test_a_pair_forbidden_both_ways_is_absent(links):
    assert changes(forbid=links) == ({(0, 1, 0): "", (1, 0, 0): ""}, set())


def test_own_lags_can_be_forbidden():
    assert changes(forbid="C->C") == ({(2, 2, 1): "", (2, 2, 2): ""}, set())


def test_a_required_lagged_link_holds_one_way_only():
    assert changes(require="B->A@2") == ({}, {(1, 0, 2)})


def test_a_required_pair_is_left_unoriented():
    assert changes(require="A-B@0") == ({}, {(0, 1, 0), (1, 0, 0)})


@pytest.mark.parametrize("links", [{"require": "A->B@0"}, {"require": "A-B@0", "forbid": "B->A@0"}])
def test_a_required_arrow_at_lag_0_stands_on_both_sides(links):
    assert changes(**links) == ({(0, 1, 0): "-->", (1, 0, 0): "<--"}, {(0, 1, 0), (1, 0, 0)})


def test_names_may_hold_the_signs_of_the_notation():
    names = ["sea-ice", "wind@850", "気温"]
    assert changes(names, forbid="sea-ice->wind@850@1")[0] == {(0, 1, 1): ""}
    assert changes(names, forbid="wind@850->wind@850")[0] == {(1, 1, 1): "", (1, 1, 2): ""}
    assert changes(names, require="気温-sea-ice@0")[1] == {(0, 2, 0), (2, 0, 0)}


def test_text_with_two_readings_is_refused():
    with pytest.raises(InputError, match="several ways"):
        changes(["a", "a-b", "b-c", "c"], forbid="a-b-c")


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match=r"'sea-ize'.*Did you mean 'sea-ice'"):
        changes(["sea-ice", "wind"], forbid="wind->sea-ize@1")


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ({"forbid": "A"}, "Cannot read"),
        ({"forbid": "A-"}, "Cannot read"),
        ({"forbid": [("A", "B")]}, "Cannot read"),
        ({"forbid": [("A", "B", 1.5)]}, "Cannot read"),
        ({"forbid": [("A", "D", 1)]}, "Unknown variable 'D'"),
        ({"forbid": "A->B@3"}, "tau_max = 2"),
        ({"forbid": "A->B@-1"}, "lags run from 0"),
        ({"require": "A->A@0"}, "to itself"),
        ({"require": "A->B"}, "needs a lag"),
        ({"require": "A-B@1"}, "needs an arrow"),
        ({"require": "A->B@1", "forbid": "A->B"}, "also forbidden"),
        ({"require": "A-B@0", "forbid": "B-A"}, "also forbidden"),
        ({"require": ["A->B@0", "B->A@0"]}, "reverse is required"),
        ({"require": ["A->B@0", "B->C@0", "C->A@0"]}, "cycle at lag 0: A->B, B->C, C->A"),
        ({"require": ["A->B@0", "B->C@0"], "forbid": "A->C"}, "cycle at lag 0"),
    ],
)
def test_links_that_cannot_hold_are_refused_with_the_cause(links, message):
    with pytest.raises(InputError, match=message):
        changes(**links)
