import numpy as np
import pytest
from scipy import stats

from bagsim.metrics.comparison import paired_p_values


def test_a_pair_is_tested_on_the_models_that_both_have():
    values = np.random.default_rng(0).random((2, 12))
    values[0, :2] = values[1, -3:] = np.nan
    expected = stats.ttest_rel(*values[:, 2:-3]).pvalue
    assert paired_p_values(values)[[0, 1], [1, 0]] == pytest.approx(expected)


def test_equal_scores_do_not_differ_and_one_model_gives_no_test():
    assert paired_p_values(np.array([[1.0, 2], [1, 2]]))[0, 1] == 1
    assert np.isnan(paired_p_values(np.array([[1.0, np.nan], [3, 2]]))).all()


@pytest.mark.parametrize(("methods", "least"), [(2, 0.035), (6, 0.02)])
def test_among_equal_methods_the_best_seems_better_in_at_most_5_percent(methods, least):
    rng = np.random.default_rng(0)
    runs = rng.binomial(10, rng.random((2000, 1, 30)), (2000, methods, 30)) / 10
    false = [(paired_p_values(run)[run.mean(axis=1).argmax()] < 0.05).any() for run in runs]
    assert least < np.mean(false) < 0.065
