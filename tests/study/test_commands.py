"""`run`, `plan`, `list`, `status` and `report`, on stores that need no workers."""

import re
import socket

import pytest

from bagsim.cli import main
from bagsim.report import progress
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store.lock import locked


@pytest.fixture
def bagsim(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, re.sub(" +", " ", out), err

    return call


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run quickstart --set model.lenght=9", "Did you mean 'model.length'?"),
        ("run quickstart --set discovery.test=parcor", "Did you mean 'parcorr'?"),
        ("run quickstart --set discovery.method=no.such:method", "cannot be imported"),
        ("run quickstart --workers 1 --cluster site.toml", "Give only one of"),
        ("run all --set model.length=30", "too short for discovery.tau_max = 15"),
        ("plan quickstart --set discovery.alpha=2", "less than 1"),
        ("status absent.zarr", "There is no store at absent.zarr"),
        ("report .", "is not the store of a bagsim experiment"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(bagsim, tmp_path, arguments, message):
    status, out, err = bagsim(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not any(tmp_path.iterdir())


def test_a_scheduler_that_does_not_answer_leaves_no_store(bagsim, tmp_path, monkeypatch):
    monkeypatch.setattr("bagsim.cluster.existing.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert bagsim("run", "quickstart", "--scheduler", address)[0] == 2
    assert not any(tmp_path.iterdir())


def test_list_describes_each_shipped_experiment(bagsim):
    status, out, _ = bagsim("list")
    assert status == 0 and "\nfigure2 Figure 2: PR curves" in out


def test_plan_gives_each_settings_cost_and_writes_nothing(bagsim, tmp_path):
    status, out, _ = bagsim("plan", "figure1", "--set", "model.length=50,60")
    labels = ["experiment", "tiles", "core-hours", "length", "length", "memory", "disk"]
    assert (status, [line.split()[0] for line in out.splitlines()]) == (0, labels)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "is_noted"),
    [("discovery.alpha=0.3", True), ("discovery.alpha=0.8", False), ("bagging.replicas=0", False)],
)
def test_run_says_when_pr_auc_is_unfair_to_bagging(bagsim, small, new_store, change, is_noted):
    status, _, err = bagsim("run", new_store(small(change)).path)
    assert (status, "counts against bagging" in err) == (0, is_noted)


def test_status_follows_a_run(bagsim, small, new_store):
    store = new_store(small(), filled=False)
    with locked(store.path):
        for tile in store.pending()[:3]:
            compute_tile(store, tile)
        out = bagsim("status", store.path)[1]
        assert "state running\ntiles done 3 of 8\ntiles failed 0\ntiles left 5\n" in out
        assert "tiles a minute\ntime left about" in out
    out = bagsim("status", store.path)[1]
    assert "state stopped" in out and "time left" not in out
    for tile in store.pending():
        compute_tile(store, tile)
    assert "state complete\ntiles done 8 of 8" in bagsim("status", store.path)[1]


@pytest.mark.slow
def test_failed_cells_show_in_the_table_the_status_and_the_exit(bagsim, small, new_store):
    store = new_store(small("discovery.alpha=0.01,0.99", "discovery.max_tests=55"))
    status, out, err = bagsim("run", store.path)
    assert status == 1 and "failed" in out.splitlines()[0]
    assert "9 cells failed" in err and "discovery.max_tests" in err
    assert "tiles failed 6 (in part: 9 cells)" in bagsim("status", store.path)[1]


def test_a_report_replaces_nothing_else_unasked(bagsim, small, new_store, tmp_path, snapshot):
    store = new_store(small(), filled=False)
    for name, text in {"notes/a.txt": "mine", "other/.bagsim-report": "another store"}.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    before = snapshot(tmp_path)
    assert "holds something else" in bagsim("report", store.path, "-o", "notes", "--overwrite")[2]
    assert "add --overwrite" in bagsim("report", store.path, "-o", "other")[2]
    assert snapshot(tmp_path) == before


def test_a_folder_that_cannot_be_made_is_refused_before_scoring(bagsim, small, new_store, tmp_path):
    store = new_store(small(), filled=False)  # scoring it would warn that it is unfinished
    (tmp_path / "file").touch()
    status, _, errors = bagsim("report", store.path, "-o", "file/report")
    assert status == 2
    assert "file is not a folder" in errors
    assert "unfinished" not in errors


@pytest.mark.slow
def test_a_report_takes_the_place_of_all_of_an_earlier_one(bagsim, small, new_store, tmp_path):
    folder = tmp_path / "report"
    folder.mkdir()
    (folder / ".bagsim-report").write_text("another store\nscatter.png")
    (folder / "scatter.png").write_text("of that store")
    (folder / "notes.txt").write_text("mine")
    assert bagsim("report", new_store(small()).path, "-o", folder, "--overwrite")[0] == 0
    listed = (folder / ".bagsim-report").read_text().splitlines()[1:]
    assert "index.html" in listed and "scatter.png" not in listed
    assert {file.name for file in folder.iterdir()} == {*listed, ".bagsim-report", "notes.txt"}


def test_a_log_file_gets_plain_lines_with_the_time_left(capsys, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    with progress.progress_display("tiles") as update:
        for clock[0], done in [(0, 10), (5, 15), (20, 30), (21, 31), (90, 100), (99, 100)]:
            update(done, 100)
    assert (
        capsys.readouterr().err == "30 of 100 tiles done, about 70 s left\n100 of 100 tiles done\n"
    )
