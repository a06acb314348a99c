"""Whole runs on real Dask workers, through `bagsim.run` and the command line."""

import errno
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim.cli import main
from bagsim.cluster.local import local_workers
from bagsim.errors import BagsimError, BagsimWarning, InputError
from bagsim.study.running.driver import ROUNDS, drive
from bagsim.study.running.tasks import ExperimentWork, task_arguments
from bagsim.study.store import Store
from bagsim.study.store.progress import Receipts
from bagsim.study.tiling.tiles import Cut

pytestmark = pytest.mark.xdist_group("driver")

FAILING_PLUGIN = """
import numpy as np

def method(windows, alpha):
    if alpha > 0.1:
        raise ArithmeticError("too dense for me")
    return np.full((3, 3, 2), "")
"""


@pytest.fixture(scope="module")
def client():
    with local_workers(2) as workers:
        yield workers.client


def start(*arguments, **environment):
    command = [sys.executable, "-m", "bagsim", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=os.environ | environment, text=True, **pipes)


def test_two_workers_fill_a_store_and_later_mend_only_what_is_damaged(
    small, client, contents, expected, snapshot, tmp_path, monkeypatch
):
    monkeypatch.setenv("BAGSIM_TILE_SECONDS", "1e-9")
    seen = []
    summary = bagsim.run(
        small().tables(), tmp_path, client=client, progress=lambda *n: seen.append(n)
    )
    np.testing.assert_equal(contents(tmp_path), expected)
    assert (seen[0], seen[-1]) == ((0, 39), (39, 39))
    with xr.open_zarr(tmp_path, group="summary", consolidated=False) as stored:
        xr.testing.assert_identical(stored.load(), summary)

    before = snapshot(tmp_path / "run/done/bagged")
    (tmp_path / "bagged/0/votes/c.2.0.4.1.0.0.0.0").write_bytes(b"")
    bagsim.run(tmp_path, tmp_path, client=client)
    np.testing.assert_equal(contents(tmp_path), expected)
    after = snapshot(tmp_path / "run/done/bagged")
    assert [path.name for path in before if before[path] != after[path]] == ["2.0.4.1"]


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_it_resumes(small, client, contents, expected, tmp_path):
    def fill_disk(room):
        def fsync(file, writes=iter(range(room))):  # noqa: B008
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        os.fsync = fsync

    def free_disk():
        os.fsync = __import__("posix").fsync

    client.run(fill_disk, 4)
    try:
        with pytest.raises(BagsimError, match=r"The disk that holds .* is full"):
            bagsim.run(small().tables(), tmp_path, client=client)
    finally:
        client.run(free_disk)
    assert Store.open(tmp_path).status().left
    bagsim.run(small().tables(), tmp_path, client=client)
    np.testing.assert_equal(contents(tmp_path), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "from 1 up"), ({"workers": 1, "client": object()}, "only one of")],
)
def test_bad_workers_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        bagsim.run("quickstart", tmp_path / "store", **options)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_a_plugin_that_raises_fails_its_cells_and_the_run_goes_on(small, tmp_path, monkeypatch):
    (tmp_path / "failing.py").write_text(FAILING_PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    tables = small("discovery.method=failing:method").tables()
    with pytest.warns(BagsimWarning, match="(?s)cells failed.*ArithmeticError: too dense for me"):
        summary = bagsim.run(tables, tmp_path / "store", workers=1)
    assert summary.failed.sel(replicas=5).values.tolist() == [0, 3]
    assert summary.models.sel(replicas=5).values.tolist() == [3, 0]


@pytest.mark.slow
def test_one_worker_killed_with_its_driver_and_resumed_gives_the_same_votes(
    small, new_store, contents, tmp_path
):
    experiment = small("models=60")
    store = new_store(experiment, filled=False)
    with start("run", store.path, "--workers=1") as driver:
        while driver.poll() is None and not store.receipts.names("bagged/0"):
            time.sleep(0.005)
        driver.kill()
    assert driver.returncode == -signal.SIGKILL
    assert 0 < store.status().done < store.tiles
    assert main(["run", str(store.path), "--workers=1"]) == 0
    np.testing.assert_equal(contents(store.path), contents(new_store(experiment).path))


@pytest.mark.slow
def test_quickstart_compiles_once_in_the_driver_and_shows_a_gain(tmp_path):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    driver = start("run", "quickstart", "-o", tmp_path / "store", "--workers=2", **cold)
    out, err = driver.communicate()
    assert driver.returncode == 0, err
    assert err.count("Compiling") == 1
    # numba's notes go to standard output, which for workers is the driver's standard error.
    assert "data saved" in out and "data saved" not in err

    summary = bagsim.open_results(tmp_path / "store").sel(links="all", replicas=[25, 100])
    assert (summary.pr_auc_gain > 2 * summary.pr_auc_gain_se).all()
    assert (summary.orientation_pr_auc_gain > 0).all()
    assert f"{summary.pr_auc_gain.sel(replicas=100).item():+.3f}" in out


def test_tiles_that_meet_a_broken_mount_are_run_elsewhere(
    small, client, contents, expected, tmp_path, caplog
):
    def break_mount():
        def fsync(file):
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

        os.fsync = fsync

    def mend():
        os.fsync = __import__("posix").fsync

    client.run(break_mount, workers=[min(client.nthreads())])
    try:
        bagsim.run(small().tables(), tmp_path, client=client)
    finally:
        client.run(mend)
    np.testing.assert_equal(contents(tmp_path), expected)
    assert "Stale file handle" in caplog.text and "is tried again" in caplog.text


@pytest.mark.parametrize("for_ever", [False, True])
def test_finished_tiles_that_the_driver_cannot_see_yet_are_waited_for(
    small, new_store, client, monkeypatch, caplog, for_ever
):
    """As on NFS, which remembers for a minute that a file was missing."""
    store, read, submitted = new_store(small(), filled=False), Receipts.read, []
    looks = itertools.count()
    monkeypatch.setattr("bagsim.study.running.driver.TICK", 0.01)
    monkeypatch.setattr("bagsim.study.running.driver.ABSENCE_SECONDS", 0.05 if for_ever else 600)
    monkeypatch.setattr(
        "bagsim.study.running.tasks.task_arguments",
        lambda *given: submitted.append(1) or task_arguments(*given),
    )
    monkeypatch.setattr(
        Receipts, "read", lambda *given: None if for_ever or next(looks) < 200 else read(*given)
    )
    with pytest.raises(BagsimError, match="cannot read back") if for_ever else nullcontext():
        drive(ExperimentWork(store), store.pending(), client, lambda left: None, lambda *_: None)
    assert len(submitted) == store.tiles * (ROUNDS if for_ever else 1)
    assert "8 finished tiles are not yet visible here" in caplog.text


def test_tiles_are_handed_out_while_the_upkeep_of_workers_blocks(small, new_store, client):
    store, finished, waits = new_store(small(), Cut(1), filled=False), threading.Event(), []

    def progress(done, total):
        if done == total:
            finished.set()

    drive(
        ExperimentWork(store),
        store.pending(),
        client,
        lambda _: waits.append(finished.wait(200)),
        progress,
    )
    assert waits and all(waits)
