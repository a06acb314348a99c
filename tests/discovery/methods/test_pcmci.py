"""Plain PCMCI. tests/discovery/test_parity.py compares it with tigramite on many more data sets."""

import numpy as np
from scipy.signal import lfilter
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.parcorr import ParCorr
from tigramite.pcmci import PCMCI

import bagsim


def test_it_is_run_pcmci_with_conditions_chosen_at_a_fifth():
    series = bagsim.random_model(variables=4, max_lag=2, seed=1).simulate(120)
    alphas = [0.001, 0.05, 0.5]
    ours = bagsim.discover(series, tau_max=2, method="pcmci", alpha=alphas, replicas=0).graph
    for alpha in alphas:
        search = PCMCI(DataFrame(series), ParCorr())
        theirs = search.run_pcmci(tau_max=2, pc_alpha=0.2, alpha_level=alpha)["graph"]
        np.testing.assert_array_equal(ours.sel(alpha=alpha), theirs)


def smooth_driver(seed):
    """A smooth series drives another at lags 3 to 5, so that each lag can stand in for the next."""
    shocks, noise = np.random.default_rng(seed).standard_normal((2, 400))
    driver = lfilter([0.2], [1, -1.9, 1.3, -0.33], shocks)
    driven = lfilter([0, 0, 0, -0.5, -0.4, -0.5], [1, -0.55], driver)
    return np.column_stack([driver, driven + lfilter([0.25], [1, -1.5, 0.6], noise)])[100:]


def test_bagged_it_finds_a_smooth_driver_that_pcmciplus_loses():
    def found(method):
        options = {"tau_max": 5, "method": method, "replicas": 25, "workers": 1}
        results = (bagsim.discover(smooth_driver(seed), **options) for seed in range(40))
        return np.array([result.graph.values[0, 1, 3] == "-->" for result in results])

    plain, plus = found("pcmci"), found("pcmciplus")
    assert plain.sum() >= 36
    assert (plain & ~plus).sum() >= 3
