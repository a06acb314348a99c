import os
import subprocess
import sys

import numpy as np
import pytest

from bagsim.errors import InputError
from bagsim.study.running.prepare import locked_store, prepare_store
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import lock
from bagsim.study.summary.stored import has_summary, write_summary

HOLDER = """
import pathlib, sys
from bagsim.study.store.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def test_raising_models_runs_only_the_new_ones_and_equals_a_fresh_run(
    small, new_store, contents, expected
):
    def seconds(store):
        return next(store.blocks(store.experiment.settings[0])).seconds[0]

    pilot = new_store(small("models=1"))  # tiles have room for two
    write_summary(pilot)
    before = seconds(pilot)
    store = prepare_store(small(), pilot.path)
    assert not has_summary(store)
    assert contents(store.path)["done"].all(axis=(1, 2, 3)).tolist() == [True, False, False]
    for tile in store.pending():
        compute_tile(store, tile)
    np.testing.assert_equal(contents(store.path), expected)
    np.testing.assert_array_equal(seconds(store), before)  # a second run would be timed anew


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["models=2"], "models is 3 there and 2 here"),
        (["models=9", "seed=1"], "experiment: seed is 3 there and 1 here. "),
        (["discovery.max_tests=9"], "discovery.max_tests is null there and 9 here"),
        (
            ["model.length=61", "bagging.replicas=2,9"],
            "model.length is 60 there and 61 here; bagging.replicas is [2, 5] there and [2, 9]",
        ),
    ],
)
def test_any_other_change_is_refused_by_its_keys(small, new_store, snapshot, changes, message):
    path = new_store(small(), filled=False).path
    before = snapshot(path)
    with pytest.raises(InputError) as refusal:
        prepare_store(small(*changes), path)
    assert message in str(refusal.value)
    assert snapshot(path) == before


def test_another_spelling_of_the_same_experiment_resumes(small, new_store):
    path = new_store(small()).path
    respelled = small("discovery.alpha=0.3,0.01", "bagging.replicas=5,0,2", "model.observed=1")
    assert prepare_store(respelled, path).pending() == []


@pytest.mark.parametrize("file", ["out", "out/notes.txt", "out/run/notes.txt", "out/zarr.json"])
def test_a_path_that_holds_something_else_is_left_alone(small, tmp_path, snapshot, file):
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("{}")
    with pytest.raises(InputError, match=r"holds something else|is not the store"):
        prepare_store(small(), tmp_path / "out")
    assert snapshot(tmp_path) == {tmp_path / file: b"{}"}


@pytest.mark.filterwarnings("ignore:The store will hold")
def test_more_tiles_than_a_driver_can_list_are_refused(small, tmp_path):
    with pytest.raises(InputError, match="one driver takes up to"):
        prepare_store(small(f"models={10**15}"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_live_driver_holds_the_store_and_a_killed_one_does_not(small, new_store):
    store = new_store(small(), filled=False)
    command = [sys.executable, "-c", HOLDER, store.path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert store.status().state == "running"
        with pytest.raises(InputError, match=f"in use by another driver .process {other.pid} "):
            prepare_store(small(), store.path)
        other.kill()
    assert store.status().state == "stopped"
    with locked_store(small(), store.path):
        assert lock.live_driver(store.path)["pid"] == os.getpid()
