"""A generator and outside data give the same votes wherever they run, and after a kill."""

import shutil
import signal
from pathlib import Path

import pytest

import bagsim
from bagsim.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")]

ANALYSIS = "[discovery]\ntau_max = 2\nalpha = [0.01, 0.2]\n[bagging]\nreplicas = [2, 4]\n"
SOURCES = {
    "generator": 'models = 3\n[model]\ngenerator = "generators:chain"\n[distortions]\ngaps = 0.1\n',
    "data": '[data]\nindex = "index.csv"\n',
}


@pytest.fixture(scope="module", params=SOURCES)
def source(request, tmp_path_factory, comparison):
    """The experiment's file, and the check against its run on one worker."""
    folder = tmp_path_factory.mktemp(request.param)
    shutil.copy(Path(__file__).parents[1] / "study" / "generators.py", folder)
    for name in "ab":
        main(
            ["simulate", "--variables", "3", "--seed", str(ord(name)), "-o", f"{folder}/{name}.csv"]
        )
    (folder / "index.csv").write_text("series,truth\na.csv,a-graph.csv\nb.csv,b-graph.csv\n")
    file = folder / "study.toml"
    file.write_text(SOURCES[request.param] + ANALYSIS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.chdir(folder)
        return file, comparison(file)


@pytest.fixture
def file(source, tmp_path):
    shutil.copy(source[0].with_name("generators.py"), tmp_path)  # where the commands start
    return source[0]


def test_two_workers_and_a_kill_change_no_vote(trapped, source, file, tmp_path):
    store = tmp_path / "store"
    command = ("run", file, "-o", store, "--workers", 2)
    assert trapped(*command, workers=[[20, "driver"]]).finish() == -signal.SIGKILL
    assert 0 < bagsim.status(store).done < bagsim.status(store).total
    assert trapped(*command).finish() == 0
    source[1](store)


@pytest.mark.slurm
def test_a_submitted_run_changes_no_vote(
    trapped, cluster_file, queue, until, source, file, tmp_path
):
    store = tmp_path / "store"
    assert trapped("submit", file, "-o", store, "--cluster", cluster_file()).finish() == 0
    until(lambda: not queue.live())
    source[1](store)
