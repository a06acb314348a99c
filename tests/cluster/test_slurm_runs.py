"""Whole runs on SLURM. Each is disturbed while its workers are held in the middle of a tile."""

import re
import signal

import pytest

from bagsim.cli import main
from bagsim.study.store import Store

pytestmark = [pytest.mark.slurm, pytest.mark.slow]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def start(queue, trapped, experiment, store, assert_equals_local_run):
    def command(name, file):
        return trapped(name, experiment, "-o", store, "--cluster", file, gate=True)

    return command


@pytest.fixture
def assert_finished(queue, until, store, assert_equals_local_run):
    def check():
        assert queue.live() == []
        until(lambda: not queue.ids())
        assert_equals_local_run(store)

    return check


@pytest.mark.parametrize("count", [1, 2], ids=["one", "all"])
def test_cancelled_worker_jobs_are_replaced(
    start, cluster_file, gate, queue, until, assert_finished, count
):
    driver = start("run", cluster_file(jobs=2))
    driver.until(lambda: len(gate.held()) == 2)
    queue.cancel(*sorted(gate.held())[:count])
    driver.until(lambda: len(gate.held()) == 2 + count)
    assert len(queue.live()) == 2
    gate.open()
    assert driver.finish() == 0
    assert "Traceback" not in driver.err
    assert_finished()


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP], ids=["SIGTERM", "Ctrl-C", "log out"]
)
def test_an_interrupted_driver_cancels_its_jobs_and_resumes(
    start, cluster_file, gate, queue, until, assert_finished, number
):
    file = cluster_file(jobs=2)
    driver = start("run", file)
    driver.until(lambda: len(gate.held()) == 2)
    driver.signal_group(number)
    assert driver.finish() == 130
    assert "Traceback" not in driver.err
    assert queue.live() == []
    gate.open()
    assert start("run", file).finish() == 0
    assert_finished()


def test_a_resume_cancels_the_jobs_that_a_killed_driver_left(
    start, cluster_file, gate, queue, until, assert_finished
):
    # Jobs of one name run one at a time, so two have to wait.
    driver = start("run", cluster_file(jobs=3, job_extra_directives=["--dependency=singleton"]))
    driver.until(lambda: gate.held() and len(queue.ids()) == 3)
    second, third = queue.ids(state="PENDING")
    queue.run("scontrol", "hold", f"{second},{third}")
    driver.kill()
    driver.finish()
    assert {second, third} <= set(queue.live())
    gate.open()
    resumed = start("run", cluster_file())
    assert resumed.finish() == 0
    assert "an earlier run left behind" in resumed.err
    assert_finished()


def test_a_submitted_driver_carries_on_past_its_time_limit(
    start, cluster_file, gate, queue, until, store, assert_finished
):
    submit = start("submit", cluster_file("[driver]", 'memory = "1GB"', walltime="20"))
    assert submit.finish() == 0
    first = submit.out.strip()
    until(gate.held)
    # The limit is lowered only now, so that it falls in mid-tile however slow the machine is.
    queue.run("scontrol", "update", f"JobId={first}", "TimeLimit=1")
    until(lambda: first not in queue.ids())
    assert "TIMEOUT" in queue.run("squeue", "-h", "-t", "all", "-j", first, "-o", "%T")
    assert Store.open(store).status().left
    gate.open()
    until(lambda: not queue.ids())
    assert len(list(store.glob("run/slurm/logs/driver-*.log"))) == 2
    assert_finished()


def test_cancelling_a_submitted_driver_stops_everything(
    start, cluster_file, gate, queue, until, store
):
    file = cluster_file()
    submit = start("submit", file)
    assert submit.finish() == 0
    until(gate.held)
    again = start("submit", file)
    assert again.finish() == 2
    assert "in use by driver job" in again.err
    queue.cancel(submit.out.strip())
    until(lambda: not queue.ids())
    assert len(list(store.glob("run/slurm/logs/driver-*.log"))) == 1


def test_status_tells_a_queued_driver_from_a_stopped_one(start, cluster_file, queue, store, capsys):
    submit = start("submit", cluster_file(job_extra_directives=["--hold"]))
    assert submit.finish() == 0
    job_id = submit.out.strip()
    assert main(["status", str(store)]) == 0
    printed = capsys.readouterr().out
    assert f"queued, as job {job_id} (SLURM's reason: JobHeld" in printed
    assert re.search(rf"SLURM jobs +{job_id}\n +in the queue +{job_id}\n", printed)
    queue.cancel(job_id)
    assert main(["status", str(store)]) == 0
    assert "stopped" in capsys.readouterr().out


def test_a_submitted_driver_that_gives_up_has_no_successor(
    start, cluster_file, queue, until, store
):
    assert start("submit", cluster_file(worker_extra_args=["--no-such-option"])).finish() == 0
    until(lambda: not queue.ids())
    (log,) = store.glob("run/slurm/logs/driver-*.log")
    assert "keep ending" in log.read_text()
    assert "--no-such-option" in log.read_text()


@pytest.mark.parametrize("name", ["run", "submit"])
def test_a_bad_partition_gets_one_message_and_nothing_is_written(start, cluster_file, store, name):
    command = start(name, cluster_file(queue="nowhere"))
    assert command.finish() == 2
    (message,) = command.err.splitlines()
    assert "invalid partition specified: nowhere" in message
    assert not store.exists()
