import numpy as np
import pytest

from bagsim.edges import BACKWARD, FORWARD, NONE, PC_EDGES
from bagsim.metrics import reliability


def reference(*edges):
    return reliability.reference(np.array(edges), PC_EDGES)


def test_the_reference_is_the_frequency_of_the_most_frequent_edge():
    found = reference(FORWARD, FORWARD, FORWARD, NONE, BACKWARD)
    assert found.frequency == 0.6
    assert found.error == pytest.approx((0.6 * 0.4 / 5) ** 0.5)
    assert found.existing


def test_a_link_is_absent_if_no_single_edge_beats_none():
    assert not reference(NONE, FORWARD).existing
    assert not reference(NONE, NONE, NONE, FORWARD, FORWARD, BACKWARD, BACKWARD).existing


def test_same_edge_confidence_follows_the_reference_whichever_edge_won():
    votes = np.array([7, 2, 1, 0, 0])
    follow = reliability.same_edge_confidence
    assert follow(votes, reference(FORWARD, FORWARD, NONE).winners) == 0.2
    assert follow(votes, reference(FORWARD, BACKWARD).winners) == pytest.approx(0.15)


@pytest.mark.parametrize(("gap", "crosses"), [(0.07, True), (-0.07, True), (0.071, False)])
def test_crossing_measures_the_distance_at_right_angles_to_the_diagonal(gap, crosses):
    # Error bars of 0.03 and 0.04 reach 0.05, which is a vertical gap of 0.0707.
    assert reliability.crosses_diagonal(0.5, 0.5 + gap, 0.03, 0.04) == crosses


def test_table_1_counts_each_lag_0_pair_twice_among_all_links():
    totals = reliability.table_weights(3, 2).sum(axis=(1, 2, 3))
    assert dict(zip(reliability.CALIBRATION_CLASSES, totals, strict=True)) == {
        "all": 24,
        "lagged": 12,
        "auto": 6,
        "contemporaneous": 3,
        "any_lag": 18,
    }
