import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import bagsim
from bagsim.analysis import replicas, tallies
from bagsim.analysis.analyse import analyse
from bagsim.analysis.draws import replica_seeds
from bagsim.analysis.replicas import Execution, Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method
from bagsim.discovery.memory import fitting_workers, worker_bytes

SPEC = Spec(tau_max=2, alpha=(0.01, 0.2), replicas=60)


@pytest.fixture(scope="module")
def sample():
    series = bagsim.random_model(variables=4, autocorrelation=0.6, seed=0).simulate(100)
    return Sample(Windows.of(series, 2), tuple("abcd"), np.random.SeedSequence(0))


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("workers", [None, 1, 2, 7])
def test_votes_are_the_replicas_graphs_counted_one_by_one(sample, workers, monkeypatch):
    engine = new_engine(Method(), sample.windows, np.zeros(1, bool))
    expected = np.zeros((2, 4, 4, 3, 5), int)
    for seed in replica_seeds(sample.seed, range(60))[:, None]:
        graphs = engine(SPEC.draw(96).weights(seed), SPEC.alphas, seed).graphs[0]
        expected += graphs[..., None] == np.arange(5)
    monkeypatch.setattr(replicas, "TASK_SECONDS", 0.002)
    monkeypatch.setattr(replicas, "BATCH_BYTES", 2000)
    assert np.array_equal(analyse(sample, SPEC, Execution(workers)).totals.votes, expected)


def test_the_whole_result_is_the_same_on_any_number_of_threads(sample):
    one, five = (
        bagsim.discover(sample.windows.series, tau_max=2, replicas=1500, workers=workers)
        for workers in (1, 5)
    )
    xr.testing.assert_identical(one, five)


@pytest.mark.slow
def test_processes_give_the_votes_of_one(sample, monkeypatch):
    monkeypatch.setattr(replicas, "WORTH_PROCESSES", 0)
    spec = replace(SPEC, engine="tigramite", alpha=0.01, replicas=6)
    one, two = (analyse(sample, spec, Execution(workers)).totals.votes for workers in (1, 2))
    assert np.array_equal(one, two)


@given(st.integers(0, 5000), st.integers(1, 64), st.floats(0, 10))
def test_tasks_hold_each_replica_once(count, workers, seconds):
    tasks = replicas._tasks(range(count), workers, seconds)
    assert [replica for task in tasks for replica in task] == list(range(count))


def test_progress_rises_to_the_total(sample, monkeypatch):
    monkeypatch.setattr(replicas, "TASK_SECONDS", 1e-9)
    heard = []
    analyse(sample, SPEC, Execution(2, lambda *state: heard.append(state)))
    assert heard == [(done, 60) for done in range(61)]


def test_memory_does_not_grow_with_the_replicas(sample, monkeypatch):
    monkeypatch.setattr(replicas, "BATCH_BYTES", 100_000)
    count_votes = tallies.count_votes

    def count_and_forget(*arguments):
        """Each kernel call leaves names in Python's cache of attributes, which holds 4096."""
        sys._clear_type_cache()
        return count_votes(*arguments)

    monkeypatch.setattr(tallies, "count_votes", count_and_forget)

    def peak(replicas):
        data = sample.windows.series
        return peak_bytes(lambda: bagsim.discover(data, tau_max=2, replicas=replicas, workers=1))

    peak(1000)  # loads all that many replicas need
    assert peak(20_000) < 1.1 * peak(1000)


@pytest.mark.parametrize(("method", "tau_max"), [("pcmciplus", 10), ("pc", 1)])
def test_the_estimate_of_memory_is_near_what_a_search_takes(sample, method, tau_max):
    windows = Windows.of(np.random.default_rng(0).normal(size=(400, 30)), tau_max)
    sample = sample._replace(windows=windows, names=())
    spec = Spec(tau_max=tau_max, method=method, alpha=1e-4, replicas=1)
    analyse(sample, spec, Execution(1))
    estimate = worker_bytes(Method(method), windows.graph_shape, len(windows), 1)
    assert 0.5 < estimate / peak_bytes(lambda: analyse(sample, spec, Execution(1))) < 2


def test_only_as_many_workers_start_as_fit(monkeypatch):
    size = Method(), (50, 50, 11), 1000, 1
    monkeypatch.setattr("bagsim.discovery.memory.memory_limit", lambda: 3 * worker_bytes(*size))
    assert [fitting_workers(*size, wanted) for wanted in (2, 8)] == [2, 3]
