"""The shipped experiments: at the paper's scale on file, and run at a tiny one."""

import subprocess
import sys
from pathlib import Path

import pytest

import bagsim
from bagsim.cluster.local import local_workers
from bagsim.study.loading import load_experiment
from bagsim.study.shipped import shipped
from tools.results.records import read_record
from tools.results.studies import STUDIES
from tools.results.study import Exhibit, all_exhibits, all_questions

ROOT = Path(__file__).parents[3]
EXHIBITS = {name: one for name, one in all_exhibits(STUDIES).items() if isinstance(one, Exhibit)}


def test_every_shipped_experiment_but_the_demo_has_a_place_in_the_results():
    assert set(EXHIBITS) == set(shipped()) - {"quickstart"}


def tiny(name):
    """Two models and up to three replicas, at the ends of each sweep and with no dense graphs."""
    tables = load_experiment(name, scale=1e-4).tables()
    tables["bagging"]["replicas"] = [2, 3][-len(load_experiment(name).replicas) :]
    alphas = tables["discovery"]["alpha"]
    tables["discovery"]["alpha"] = [alpha for alpha in alphas if alpha in (1e-4, 0.01)]
    for table in (tables["model"], tables["discovery"]):
        table |= {key: [v[0], v[-1]] for key, v in table.items() if isinstance(v, list) and v[2:]}
    if name == "robustness":
        tables["cases"] = dict(list(tables["cases"].items())[::12])
    return tables


@pytest.mark.slow
def test_every_shipped_experiment_runs_through_to_its_figures(tmp_path):
    stores, results = tmp_path / "stores", tmp_path / "results"
    with local_workers(1) as workers:
        for name in shipped():
            summary = bagsim.run(tiny(name), stores / f"{name}.zarr", client=workers.client)
            assert (summary.models == summary.planned_models).all(), name
    command = [sys.executable, "-m", "tools.results", stores, "-o", results]
    subprocess.run(command, check=True, cwd=ROOT)

    for name, exhibit in EXHIBITS.items():
        record = read_record(results / name)
        assert record.reductions, name
        for start in (*exhibit.figures, *exhibit.main):
            assert any(file.startswith(start) for file in record.figures), (name, start)
        assert set(record.answers) == {
            q.key for q in all_questions(STUDIES) if name in q.experiments
        }
    assert str(tmp_path) not in "".join(page.read_text() for page in results.rglob("*.md"))
