"""The report on cases that compare methods, whose names are awkward for files and markup."""

import shutil
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

import bagsim
from bagsim.cli import app
from bagsim.report.layout import Layout
from bagsim.report.study import Study
from bagsim.report.study.figures import _free_name, study_figure
from bagsim.report.study.tables import headline, matched_table
from bagsim.study.loading import load_experiment
from tests.report.conftest import scrambled
from tests.report.extents import assert_legible

CASES = {"=1+1": "pc", "$5 % or $6 & a_b|c " + "long " * 50: "pcmciplus"}


@pytest.fixture(scope="module")
def study(small, new_store):
    cases = {name: {"discovery": {"method": method}} for name, method in CASES.items()}
    tables = small("models=2", "bagging.replicas=2").tables() | {"cases": cases}
    store, summary = scrambled(new_store(load_experiment(tables)))
    return Study(summary, store.experiment, store)


@pytest.fixture(scope="module")
def folder(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    arguments = ["report", str(study.store.path), "--tables-only", "-o", str(folder)]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    return folder


def test_the_headline_leads_with_links_between_variables(study, benchmark):
    table, cell = headline(study.summary), study.summary.isel(case=1, replicas=1, aggregation=0)
    assert list(table)[:4] == ["case", "B", "models", "cross-link PR-AUC"]
    assert table.iloc[3, 3] == f"{cell.cross_pr_auc:.3f} ± {cell.cross_pr_auc_se:.3f}"
    assert "cross-link PR-AUC" not in headline(benchmark[1])


@pytest.mark.parametrize("over", ["common", "matched"])
def test_a_precision_at_equal_recall_stands_with_its_recalls(study, over):
    row, cell = matched_table(study.summary, over).iloc[0], study.summary.isel(case=0, replicas=0)
    low, high, precision = (
        cell[f"cross_{over}_{name}"].item() for name in ("recall_low", "recall_high", "precision")
    )
    assert row["cross-link recalls"] == f"{low:.2f} to {high:.2f}"
    assert row["cross-link precision"].startswith(f"{precision:.3f} ±")


def test_figures_lead_with_links_between_variables_and_hold_any_name(study):
    curves = bagsim.plot(study.summary, case=list(CASES)[1])
    cell = study.summary.isel(case=1, replicas=0, aggregation=0)
    assert (
        curves.axes[0].containers[0][0].get_ydata().tolist() == cell.cross_precision.values.tolist()
    )
    assert "$5 % or $6" in curves.get_suptitle()
    assert_legible(curves)


@pytest.mark.slow
def test_bars_hold_any_name(study):
    figure = study_figure(study, "pr_auc", Layout())
    assert figure.axes[0].patches[0].get_height() == study.summary.cross_pr_auc[0, 0, 0]
    assert_legible(figure)


def test_each_figure_gets_a_file_name_of_its_own():
    taken, wanted = set(), ["case-a-1", "case-a-1", "case-A-1", "é" * 200 + "x", "é" * 200 + "y"]
    names = [_free_name(name, taken) for name in wanted]
    assert names == ["case-a-1", "case-a-1-2", "case-A-1-3", "é" * 50, "é" * 50 + "-2"]


def test_tables_alone_come_in_every_form_with_names_as_text(folder):
    assert {path.suffix for path in folder.glob("[!.]*")} == {".csv", ".tex", ".md", ".html"}
    scores = pd.read_csv(folder / "scores.csv")
    assert (scores.case[0], scores.f1_gain.dtype) == ("'=1+1", float)
    assert r"\$5 \% or \$6 \& a\_b\textbar{}c" in (folder / "result.tex").read_text("utf-8")
    assert r"\$5 % or \$6 \& a\_b\|c" in (folder / "result.md").read_text("utf-8")
    page = (folder / "index.html").read_text("utf-8")
    assert "<img" not in page
    assert 'href="common_precision.tex"' in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex and booktabs")
def test_latex_compiles_every_table(folder, tmp_path):
    tables = "\n\n".join(path.read_text("utf-8") for path in folder.glob("*.tex"))
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{head}\n{tables}\\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
