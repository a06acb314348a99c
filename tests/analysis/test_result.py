import numpy as np
import pytest

import bagsim


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
@pytest.mark.parametrize("rule", ["adjacency", "shd"])
def test_confidence_is_the_share_of_the_rules_own_edge_even_where_another_has_more(rule):
    series = bagsim.random_model(variables=8, max_lag=1, autocorrelation=0.5).simulate(100)
    result = bagsim.discover(
        series, tau_max=1, alpha=[0.1, 0.3, 0.5], replicas=41, aggregation=rule
    )
    own = result.frequency.sel(edge=result.graph)
    is_plain = result.graph != "x-x"  # which may stand for a tie
    np.testing.assert_array_equal(result.confidence.where(is_plain), own.where(is_plain))
    assert (own < result.frequency.max("edge")).where(is_plain, False).any()


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_degenerate_runs_are_counted_at_every_alpha():
    series = np.random.default_rng(0).normal(size=(200, 3))
    series[1:, 1] = series[:-1, 0]  # explained exactly, in the sample and in each replica
    result = bagsim.discover(series, tau_max=1, alpha=[0.01, 0.05, 0.1], replicas=4)
    assert result.attrs["degenerate_runs"] == 3 * (1 + 4)
