import socket
import sys
from types import SimpleNamespace

import pytest
from distributed import LocalCluster

from bagsim.cluster.existing import scheduler_workers
from bagsim.errors import InputError


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as cluster:
        yield cluster


def test_a_running_scheduler_is_used_and_left_running(cluster):
    for _ in range(2):
        with scheduler_workers(cluster.scheduler_address) as workers:
            assert workers.client.scheduler_info()["id"] == cluster.scheduler.id


def test_a_lack_of_workers_is_said_once(cluster, caplog):
    with scheduler_workers(cluster.scheduler_address) as workers:
        workers.maintain(1)
        workers.maintain(1)
    assert caplog.text.count("has no workers") == 1


@pytest.mark.slow
def test_a_scheduler_that_goes_away_ends_the_run_with_one_message(cluster, trapped, experiment):
    driver = trapped("run", experiment, "-o", "store", "--scheduler", cluster.scheduler_address)
    driver.until(lambda: cluster.scheduler.tasks)
    cluster.close()
    assert driver.finish() == 1
    assert "The scheduler is gone" in driver.err
    assert "Traceback" not in driver.err


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("bagsim.cluster.existing.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"answers at {address}"), scheduler_workers(address):
            pass


@pytest.mark.parametrize(
    ("module", "has"), [(None, "no bagsim"), (SimpleNamespace(__version__="0.0"), "bagsim 0.0")]
)
def test_a_scheduler_without_this_bagsim_is_refused(cluster, monkeypatch, module, has):
    address = cluster.scheduler_address
    with monkeypatch.context() as changed:
        changed.setitem(sys.modules, "bagsim", module)  # the scheduler runs in this process
        with pytest.raises(InputError, match=f"scheduler has {has},"), scheduler_workers(address):
            pass


def test_a_worker_without_bagsim_is_named(cluster, python, tmp_path):
    (tmp_path / "bagsim.py").write_text("raise ModuleNotFoundError")
    address, loopback = cluster.scheduler_address, "127.0.0.1"
    worker = python(
        *("-m", "distributed.cli.dask_worker", address, "--no-nanny", "--host", loopback),
        *("--no-dashboard", "--dashboard-address", f"{loopback}:0"),
    )
    worker.until(lambda: cluster.scheduler.running)
    with pytest.raises(InputError, match=r"worker at .* no bagsim"), scheduler_workers(address):
        pass
