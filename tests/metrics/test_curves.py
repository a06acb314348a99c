import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bagsim.metrics.scores import paper_pr_auc, pr_auc

seeds = st.integers(0, 2**32 - 1)
RECALL, PRECISION = np.array([0.2, 0.5, 0.6, 0.9]), np.array([0.9, 0.6, 0.7, 0.2])


def test_pr_auc_is_the_area_under_the_envelope_from_recall_zero():
    assert pr_auc(RECALL, PRECISION) == pytest.approx(0.2 * 0.9 + 0.4 * 0.7 + 0.3 * 0.2)


def test_a_missing_point_is_left_out_and_a_curve_without_points_is_nan():
    recall, precision = np.array([np.nan, 0.5, 0]), np.array([np.nan, 0.8, np.nan])
    assert pr_auc(recall, precision) == pytest.approx(0.4)
    assert np.isnan(pr_auc(recall[:1], precision[:1]))


@given(seeds)
def test_pr_auc_matches_a_sum_over_thin_strips_in_any_order(seed):
    rng = np.random.default_rng(seed)
    recall, precision = rng.integers(0, 21, 8) / 20, rng.random(8)
    strips = [precision[recall > at].max(initial=0) for at in np.arange(0.025, 1, 0.05)]
    assert pr_auc(recall, precision) == pytest.approx(np.mean(strips))


@given(seeds)
def test_another_point_never_lowers_pr_auc(seed):
    recall, precision = np.random.default_rng(seed).random((2, 6))
    assert pr_auc(recall, precision) >= pr_auc(recall[1:], precision[1:]) - 1e-12


def test_the_papers_area_is_a_trapezoid_between_two_recalls():
    expected = 0.2 * (0.8 + 0.6) / 2 + 0.1 * (0.6 + 0.7) / 2 + 0.15 * (0.7 + 0.45) / 2
    assert paper_pr_auc(RECALL, PRECISION, 0.3, 0.75) == pytest.approx(expected)


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.5), (0.3, 0.95), (0.6, 0.4), (np.nan, 0.5)])
def test_the_papers_area_is_nan_where_the_curve_does_not_span_the_range(low, high):
    assert np.isnan(paper_pr_auc(RECALL, PRECISION, low, high))


@given(seeds)
def test_the_papers_area_matches_numpys_interpolation(seed):
    rng = np.random.default_rng(seed)
    recall, precision = rng.random((2, 7))
    low, high = np.sort(rng.uniform(recall.min(), recall.max(), 2))
    at, order = np.linspace(low, high, 20_001), recall.argsort()
    expected = np.trapezoid(np.interp(at, recall[order], precision[order]), at)
    assert paper_pr_auc(recall, precision, low, high) == pytest.approx(expected, abs=1e-4)
