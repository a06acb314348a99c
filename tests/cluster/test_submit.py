import pytest

from bagsim.cli import main
from bagsim.cluster.slurm.driver_job import MOST_IDLE_DRIVERS, check_progress
from bagsim.cluster.slurm.scripts import JobFolder
from bagsim.errors import BagsimError


def test_a_dry_run_prints_both_scripts_without_slurm_and_writes_nothing(
    experiment, cluster_file, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("PATH", "")
    store, file = tmp_path / "store", cluster_file(queue="short")
    arguments = ["submit", experiment, "-o", store, "--cluster", file, "--dry-run"]
    assert main([str(argument) for argument in arguments]) == 0
    _, driver, worker = capsys.readouterr().out.split("#!/usr/bin/env bash")
    assert "#SBATCH -p short" in driver and f"driver_job {store}" in driver
    assert "#SBATCH -p short" in worker and "dask_worker tls://" in worker
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("command", ["run", "submit"])
@pytest.mark.parametrize(
    ("keys", "cause"),
    [({}, "sbatch is not on the PATH"), ({"quue": "short"}, "Did you mean 'slurm.queue'")],
)
def test_a_missing_sbatch_or_an_unknown_key_gets_one_message_and_nothing_is_written(
    experiment, cluster_file, tmp_path, monkeypatch, capsys, command, keys, cause
):
    monkeypatch.setenv("PATH", "")
    store, file = tmp_path / "store", cluster_file(**keys)
    assert main([command, str(experiment), "-o", str(store), "--cluster", str(file)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert list(tmp_path.iterdir()) == [file]


def test_the_module_that_released_job_scripts_name_starts_a_driver_job(python, tmp_path):
    job = python("-m", "bagsim.cluster.slurm.relay", tmp_path / "gone", SLURM_JOB_ID="1")
    assert job.finish() == 1 and f"no store at {tmp_path / 'gone'}" in job.err


def test_a_chain_of_drivers_stops_only_when_it_gets_nowhere(tmp_path):
    for done in [0] * MOST_IDLE_DRIVERS + [7] * MOST_IDLE_DRIVERS:
        check_progress(JobFolder(tmp_path), done)
    with pytest.raises(BagsimError, match="in a row finished no tile"):
        check_progress(JobFolder(tmp_path), 7)
