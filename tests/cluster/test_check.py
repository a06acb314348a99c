"""`submit --check` on a real SLURM. A prologue makes the job's node differ from the login node."""

import re
import venv

import pytest

import bagsim
from bagsim.cli import main
from bagsim.cluster.slurm.check import CACHE, FOLDER, NAMES, NETWORK, PYTHON, SBATCH, TILE, _short

FICKLE_METHOD = """
import os, numpy as np
def method(windows, alpha):
    graph = np.full((3, 3, 3), "", "U3")
    graph[0, 1, 1] = "-->" * ("SLURM_JOB_ID" in os.environ)
    return graph
"""
FIREWALL = """
import socket
def refuse(*arguments):
    raise TimeoutError("timed out")
socket.create_connection = refuse
"""


def with_slurm(test):
    return pytest.mark.slurm(pytest.mark.slow(test))


@pytest.fixture
def check(queue, experiment, cluster_file, tmp_path, capsys):
    """The failures' texts and the names of the trials that passed."""

    def run(*options, **keys):
        file, before = cluster_file(**keys), set(tmp_path.iterdir())
        arguments = ["submit", experiment, "-o", "store", "--cluster", file, "--check", *options]
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        rows = re.findall(r"(?ms)^(passed|FAILED|not tried) +(.+?)(?:  |$)(.*?)(?=^\S|\Z)", out)
        assert [name for _, name, _ in rows] == list(NAMES), err
        failed = {name: text for word, name, text in rows if word == "FAILED"}
        assert status == bool(failed) and queue.live() == []
        assert {path for path in tmp_path.iterdir() if path.name != "__pycache__"} == before
        return failed, {name for word, name, _ in rows if word == "passed"}

    return run


@with_slurm
def test_a_healthy_site_passes_with_one_job_and_keeps_nothing(
    queue, experiment, cluster_file, tmp_path, capsys
):
    file = cluster_file()
    job_id = bagsim.submit(experiment, tmp_path / "new" / "store", cluster=file, check=True)
    assert [line[:6] for line in capsys.readouterr().out.splitlines()] == ["passed"] * 6
    jobs = queue.run("squeue", "-h", "-t", "all", "-o", "%i %l %Z")
    assert [job for job in jobs if job.endswith(str(tmp_path))] == [f"{job_id} 15:00 {tmp_path}"]
    assert queue.live() == [] and list(tmp_path.iterdir()) == [file]


@with_slurm
def test_each_trial_fails_by_itself_and_names_its_key(check, tmp_path, monkeypatch):
    node = tmp_path / "node"
    (node / "numpy-1.0.dist-info").mkdir(parents=True)
    (node / "numpy-1.0.dist-info" / "METADATA").write_text("Name: numpy\nVersion: 1.0\n")
    (node / "sitecustomize.py").write_text(FIREWALL)
    (tmp_path / "fickle.py").write_text(FICKLE_METHOD)
    monkeypatch.syspath_prepend(tmp_path)
    prologue = [
        f"export PYTHONPATH={node} PATH=/nowhere",
        f"export NUMBA_CACHE_DIR=/dev/null XDG_CACHE_HOME=/dev/null TMPDIR={node}",
    ]
    failed, passed = check("--set", "discovery.method=fickle:method", job_script_prologue=prologue)
    assert passed == {FOLDER}
    assert "numpy is 1.0 there" in failed[PYTHON] and "slurm.python" in failed[PYTHON]
    assert "timed out" in failed[NETWORK] and "slurm.scheduler_options" in failed[NETWORK]
    assert "sbatch did not start" in failed[SBATCH] and "job_script_prologue" in failed[SBATCH]
    assert "NUMBA_CACHE_DIR" in failed[CACHE] and "job_script_prologue" in failed[CACHE]
    assert "It differs" in failed[TILE] and "slurm.job_extra_directives" in failed[TILE]


@with_slurm
def test_a_python_without_bagsim_is_shown_with_the_jobs_log(check, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(tmp_path / "bare")
    failed, passed = check(python=str(tmp_path / "bare/bin/python"))
    assert (list(failed), passed) == ([PYTHON], set())
    assert "No module named 'bagsim'" in failed[PYTHON] and "slurm.python" in failed[PYTHON]


@with_slurm
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("s|--output=/|--output=/nowhere/|", "wrote no log"),
        ("s|check /|check /nowhere/|", "cannot read"),
    ],
)
def test_a_folder_that_the_nodes_do_not_share(check, wrap, change, cause):
    wrap("sbatch", f"sed '{change}' | $real \"$@\"; exit")
    failed, passed = check()
    assert (list(failed), passed) == ([FOLDER], set())
    assert cause in failed[FOLDER] and "slurm.log_directory" in failed[FOLDER]


@with_slurm
def test_a_folder_that_the_nodes_cannot_write_to_and_a_network_that_they_lack(check):
    blocked = "for folder in .bagsim-check-*; do touch $folder/written; done"
    failed, passed = check(job_script_prologue=[blocked], interface="ib99")
    assert passed == {PYTHON, SBATCH}
    assert "cannot write" in failed[FOLDER]
    assert "ib99" in failed[NETWORK] and "slurm.interface" in failed[NETWORK]


@with_slurm
def test_a_worker_that_does_not_start(check):
    failed, _ = check(worker_extra_args=["--no-such-option"])
    assert list(failed) == [NETWORK]
    assert "slurm.worker_extra_args" in failed[NETWORK] and "--no-such-option" in failed[NETWORK]


@pytest.mark.parametrize(
    ("given", "asked"),
    [
        ("5", "5"),
        ("14:59", "14:59"),
        ("0:10:00", "0:10:00"),
        ("90", "15"),
        ("1:00:00", "15"),
        ("1-0", "15"),
    ],
)
def test_the_job_asks_for_no_longer_than_a_worker_job_or_a_quarter_of_an_hour(given, asked):
    assert _short(given) == asked
