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
