"""Whole runs under stand-ins for what a real site does."""

import asyncio
import errno
import platform
import resource
from datetime import datetime, timedelta

import dask
import pytest
from distributed import Client, Scheduler, Worker
from distributed.scheduler import heartbeat_interval

from bagsim import cluster as settings
from bagsim.cluster import tls
from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.cluster.slurm.scripts import JobFolder, job_scripts
from bagsim.cluster.slurm.workers import _QuietScheduler, start_scheduler, warn_of_ignored_settings

FEW_FILES = """
import resource
from bagsim.cluster import fit_file_limit
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1024))
print(fit_file_limit(200), resource.getrlimit(resource.RLIMIT_NOFILE)[0], fit_file_limit(500))
"""
SILENCE = "echo 'Socket timed out on send/recv operation' >&2; exit 1"


def test_the_cluster_file_alone_decides_what_a_script_holds(cluster_file, tmp_path, caplog):
    cluster = read_cluster(cluster_file(interface=None))
    plain = job_scripts(cluster, tmp_path)
    theirs = {"queue": "gpu", "interface": "ib0", "job-mem": "1T", "log-directory": str(tmp_path)}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in theirs.items()}):
        assert job_scripts(cluster, tmp_path) == plain
        warn_of_ignored_settings(cluster)
    warn_of_ignored_settings(cluster)
    (message,) = caplog.messages
    assert "sets interface, job-mem, log-directory, queue under jobqueue.slurm" in message


@pytest.mark.skipif(resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 1024, reason="too few files")
def test_the_limit_on_open_files_is_raised_and_then_kept_to(python):
    process = python("-c", FEW_FILES)
    assert (process.finish(), process.out) == (0, "200 1024 231\n")
    assert "enough for 231 of the 500 workers" in process.err and "raised to 2100" in process.err


def test_a_node_whose_clock_is_behind_the_drivers_accepts_its_keys(
    cluster_file, tmp_path, monkeypatch
):
    class Ahead(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(hours=1)

    monkeypatch.setattr(tls, "datetime", Ahead)
    slurm = read_cluster(cluster_file()).slurm
    with start_scheduler(slurm, JobFolder(tmp_path)) as cluster, Client(cluster) as client:
        assert client.scheduler.address.startswith("tls://") and client.nthreads() == {}


@pytest.mark.slow
def test_another_cpu_without_file_locks_and_with_a_cold_cache_gives_the_same_votes(
    trapped, experiment, assert_equals_local_run, tmp_path, monkeypatch
):
    """The oldest kind that there is: narrow vectors, and no fused multiplication and addition."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    if platform.machine() == "x86_64":
        monkeypatch.setenv("OPENBLAS_CORETYPE", "Nehalem")
        monkeypatch.setenv("GLIBC_TUNABLES", "glibc.cpu.hwcaps=-AVX2,-FMA,-AVX512F")
    run = trapped("run", experiment, "-o", tmp_path / "store", "--workers=2", flock=errno.ENOSYS)
    assert run.finish() == 0
    assert run.err.count("Compiling") == 1 and "Traceback" not in run.err
    assert [path.name[:8] for path in tmp_path.glob("cache/bagsim/*")] == ["generic-"]
    assert_equals_local_run(tmp_path / "store")


@pytest.mark.slow
@pytest.mark.slurm
def test_a_submitted_run_finishes_at_a_site_with_many_quirks(
    queue,
    wrap,
    trapped,
    cluster_file,
    experiment,
    assert_equals_local_run,
    until,
    tmp_path,
    monkeypatch,
):
    """Every second sbatch fails, and each real submission is made but never confirmed."""
    monkeypatch.setenv("SBATCH_WAIT", "1")
    monkeypatch.setenv("SBATCH_CLUSTERS", "far")
    wrap(
        "sbatch",
        f"""[[ $1 == --test-only ]] && {{ ((call % 2)) || exec $real "$@"; {SILENCE}; }}
        $real "$@" >/dev/null; {SILENCE}""",
    )
    store = tmp_path / "store"
    submit = trapped(
        "submit", experiment, "-o", store, "--cluster", cluster_file(), flock=524, hidden=4
    )
    assert submit.finish() == 0
    until(lambda: not queue.ids())
    assert_equals_local_run(store)
    (driver,), (worker,) = (store.glob(f"run/slurm/logs/{role}-*") for role in ("driver", "worker"))
    for said in ("SLURM does not answer", "Adopted worker job", "not yet visible"):
        assert said in driver.read_text()
    assert "Traceback" not in driver.read_text() + worker.read_text()


@pytest.mark.slow
@pytest.mark.slurm
def test_where_a_user_may_run_one_job_the_drivers_job_computes(
    queue, wrap, trapped, cluster_file, experiment, assert_equals_local_run, until, tmp_path
):
    """The limit needs a database, so worker jobs are held, and squeue gives the limit as why."""
    wrap("squeue", '$real "$@" | sed s/JobHeldUser/QOSMaxJobsPerUserLimit/; exit')
    file = cluster_file("[driver]", "job_extra_directives = []", job_extra_directives=["--hold"])
    store = tmp_path / "store"
    assert trapped("submit", experiment, "-o", store, "--cluster", file).finish() == 0
    until(lambda: not queue.ids())
    assert_equals_local_run(store)
    (log,) = store.glob("run/slurm/logs/*")
    assert "(QOSMaxJobsPerUserLimit), so the driver's job computes" in log.read_text()


@pytest.mark.parametrize(("workers", "seconds"), [(1, 0.5), (100, 20), (2000, 60)])
def test_many_workers_are_asked_for_few_heartbeats(monkeypatch, workers, seconds):
    usual = {"heartbeat-interval": heartbeat_interval(workers)}
    monkeypatch.setattr(Scheduler, "heartbeat_worker", lambda self: usual)
    scheduler = object.__new__(_QuietScheduler)
    scheduler.workers = dict.fromkeys(range(workers))
    assert scheduler.heartbeat_worker() == {"heartbeat-interval": seconds}


@pytest.mark.parametrize(("kind", "notices"), [(Scheduler, 1), (_QuietScheduler, 0)])
def test_workers_are_not_told_of_each_one_that_leaves(tmp_path, kind, notices):
    heard = []
    here = {"host": settings.LOOPBACK, "dashboard_address": settings.HTTP_ADDRESS}

    async def one_leaves():
        async with (
            kind(dashboard=False, **here) as scheduler,
            Worker(scheduler.address, local_directory=str(tmp_path), **here) as stays,
            Worker(scheduler.address, local_directory=str(tmp_path), **here) as leaves,
            Client(scheduler.address, asynchronous=True) as client,
        ):
            stays.stream_handlers["remove-worker"] = lambda **notice: heard.append(notice["worker"])
            await scheduler.remove_worker(leaves.address, stimulus_id="left")
            assert await client.submit(abs, -3) == 3  # which follows any notice on the same stream
            assert heard == [leaves.address] * notices

    with settings.scheduler_settings(), dask.config.set(settings.WORKER_CONFIG):
        asyncio.run(one_leaves())
