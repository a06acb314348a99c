"""Partitions that are drained, and requests that SLURM accepts but would never start."""

import math
import re
import tomllib
import uuid
from contextlib import nullcontext, suppress
from pathlib import Path
from subprocess import CalledProcessError

import pytest
from packaging.requirements import Requirement

import bagsim
from bagsim.cluster.slurm import driver_job, limits
from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.cluster.slurm.commands import QueuedJob
from bagsim.cluster.slurm.workers import check_cluster, slurm_workers
from bagsim.errors import BagsimError, InputError

MINUTES = {
    "5": 5,
    "5:01": 6,
    "90:00": 90,
    "2:00:00": 120,
    "1-2": 1560,
    "1-2:03": 1563,
    "1-0:00:01": 1441,
    "0": math.inf,
    "infinite": math.inf,
}


@pytest.mark.parametrize("time", MINUTES)
def test_a_time_is_read_as_sbatch_reads_it(time):
    assert limits.minutes(time) == MINUTES[time]


@pytest.mark.parametrize(
    ("reason", "directive", "key"),
    [
        ("PartitionTimeLimit", "-p short", "walltime"),
        ("QOSMaxWallDurationPerJobLimit", "", "walltime"),
        ("AssocMaxCpuMinutesPerJobLimit", "", "walltime"),
        ("QOSMaxCpuPerJobLimit", "--time-min=5", "cores"),
        ("QOSMinCpuNotSatisfied", "", "cores"),
        ("AssocMaxMemPerNode", "", "memory"),
        ("MaxMemPerLimit", "", "memory"),
        ("AccountNotAllowed", "", "account"),
        ("QOSMinGRES", "", "job_extra_directives"),
        ("PartitionTimeLimit", "--time-min=5", None),
        ("PartitionTimeLimit", "--partition=short,long", None),
        *((reason, "", None) for reason in ("Priority", "PartitionDown", "PartitionNodeLimit")),
        *((reason, "", None) for reason in ("QOSMaxNodePerUserLimit", "AssocGrpCPUMinutesLimit")),
    ],
)
def test_a_reason_that_never_clears_names_its_key(reason, directive, key):
    cause = limits.never_starts(QueuedJob("7", "PENDING", reason), "driver", f"#SBATCH {directive}")
    assert f"Change driver.{key} " in cause if key else cause is None


def test_an_intel_mac_gets_a_numba_that_has_a_wheel_for_it():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    needs = [one for one in map(Requirement, project["dependencies"]) if one.name == "numba"]

    def allowed(machine):
        mac = {"sys_platform": "darwin", "platform_machine": machine}
        ranges = [one.specifier for one in needs if not one.marker or one.marker.evaluate(mac)]
        return [number for number in ("0.62.1", "0.63.0") if all(number in r for r in ranges)]

    assert (allowed("x86_64"), allowed("arm64")) == (["0.62.1"], ["0.62.1", "0.63.0"])


@pytest.fixture
def partition(queue):
    """The name of a partition of the test's own, on the node n2, that allows five minutes."""
    name = f"short{uuid.uuid4().hex[:8]}"
    queue.run("scontrol", "create", f"PartitionName={name}", "Nodes=n2", "MaxTime=5", "Hidden=YES")
    yield name
    queue.run("scancel", f"--partition={name}")
    queue.run("scontrol", "update", f"PartitionName={name}", "Nodes=")
    with suppress(CalledProcessError):  # while one of its jobs is still ending
        queue.run("scontrol", "delete", f"PartitionName={name}")


@pytest.mark.slurm
@pytest.mark.parametrize("check", [False, True])
@pytest.mark.parametrize("table", ["slurm", "driver"])
def test_a_wall_time_over_the_partitions_limit_is_refused_before_anything_is_written(
    queue, partition, cluster_file, experiment, tmp_path, table, check
):
    times = {"slurm": "5", "driver": "5"} | {table: "00:05:01"}
    lines = "[driver]", f'walltime = "{times["driver"]}"'
    file = cluster_file(*lines, queue=partition, walltime=times["slurm"])
    with pytest.raises(InputError, match=rf"00:05:01.*{partition} allows 5:00.*{table}\.walltime"):
        bagsim.submit(experiment, tmp_path / "store", cluster=file, check=check)
    assert queue.ids() == [] and list(tmp_path.iterdir()) == [file]


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("directives", "variables", "refused"),
    [
        (["-p {}"], {}, True),
        (["--partition={}", "--time=5"], {}, False),
        (["-p{}", "-t5", "--time 0"], {}, True),
        (["-p {}", "--time-min=2"], {}, False),
        (["-p {},debug"], {}, False),
        ([], {"SBATCH_PARTITION": "{}"}, True),
        (["-p {}"], {"SBATCH_TIMELIMIT": "4"}, False),
        (["-p {}"], {"SINFO_PARTITION": "debug"}, True),
    ],
)
def test_the_limit_is_compared_with_what_sbatch_would_really_ask_for(
    partition, cluster_file, monkeypatch, directives, variables, refused
):
    file = cluster_file(job_extra_directives=[one.format(partition) for one in directives])
    with monkeypatch.context() as patch, pytest.raises(InputError) if refused else nullcontext():
        for name, value in variables.items():
            patch.setenv(name, value.format(partition))
        check_cluster(read_cluster(file))


