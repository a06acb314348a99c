"""The test parcorr_wls: tigramite's in standard units, and as good in any other."""

import numpy as np
import pytest
from scipy.signal import lfilter
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr_wls import ParCorrWLS
from tigramite.pcmci import PCMCI

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.graph import to_strings

WEIGHTED = Method(test="parcorr_wls")
TRUE = [[0, 0, 1], [0, 1, 1], [1, 1, 1]]


def pair(seed):
    shocks = np.random.default_rng(seed).normal(size=(2, 300))
    cause = lfilter([1], [1, -0.5], shocks[0])
    return np.column_stack([cause, lfilter([1], [1, -0.5], 0.5 * np.roll(cause, 1) + shocks[1])])


@pytest.mark.parametrize("seed", range(3))
def test_near_standard_units_the_graph_is_tigramites(graphs, seed):
    series = 2 * pair(seed) + 1
    expected = PCMCI(DataFrame(series), ParCorrWLS()).run_pcmciplus(tau_max=2, pc_alpha=0.4)
    (graph,) = graphs(WEIGHTED, Windows.of(series, 2), [0.4])
    assert (to_strings(graph) == expected["graph"]).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("unit", "origin"), [(100, 0), ([1, 1e200], 0), (1, 300), (20, [5, 1e4])])
def test_other_units_and_origins_give_the_true_graph(graphs, seed, unit, origin):
    (graph,) = graphs(WEIGHTED, Windows.of(pair(seed) * unit + origin, 2), [0.001])
    assert np.argwhere(graph).tolist() == TRUE


@pytest.mark.filterwarnings("error")
def test_a_replica_in_which_a_column_never_moves_has_no_link_of_it(graphs):
    series = pair(0)
    series[:, 0] = 0.1 + (np.arange(300) == 150)
    windows = Windows.of(series, 1)
    weights = (np.abs(windows.times - 150) > 3).astype(np.int32)
    (graph,) = graphs(WEIGHTED, windows, [0.01], weights)
    assert np.argwhere(graph).tolist() == [[1, 1, 1]]
