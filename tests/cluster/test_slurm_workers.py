import os

import psutil
import pytest

from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.cluster.slurm.workers import check_cluster, slurm_workers
from bagsim.errors import BagsimError, InputError

pytestmark = pytest.mark.slurm


@pytest.fixture
def maintain_until(until):
    def maintain(workers, remaining, condition):
        return until(lambda: workers.maintain(remaining) or condition())

    return maintain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "no such one"}, "invalid partition specified: no such one"),
        ({"memory": "900GB"}, "refuses the worker job"),
        ({"job_extra_directives": ["--no-such-option"]}, "no-such-option"),
        ({"interface": "ib99"}, "no network interface 'ib99'"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_at_once(queue, cluster_file, keys, message):
    with pytest.raises(InputError, match=message):
        check_cluster(read_cluster(cluster_file(**keys)))
    assert queue.ids() == []


def test_a_job_works_from_an_awkward_path_and_only_for_those_with_the_keys(
    queue, cluster_file, maintain_until, tmp_path, assert_turns_strangers_away
):
    folder = tmp_path / 'Ann\'s "new" run; $HOME `pwd` #1 100%j'
    cluster = read_cluster(cluster_file())
    check_cluster(cluster)
    (other,) = queue.run("sbatch", "--parsable", "--hold", "-J", "bagsim", "--wrap", "true")
    with slurm_workers(cluster, folder) as workers:
        (worker,) = maintain_until(workers, 1, workers.client.nthreads)
        job_id = workers.client.submit(os.getenv, "SLURM_JOB_ID").result()
        process = psutil.Process(workers.client.submit(os.getpid).result())
        for owner in (psutil.Process(), process, process.parent()):
            sockets = [each for each in owner.net_connections() if each.status == "LISTEN"]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        assert worker.startswith("tls://")
        assert_turns_strangers_away(workers.client)
    assert queue.live() == [other]
    assert {path.name for path in folder.rglob("*")} == {"jobs.txt", "logs", f"worker-{job_id}.log"}


def test_the_users_slurm_variables_do_not_hide_a_job(queue, cluster_file, monkeypatch, tmp_path):
    cluster = read_cluster(cluster_file(job_extra_directives=["--hold"]))
    with monkeypatch.context() as changed, slurm_workers(cluster, tmp_path / "jobs") as workers:
        changed.setenv("SBATCH_JOB_NAME", "mine")
        changed.setenv("SBATCH_ARRAY_INX", "1-3")
        workers.maintain(1)
        (job_id,) = queue.live("bagsim-worker")
        assert job_id.isdigit()
        changed.setenv("SQUEUE_STATES", "RUNNING")
        changed.setenv("SCANCEL_STATE", "RUNNING")
    assert queue.live() == []


@pytest.mark.slow
def test_jobs_of_several_processes_are_replaced_and_released(
    queue, cluster_file, maintain_until, tmp_path
):
    with slurm_workers(read_cluster(cluster_file(jobs=2, cores=2)), tmp_path / "jobs") as workers:

        def connected():
            return workers.client.nthreads().keys()

        maintain_until(workers, 100, lambda: len(connected()) == 4)
        before, (lost, kept) = set(connected()), queue.live()
        queue.cancel(lost)
        maintain_until(
            workers, 100, lambda: len(connected()) == 4 and len(connected() - before) == 2
        )
        assert len(queue.live()) == 2 and kept in queue.live()
        workers.maintain(2)
        assert len(queue.live()) == 1
        workers.maintain(0)
        assert queue.live() == []


@pytest.mark.slow
def test_jobs_that_keep_dying_end_the_run_with_their_log(
    queue, cluster_file, maintain_until, tmp_path
):
    file = cluster_file(jobs=2, job_script_prologue=["echo 'no such module' >&2", "exit 1"])
    with (
        pytest.raises(BagsimError, match=r"(?s)keep ending.*worker-\d+\.log.*no such module"),
        slurm_workers(read_cluster(file), tmp_path / "jobs") as workers,
    ):
        maintain_until(workers, 10, lambda: False)
    assert queue.live() == []