@pytest.mark.slurm
def test_where_a_qos_may_exceed_the_limit_the_queue_decides(
    queue, partition, cluster_file, wrap, until, tmp_path, caplog
):
    wrap("sacctmgr", "echo DenyOnLimit,PartitionTimeLimit; exit")
    check_cluster(cluster := read_cluster(cluster_file(queue=partition)))
    assert "Unless your QOS allows more" in caplog.text
    with (
        pytest.raises(BagsimError, match=r"PartitionTimeLimit.*slurm\.walltime"),
        slurm_workers(cluster, tmp_path / "jobs") as workers,
    ):
        until(lambda: workers.maintain(1))
    assert queue.live() == []


@pytest.mark.slurm
def test_a_driver_job_that_can_never_start_is_named_by_submit_or_by_status(
    queue, partition, cluster_file, small, new_store, until
):
    store = new_store(small(), filled=False).path
    cluster = read_cluster(cluster_file(queue=partition, job_extra_directives=["--hold"]))
    job_id = driver_job.submit_driver(cluster, store)
    assert "never" not in bagsim.status(store).state
    queue.run("scontrol", "release", job_id)
    until(lambda: re.search(r"PartitionTimeLimit.*driver\.walltime", bagsim.status(store).state))
    queue.cancel(job_id)
    with pytest.raises(InputError, match=r"PartitionTimeLimit.*driver\.walltime"):
        driver_job.submit_driver(read_cluster(cluster_file(queue=partition)), store)
    assert queue.live() == []


@pytest.mark.slurm
@pytest.mark.slow
def test_a_submitted_run_outlasts_a_drained_partition_and_drained_nodes(
    queue, partition, trapped, cluster_file, experiment, assert_equals_local_run, until, tmp_path
):
    def logged(words):
        text = "".join(path.read_text() for path in store.glob("run/slurm/logs/driver-*"))
        assert len(queue.live("-driver-")) == 2 or not text, text
        return text.count(words)

    store, held = tmp_path / "store", 'job_extra_directives = ["--begin=now+1hour", "-w n1"]'
    file = cluster_file("[driver]", 'queue = "debug"', held, queue=partition, walltime="5")
    submit = trapped("submit", experiment, "-o", store, "--cluster", file)
    assert submit.finish() == 0
    first = submit.out.strip()
    queue.run("scontrol", "update", f"PartitionName={partition}", "State=DRAIN")
    queue.run("scontrol", "update", "NodeName=n2", "State=DRAIN", "Reason=test")
    try:
        queue.run("scontrol", "update", f"JobId={first}", "StartTime=now")
        until(lambda: logged("inactive or drain") >= 4)
        queue.run("scontrol", "update", f"PartitionName={partition}", "State=UP")
        until(lambda: logged("Submitted worker job"))
        _, successor, worker = ids = queue.ids()
        assert queue.ids(state="PENDING") == [successor, worker]
        assert bagsim.status(store).live_jobs == tuple(ids)
    finally:
        queue.run("scontrol", "update", "NodeName=n2", "State=RESUME")
    until(lambda: not queue.ids())
    assert_equals_local_run(store)
    status = bagsim.status(store)
    assert (status.jobs, status.live_jobs) == (tuple(ids), ())


@pytest.mark.slurm
def test_a_successor_that_was_refused_is_queued_once_the_partition_is_back(
    queue, partition, cluster_file, small, new_store, python, tmp_path
):
    """The driver is a stand-in that runs for as long as its own file exists."""
    store = new_store(small(), filled=False).path
    file = cluster_file(queue=partition, walltime="5", job_extra_directives=["--hold"])
    first = driver_job.submit_driver(read_cluster(file), store)
    queue.run("scontrol", "update", f"PartitionName={partition}", "State=DRAIN")
    (driver := tmp_path / "driver").write_text(
        f"#!/bin/sh\nwhile [ -e {driver} ]; do sleep 0.1; done"
    )
    driver.chmod(0o755)
    code = (
        "import sys; from bagsim.cluster.slurm import driver_job; "
        f"sys.executable, driver_job.SUCCESSOR_SECONDS = '{driver}', 0.2; driver_job.main()"
    )
    try:
        job = python("-c", code, store, SLURM_JOB_ID=first)
        job.until(lambda: "inactive or drain" in job.err)
        queue.run("scontrol", "update", f"PartitionName={partition}", "State=UP")
        job.until(lambda: len(queue.live()) == 2)
        ids = queue.live()
    finally:
        driver.unlink()
    assert job.finish() == 0 and queue.live() == [first]
    assert bagsim.status(store).jobs == tuple(ids)
