"""The report on real stores: whole, unfinished, with failed cells, and under another rule."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.container import BarContainer
from typer.testing import CliRunner

from bagsim.cli import app
from bagsim.report.study import Study
from bagsim.report.study.benchmark import pr_curves
from bagsim.report.study.figures import pictures
from bagsim.report.study.folder import write_page
from bagsim.report.study.plotting import View
from bagsim.report.study.tables import headline
from bagsim.study.running.tasks import compute_tile
from bagsim.study.summary import summarise

CALIBRATION = (
    "kind=calibration",
    "calibration.reference_samples=6",
    "calibration.bagged_samples=2",
)


def scored(store, rules=None):
    return summarise(store.experiment, store.blocks, rules)


def write_report(store, summary, folder):
    return write_page(Study(summary, store.experiment, store), folder)


def text_of(index):
    return " ".join(re.sub(r"<[^>]*>", " ", index.read_text()).split())


@pytest.fixture
def undrawn(monkeypatch):
    """Pages without figures, which take seconds each. The slow tests draw them."""
    monkeypatch.setattr("bagsim.report.study.figures.report_pictures", lambda study: [])


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small("models=6", "bagging.replicas=2,9", "discovery.alpha=0.01,0.1,0.4"))


@pytest.fixture(scope="module")
def summary(store):
    return scored(store)


def test_curves_and_bars_show_the_summary_and_need_no_colour_to_be_told_apart(store, summary):
    figures = {picture.name: picture.figure for picture in pictures(store, summary)}
    assert list(figures) == ["pr_curves", "alpha_panel", "pr_auc", "reliability"]
    cells = summary.sel(links="all", aggregation="majority")

    curves = figures["pr_curves"].axes[0].containers
    assert [curve.get_label() for curve in curves] == ["PCMCI+", "bagged, B = 2", "bagged, B = 9"]
    for curve, size in zip(curves, (0, 2, 9), strict=True):
        expected = cells.sel(replicas=size)
        np.testing.assert_equal(curve[0].get_xydata().T, [expected.recall, expected.precision])
    assert len({curve[0].get_marker() for curve in curves}) == 3

    bars = [c[0] for c in figures["pr_auc"].axes[0].containers if isinstance(c, BarContainer)]
    assert [bar.get_height() for bar in bars] == cells.pr_auc.values.tolist()
    assert len({bar.get_hatch() for bar in bars}) == 3


@pytest.mark.parametrize(
    ("alphas", "faint", "solid"),
    [([0.01, 0.1, 0.4], [3], [2]), ([0.01, 0.1], [], [2]), ([0.4], [1], [])],
)
def test_orientation_curves_are_faint_beyond_the_papers_alphas(
    store, summary, alphas, faint, solid
):
    view = View(Study(summary, store.experiment, store), summary.sel(alpha=alphas), {})
    ax = pr_curves(view).figure.axes[-1]
    drawn = [(curve[0].get_alpha() is None, len(curve[0].get_xdata())) for curve in ax.containers]
    assert drawn == [(False, n) for n in faint * 3] + [(True, n) for n in solid * 3]
    assert not ax.texts


def test_the_scatters_points_average_to_the_summarys_error(small, new_store):
    store = new_store(small(*CALIBRATION, "discovery.alpha=0.1"))
    summary = scored(store)
    scatter = next(pictures(store, summary))
    points = scatter.points.query("lag > 0 and not existing")
    cell = summary.sel(alpha=0.1, replicas=5, links="any_lag", presence="absent")
    assert len(points) == cell.link_count
    assert (points.confidence - points.reference).abs().mean() == pytest.approx(cell.mae.item())
    [drawn] = [line for line in scatter.figure.axes[-1].lines if line.get_marker() == "."]
    np.testing.assert_equal(drawn.get_xydata(), points[["reference", "confidence"]].to_numpy())


def test_the_page_and_its_tables_hold_the_summarys_numbers(store, summary, tmp_path, undrawn):
    text = text_of(write_report(store, summary, tmp_path))
    cell = summary.sel(replicas=9, links="all", aggregation="majority")
    assert "Every number rests on all 6 models." in text
    for name in ("pr_auc_gain", "matched_precision_gain"):
        assert f"{cell[name].item():+.3f} ± {cell[f'{name}_se'].item():.3f}" in text
    rows = pd.read_csv(tmp_path / "scores.csv").query("replicas == 9 and links == 'all'")
    assert rows.f1.tolist() == pytest.approx(cell.f1.values, rel=1e-5)


def test_an_unfinished_store_says_how_many_models_each_number_rests_on(
    small, new_store, tmp_path, undrawn
):
    store = new_store(small(), filled=False)
    for tile in store.pending():
        if tile.box.part != "bagged" or tile.models.start == 0:
            compute_tile(store, tile)
    summary = scored(store)
    assert headline(summary).models.tolist() == ["3", "2", "2"]
    text = text_of(write_report(store, summary, tmp_path))
    assert "its numbers rest on 2 to 3 of 3 models" in text
    assert "B α models failed not run yet 2 all 2 0 1 5 all 2 0 1" in text


def test_a_store_without_results_has_a_page_but_no_figures(small, new_store, tmp_path):
    store = new_store(small(), filled=False)
    text = text_of(write_report(store, scored(store), tmp_path))
    assert "base 0 missing missing" in text
    assert not list(tmp_path.glob("*.png"))


def test_failed_cells_are_missing_with_a_count_and_a_reason(small, new_store, tmp_path, undrawn):
    dense = ("model.variables=5", "discovery.alpha=1e-5,0.999", "discovery.max_tests=300")
    store = new_store(small(*dense))
    summary = scored(store)
    assert headline(summary).failed.tolist() == ["0 to 3"] * 3
    text = text_of(write_report(store, summary, tmp_path))
    assert "9 cells (one model at one α and B) failed" in text
    assert "base 0.999 0 3 0" in text
    assert "discovery.max_tests" in text
    scores = pd.read_csv(tmp_path / "scores.csv").query("links == 'all'")
    assert (scores.recall.isna() == (scores.alpha == 0.999)).all()


def test_another_rule_gives_the_numbers_of_a_run_with_it_and_leaves_the_store_alone(
    store, small, new_store, snapshot, tmp_path, undrawn
):
    before = snapshot(store.path)
    arguments = ["report", str(store.path), "--aggregation", "shd", "-o", str(tmp_path)]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    assert snapshot(store.path) == before

    sizes = ("models=6", "bagging.replicas=2,9", "discovery.alpha=0.01,0.1,0.4")
    expected = scored(new_store(small(*sizes, "bagging.aggregation=shd"))).sel(links="all")
    rows = pd.read_csv(tmp_path / "scores.csv").query("links == 'all'")
    assert set(rows.aggregation) == {"shd"}
    for name in ("recall", "orientation_recall"):
        assert rows[name].tolist() == pytest.approx(expected[name].values.ravel(), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "figures"),
    [
        (["bagging.replicas=0", "discovery.alpha=0.01"], ["pr_auc", "pr_curves"]),
        (
            [*CALIBRATION, "discovery.alpha=0.01", "bagging.aggregation=majority,shd"],
            ["error_against_replicas", "reliability", "scatter", "winner_bias"],
        ),
    ],
)
def test_the_page_embeds_every_figure_and_links_only_to_its_own_files(
    small, new_store, tmp_path, overrides, figures
):
    store = new_store(small(*overrides))
    html = write_report(store, scored(store), tmp_path).read_text()
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == figures
    assert re.findall(r'src="(.{22})', html) == ["data:image/png;base64,"] * len(figures)
    links = set(re.findall(r'<a href="([^"]*)"', html))
    assert links == {path.name for path in tmp_path.iterdir()} - {"index.html"}
