"""The experiments of results/: at the paper's scale on file, and run at a tiny one."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import bagsim
from bagsim.cluster.local import local_workers
from bagsim.study.loading import load_experiment, read_toml
from bagsim.study.shipped import shipped
from tools.results.records import read_record
from tools.results.runs import PUBLISHED, experiment_files
from tools.results.studies import STUDIES
from tools.results.study import all_exhibits, all_questions

ROOT = Path(__file__).parents[3]
EXHIBITS = all_exhibits(STUDIES)


def test_every_experiment_but_the_demo_has_a_place_in_the_results():
    assert set(EXHIBITS) == set(experiment_files()) - {"quickstart"}


def test_the_same_methods_are_compared_on_models_and_on_the_suites():
    cases = read_toml(PUBLISHED / "methods-suites.toml")["cases"]
    assert cases == read_toml(shipped()["methods"])["cases"]


def test_the_chosen_alpha_is_set_against_a_fixed_one_on_the_same_samples():
    chosen, fixed = (load_experiment(name).settings[0] for name in ("auto-alpha", "accuracy"))
    assert chosen.source == fixed.source
    assert replace(chosen.spec, alpha=fixed.spec.alpha) == fixed.spec


def tiny(name, index):
    """Two models and up to three replicas, at the ends of each sweep and with no dense graphs."""
    file = experiment_files()[name]
    overrides = [f"data.index='{index}'"] * (file.parent == PUBLISHED)
    tables = load_experiment(file, overrides, scale=1e-4).tables()
    tables["bagging"]["replicas"] = [2, 3][-len(load_experiment(file, overrides).replicas) :]
    if (alphas := tables["discovery"]["alpha"]) != "auto":
        tables["discovery"]["alpha"] = [
            alpha for alpha in alphas if alpha in (1e-4, 0.01)
        ] or alphas
    for table in (tables.get("model", {}), tables["discovery"]):
        table |= {key: [v[0], v[-1]] for key, v in table.items() if isinstance(v, list) and v[2:]}
    if name in ("robustness", "probability"):
        tables["cases"] = dict(list(tables["cases"].items())[::12])
    return tables


@pytest.mark.slow
def test_every_experiment_runs_through_to_its_figures(index, tmp_path):
    stores, results = tmp_path / "stores", tmp_path / "results"
    with local_workers(1) as workers:
        for name in experiment_files():
            summary = bagsim.run(tiny(name, index), stores / f"{name}.zarr", client=workers.client)
            asked = summary.get("has_alpha", True)  # cases may have α values of their own
            assert (summary.models == summary.planned_models * asked).all(), name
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
