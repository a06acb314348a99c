"""A plug-in or generator that crashes or hangs fails only its cell. The processes are real."""

import os
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

import bagsim
from bagsim import BagsimError, BagsimWarning, isolation
from bagsim.study.experiment import Experiment
from bagsim.study.running.recheck import difference
from bagsim.study.store import Store

FAULTS = """
import ctypes, os, pathlib, subprocess, sys, time
from bagsim import isolation

def fail(how):
    isolation.begin_run(how)
    if how == "segfault": ctypes.string_at(0)
    if how == "kill": os.kill(os.getpid(), 9)
    if how == "exit": os._exit(3)
    if how == "hang": time.sleep(600)
    if how == "raise": raise KeyError(sys.stdin)  # which cannot be pickled
    if how == "kill once" and not os.path.exists("killed"):
        pathlib.Path("killed").touch()
        os.kill(os.getpid(), 9)
    return os.getpid()

def stuck():
    other = subprocess.Popen(["sleep", "600"])
    print(os.getpid(), other.pid)
    ctypes.PyDLL(None).sleep(600)  # holds the GIL
"""
STUDY = """
import ctypes, os, time
import numpy as np

def generator(model_seed, sample_seed, length):
    series = np.random.default_rng(sample_seed).standard_normal((length, 2))
    series[:, 0] += 100 * (model_seed % 4)  # so that a method knows the model
    if model_seed % 4 == 1: ctypes.string_at(0)
    return series, np.tile(["", "-->"], (2, 2, 1))

def method(windows, alpha):
    if os.path.exists("broken") or (alpha == 0.1 and 150 < windows[0, 0, 0] < 250):
        ctypes.string_at(0)
    return np.tile(["", "-->"], (2, 2, 1))

def hangs(windows, alpha):
    time.sleep(600 * (alpha == 0.1))
    return np.tile(["", "-->"], (2, 2, 1))

def test(x, y, conditions):
    os.abort()

def slow_at_first(windows, alpha):
    clock.append(1000 * (not clock))
    return np.tile(["", "-->"], (2, 2, 1))

clock, real = [], time.perf_counter
time.perf_counter = lambda: real() + sum(clock)
"""
SERIES = np.random.default_rng(0).standard_normal((60, 2))


@pytest.fixture(autouse=True)
def faults(tmp_path, monkeypatch):
    (tmp_path / "faults.py").write_text(FAULTS)
    (tmp_path / "study.py").write_text(STUDY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(time, "perf_counter", time.perf_counter)  # study.py replaces it
    yield __import__("faults")
    isolation.close()
    for module in ("faults", "study"):
        sys.modules.pop(module, None)


def tables(method, models=1, **discovery):
    discovery = {"method": method, "tau_max": 1, "alpha": [0.01, 0.1, 0.2]} | discovery
    model = {"variables": 2, "max_lag": 1, "length": 40}
    return {"models": models, "model": model, "discovery": discovery, "bagging": {"replicas": 2}}


@pytest.mark.parametrize(
    ("how", "named"),
    [("segfault", "SIGSEGV"), ("kill", "SIGKILL.*memory"), ("exit", "status 3"), ("hang", "0.2 s")],
)
def test_the_end_of_a_child_is_an_error_with_the_reason(faults, how, named):
    with pytest.raises(isolation.RunEnded, match=f"^It .*{named}") as caught:
        isolation.call("It", faults.fail, how, timeout=0.2 if how == "hang" else None)
    assert caught.value.run == how


def test_one_child_serves_many_calls_and_outlasts_an_exception(faults):
    child = isolation.call("It", faults.fail, "kill once")
    with pytest.raises(RuntimeError, match="KeyError") as caught:
        isolation.call("It", faults.fail, "raise")
    assert caught.traceback[-1].name == "fail"
    assert isolation.call("It", faults.fail, "") == child != os.getpid()
    isolation.close()
    assert not psutil.pid_exists(child)


def test_a_stuck_child_and_what_it_started_end_with_a_killed_parent():
    code = "import faults; faults.isolation.call('It', faults.stuck)"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as parent:
        left = [psutil.Process(int(pid)) for pid in parent.stderr.readline().split()]
        parent.kill()
        assert parent.communicate(timeout=60)[1] == b""  # returns when no process holds the pipe
    assert len(left) == 2


def test_only_the_alpha_that_hangs_fails():
    setting = Experiment.surveyed(tables("study:hangs", timeout=0.5)).settings[0]
    findings = setting.analyse(setting.sample(0), [0, 1, 2], range(2))
    assert findings.failures.keys() == {1}
    assert "'study:hangs'" in str(findings.failures[1])
    assert findings.totals.votes[:, 0, 1, 1, 1:].sum(axis=1).tolist() == [2, 0, 2]


def test_run_time_leaves_out_the_first_call():
    setting = Experiment.surveyed(tables("study:slow_at_first")).settings[0]
    assert 0 < setting.analyse(setting.sample(0), [0, 1]).base.seconds.max() < 500


def test_with_a_timeout_discover_outlasts_a_test_that_crashes():
    before = psutil.Process().children()
    with pytest.raises(BagsimError, match=r"'study:test' crashed with SIGABRT"):
        bagsim.discover(SERIES, tau_max=1, test="study:test", timeout=60)
    assert psutil.Process().children() == before


def test_a_timeout_stops_a_built_in_method_at_the_alpha_that_passes_it():
    # At the second α no link is ever removed, so the search would try some 2^58 subsets a link.
    dense = tables("pc", tau_max=1, alpha=[1e-6, 1 - 1e-12], timeout=1, max_tests=10**15)
    dense["model"] |= {"variables": 30, "length": 400}
    setting = Experiment.surveyed(dense).settings[0]
    dense["discovery"].pop("timeout")
    unlimited = Experiment.surveyed(dense).settings[0]
    expected = unlimited.analyse(sample := setting.sample(0), [0]).base_graphs[0]
    findings = setting.analyse(sample, [0, 1])
    assert findings.failures.keys() == {1}
    assert isinstance(findings.failures[1], isolation.TimedOut)
    np.testing.assert_array_equal(findings.base_graphs[0], expected)


@pytest.mark.slow
def test_a_run_ends_with_only_the_crashed_cells_failed(tmp_path):
    experiment = tables("study:method", models=12)
    experiment["model"] = {"generator": "study:generator", "length": 40}
    with pytest.warns(BagsimWarning, match="cells failed"):
        summary = bagsim.run(experiment, "store", workers=1)
    store = Store.open("store")
    seeds = map(store.experiment.settings[0].source.seeds, range(12))
    kinds = [(int(one.of_model().generate_state(1)[0]) >> 1) % 4 for one in seeds]
    unmade, crashed = kinds.count(1), kinds.count(2)
    assert unmade and crashed
    for replicas in (0, 2):
        failed = summary.failed.sel(replicas=replicas).values.ravel().tolist()
        assert failed == [unmade, unmade + crashed, unmade]
    assert all("SIGSEGV" in failure for failure in store.failures())
    (tmp_path / "broken").touch()
    assert "now fails: The plug-in 'study:method' crashed" in difference(store)
