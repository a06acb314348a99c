import subprocess
import venv

import pytest

from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.cluster.slurm.scripts import JobFolder, job_scripts
from bagsim.cluster.slurm.workers import start_scheduler
from bagsim.errors import InputError

AWKWARD = 'Ann\'s "new" run; $HOME `pwd` #1 100%j'


@pytest.fixture
def echo(tmp_path):
    """A stand-in for Python that prints its arguments, at an awkward path."""
    path = tmp_path / f"python {AWKWARD}"
    path.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    path.chmod(0o755)
    return str(path)


def printed(script):
    return subprocess.check_output(["bash"], input=script, text=True).splitlines()


def test_values_and_paths_reach_the_commands_as_they_are(cluster_file, echo, tmp_path):
    store = tmp_path / AWKWARD
    file = cluster_file(python=echo, local_directory=AWKWARD, worker_extra_args=["--x", AWKWARD])
    scripts = job_scripts(read_cluster(file), store)
    assert printed(scripts["driver"])[-1] == str(store)
    arguments = printed(scripts["worker"])
    after = dict(zip(arguments, [*arguments[1:], None], strict=True))
    assert after["--local-directory"] == after["--x"] == AWKWARD
    assert after["--tls-key"] == str(JobFolder.of_store(store).key_files[1])


def test_the_prologue_is_shell(cluster_file, echo, tmp_path):
    cluster = read_cluster(cluster_file(python=echo, job_script_prologue=["echo $((6 * 7))"]))
    assert [printed(script)[0] for script in job_scripts(cluster, tmp_path).values()] == ["42"] * 2


def test_a_job_whose_python_lacks_bagsim_ends_on_that_line(cluster_file, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(tmp_path / "bare")
    cluster = read_cluster(cluster_file(python=str(tmp_path / "bare/bin/python")))
    script = job_scripts(cluster, tmp_path)["worker"]
    job = subprocess.run(["bash"], input=script, cwd=tmp_path, text=True, capture_output=True)
    assert job.returncode == 1
    assert job.stderr == f"{tmp_path}/bare/bin/python: No module named bagsim\n"


def test_each_core_gets_a_process_with_one_thread(cluster_file, tmp_path):
    script = job_scripts(read_cluster(cluster_file(cores=16)), tmp_path)["worker"]
    assert "--nthreads 1 " in script
    assert "--nworkers 16 " in script
    assert "export OPENBLAS_NUM_THREADS=1\n" in script


def test_the_driver_is_a_small_job_on_the_workers_account(cluster_file, tmp_path):
    file = cluster_file("[driver]", 'queue = "long"', cores=16, queue="short", account="lab")
    lines = job_scripts(read_cluster(file), tmp_path)["driver"].splitlines()
    for directive in ("-p long", "-A lab", "--cpus-per-task=1", "--mem=4G", "-t 00:30:00"):
        assert f"#SBATCH {directive}" in lines


def test_a_path_that_a_directive_cannot_hold_is_refused(cluster_file, tmp_path):
    with pytest.raises(InputError, match="line breaks"):
        job_scripts(read_cluster(cluster_file()), tmp_path / "two\nlines")


def test_keys_are_private_and_removed(cluster_file, tmp_path):
    folder = JobFolder(tmp_path / "jobs")
    with start_scheduler(read_cluster(cluster_file()).slurm, folder):
        for file in folder.key_files:
            assert file.stat().st_mode & 0o777 == 0o600
            assert file.parent.stat().st_mode & 0o777 == 0o700
    assert list(folder.path.iterdir()) == []


def test_writing_a_script_leaves_ctrl_c_alone(python, cluster_file):
    check = (
        f"import bagsim, signal; bagsim.submit('quickstart', 'q', cluster='{cluster_file()}', "
        "dry_run=True); print(signal.getsignal(2).__name__)"
    )
    process = python("-c", check)
    assert (process.finish(), process.out) == (0, "default_int_handler\n")
