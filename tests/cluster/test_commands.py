"""SLURM's commands, with wrappers that fail as a site's do."""

import pytest

from bagsim.cluster.slurm import commands
from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.cluster.slurm.commands import NoAnswer
from bagsim.cluster.slurm.workers import check_cluster
from bagsim.errors import InputError

FAILED = "sbatch: error: Batch job submission failed: "
PASSING = [
    FAILED + "Unable to contact slurm controller (connect failure)",
    FAILED + "Socket timed out on send/recv operation",
    FAILED + "Zero Bytes were transmitted or received",
    FAILED + "Resource temporarily unavailable",
    "allocation failure: Slurm backup controller in standby mode",
]
FINAL = [
    FAILED + "Invalid account or account/partition combination specified",
    FAILED + "Requested node configuration is not available",
    "sbatch: error: QOSMaxSubmitJobPerUserLimit",
]
HELD = "#!/bin/sh\n#SBATCH --hold --job-name={}\n"


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(commands, "FIRST_PAUSE", 0.01)


@pytest.fixture
def check(cluster_file, wrap):
    wrap("squeue", "exit 0")
    wrap("scancel", "exit 0")
    wrap("sinfo", "exit 0")
    return lambda: check_cluster(read_cluster(cluster_file()))


@pytest.mark.parametrize("said", PASSING)
def test_an_error_that_passes_is_waited_out(wrap, check, caplog, said):
    calls = wrap("sbatch", f"((call > 3)) && exit 0; echo '{said}' >&2; exit 1")
    check()
    assert len(calls.read_text().splitlines()) == 4
    assert caplog.messages == [
        f"SLURM does not answer ({said}). Trying again for up to 15 minutes."
    ]


@pytest.mark.parametrize("said", FINAL)
def test_a_final_one_is_not(wrap, check, said):
    calls = wrap("sbatch", f"echo '{said}' >&2; exit 1")
    with pytest.raises(InputError, match=said):
        check()
    assert len(calls.read_text().splitlines()) == 1


def test_a_command_that_hangs_for_good_ends_the_run_with_its_cause(wrap, check, monkeypatch):
    monkeypatch.setattr(commands, "TIMEOUT_SECONDS", 0.1)
    monkeypatch.setattr(commands, "RETRY_SECONDS", 0.3)
    wrap("sbatch", "exec sleep 100")
    with pytest.raises(NoAnswer, match=r"has not answered .*sbatch gave no answer.*try again"):
        check()


@pytest.mark.parametrize(
    ("given", "seen", "warned"),
    [
        ({"SBATCH_WAIT": "1", "SBATCH_WAIT_ALL_NODES": "1"}, "SBATCH_WAIT_ALL_NODES=1\n", False),
        ({"SBATCH_CLUSTERS": "far"}, "", True),
        ({"SLURM_CLUSTERS": "far", "SBATCH_CLUSTERS": "far"}, "SLURM_CLUSTERS=far\n", False),
        ({"SLURM_CLUSTERS": "near,far"}, "", True),
    ],
)
def test_variables_that_would_block_or_lose_a_job_are_dropped(
    wrap, check, tmp_path, monkeypatch, caplog, given, seen, warned
):
    for name, value in given.items():
        monkeypatch.setenv(name, value)
    wrap("sbatch", f"env | grep -E '^S.*_(WAIT|CLUSTERS)' >{tmp_path}/seen; exit 0")
    check()
    assert (tmp_path / "seen").read_text() == seen
    assert ("_CLUSTERS is ignored" in caplog.text) == warned


@pytest.mark.slurm
def test_a_driver_and_its_successor_are_submitted_once_though_sbatch_times_out(
    queue, wrap, tmp_path
):
    wrap("sbatch", f"$real \"$@\" >/dev/null; echo '{PASSING[1]}' >&2; exit 1")
    name = f"once-{tmp_path.parent.name}"
    first = commands.submit_once(HELD.format(name), name)
    second = commands.submit_once(HELD.format(name), name, after=first)
    assert commands.submit_once(HELD.format(name), name, after=first) == second
    assert queue.live() == [first, second]
