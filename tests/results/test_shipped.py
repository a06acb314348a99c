"""The shipped experiments: at the paper's scale on file, and run at a tiny one."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from builder.exhibits import EXHIBITS

import bagsim
from bagsim.cluster.local import local_workers
from bagsim.study.files import load_experiment
from bagsim.study.shipped import shipped

BUILD = Path(__file__).parents[2] / "results" / "build.py"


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
    return tables


@pytest.mark.slow
def test_every_shipped_experiment_runs_through_to_its_figures(tmp_path):
    stores, results = tmp_path / "stores", tmp_path / "results"
    with local_workers(1) as workers:
        for name in shipped():
            summary = bagsim.run(tiny(name), stores / f"{name}.zarr", client=workers.client)
            assert (summary.models == summary.planned_models).all(), name
    subprocess.run([sys.executable, BUILD, stores, "-o", results], check=True)

    page = (results / "README.md").read_text()
    for name, figures in EXHIBITS.items():
        assert all(f"]({name}/{figure}" in page for figure in figures), name
    linked = {results / file for file in re.findall(r"\]\(([^#.][^)]*)\)", page)}
    assert linked == set(results.glob("*/*"))
    assert page.count("**Reduced:**") == len(EXHIBITS)
    assert str(tmp_path) not in page
