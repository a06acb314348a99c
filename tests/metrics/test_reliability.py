import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagsim.metrics import reliability

seeds = st.integers(0, 2**32 - 1)

# Five links, of which 0, 2, 2, 18 and 20 replicas in 20 found each. The last three are true.
WORKED = reliability.level_tallies(
    np.array([0, 2, 2, 18, 20]), np.array(20), np.array([0, 0, 1, 1, 1], bool)
)


def random_links(seed):
    rng = np.random.default_rng(seed)
    found = rng.integers(0, 26, (3, 40))
    return found, rng.random(found.shape) < found / 30


def test_brier_score_and_calibration_error_of_a_worked_case():
    assert WORKED["squared_error"].sum() == pytest.approx(0.01 + 0.81 + 0.01)
    bins = (reliability.binned(WORKED[name]) for name in ("count", "true", "share"))
    assert reliability.expected_calibration_error(*bins) == pytest.approx((0.8 + 0.1) / 5)


def test_a_share_on_a_border_is_in_the_upper_bin_and_one_is_in_the_last():
    assert reliability.binned(WORKED["count"]).tolist() == [1, 2, 0, 0, 0, 0, 0, 0, 0, 2]


def test_ranking_counts_true_links_that_no_replica_could_find():
    recall, precision, area = reliability.ranking(WORKED["count"], WORKED["true"], np.array(4))
    assert recall[[0, 10, 90, 100]].tolist() == [3 / 4, 3 / 4, 2 / 4, 1 / 4]
    assert precision[[0, 10, 90, 100]].tolist() == [3 / 5, 3 / 4, 1, 1]
    assert area == pytest.approx(2 / 4 + 1 / 4 * 3 / 4)


def test_recalibration_pools_violators_and_fills_unseen_levels_from_below():
    fitted = reliability.recalibration(np.array([0, 4, 1, 0, 3, 2]), np.array([0, 1, 1, 0, 1, 2]))
    assert fitted.tolist() == [0.25, 0.25, 0.5, 0.5, 0.5, 1]


def test_a_row_without_links_has_no_recalibration():
    fitted = reliability.recalibration(np.array([[0, 0], [2, 2]]), np.array([[0, 0], [0, 1]]))
    np.testing.assert_equal(fitted, [[np.nan, np.nan], [0, 0.5]])


@given(seeds)
def test_recalibration_of_many_rows_is_scikit_learns_of_each(seed):
    from sklearn.isotonic import IsotonicRegression

    found, true = random_links(seed)
    tallies = reliability.level_tallies(found, np.array(25), true)
    fitted = reliability.recalibration(tallies["count"], tallies["true"])
    brier, _ = reliability.recalibrated_errors(fitted, tallies["count"], tallies["true"])
    for row in range(len(found)):
        expected = IsotonicRegression().fit_transform(found[row], true[row].astype(float))
        assert fitted[row, 4 * found[row]] == pytest.approx(expected, abs=1e-8)
        assert brier[row] == pytest.approx(np.mean((expected - true[row]) ** 2))


def test_recalibrated_errors_bin_links_by_their_new_probability():
    probability, count, true = np.array([[0.2, 0.25, 1], [5, 4, 1], [2, 0, 0]])
    brier, ece = reliability.recalibrated_errors(probability, count, true)
    assert brier == pytest.approx((2 * 0.8**2 + 3 * 0.2**2 + 4 * 0.25**2 + 1) / 10)
    assert ece == pytest.approx(1 / 10)  # the first two levels share a bin, where they cancel
