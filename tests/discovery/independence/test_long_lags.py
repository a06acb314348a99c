"""Covariances beyond tau_max, taken one at a time, give the graphs of the whole Gram matrix."""

import numpy as np
import pytest

from bagsim import random_model
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_sparse_runs_equal_those_on_the_whole_matrix(monkeypatch, seed, gaps):
    series = random_model(variables=9, seed=seed).simulate(260, seed)
    times = np.arange(10, 260)
    if gaps:
        series[100:103], series[200:] = np.nan, 1e200
        times = times[((times < 100) | (times > 112)) & (times < 200)]
    windows, seeds = Windows(series, times, 5), np.arange(40, dtype=np.uint64)
    weights = Spec(tau_max=0).draw(len(windows)).weights(seeds)

    def graphs(sparse):  # at the highest α a sparse run spends its allowance half-way
        monkeypatch.setattr("bagsim.discovery.methods.pcmciplus.SPARSE", sparse)
        engine = new_engine(Method(), windows, np.zeros(1, bool))
        return engine(weights, [0.001, 0.2, 0.02], seeds).graphs

    np.testing.assert_array_equal(graphs(1), graphs(0))
