"""`plot` with the name of a score: its numbers, its labels, and where they lie."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import bagsim
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.loading import load_experiment
from bagsim.study.summary import summarise
from tests.report.extents import assert_legible, legend_labels

CASES = ["PCMCI+", "PC stable", "BOSS", "_var", "cost $5 % or $6", "VARLiNGAM (pruned)"]


@pytest.fixture(scope="module")
def summary():
    """Six cases at two lengths, with random scores. BOSS has α values of its own."""
    tables = {
        "models": 2,
        "model": {"variables": 3, "max_lag": 1},
        "discovery": {"tau_max": 1, "alpha": [1e-5, 1e-4, 0.001, 0.01, 0.02, 0.05, 0.1, 0.2]},
        "bagging": {"replicas": [5, 10]},
        "cases": {"usual": {}, "BOSS": {"discovery": {"alpha": [0.005, 0.3]}}},
    }
    summary = summarise(load_experiment(tables), lambda setting: ())
    summary = summary.isel(case=[0, 0, 1, 0, 0, 0]).assign_coords(case=CASES)
    rng = np.random.default_rng(0)
    for name, score in list(summary.data_vars.items()):
        if score.dtype.kind == "f" and score.ndim <= 5:
            high, score = 0.05 if name.endswith("_se") else 1, score.expand_dims(length=[400, 100])
            summary[name] = score.copy(data=rng.uniform(high / 5, high, score.shape))
    return summary


def points(curve):
    line, _, bars = curve
    return *line.get_xydata().T, [np.ptp(bar[:, 1]) / 2 for bar in bars[-1].get_segments()]


def test_each_case_has_a_line_at_its_own_alpha_with_its_errors(summary):
    figure = bagsim.plot(summary, "f1", x="length")
    [ax] = figure.axes
    assert ax.get_title() == "links between variables, B = 10"
    alphas = [0.005 if case == "BOSS" else 0.01 for case in CASES]
    assert legend_labels(figure) == [f"{c}, α = {a}" for c, a in zip(CASES, alphas, strict=True)]
    for curve, case, alpha in zip(ax.containers, CASES, alphas, strict=True):
        cell = summary.sel(case=case, alpha=alpha, replicas=10, length=[100, 400]).squeeze()
        assert_allclose(points(curve), [[100, 400], cell.cross_f1, cell.cross_f1_se])


def test_against_alpha_a_line_skips_the_alphas_of_other_cases(summary):
    [ax] = bagsim.plot(summary.sel(length=100), "recall", x="alpha", links="lagged").axes
    assert ax.get_xscale() == "log"
    assert "T = 100" in ax.get_title()
    cell = summary.sel(length=100, case="BOSS", replicas=10, links="lagged", alpha=[0.005, 0.3])
    assert_allclose(points(ax.containers[2])[:2], [[0.005, 0.3], cell.recall.squeeze()])
    assert all(np.isfinite(points(curve)).all() for curve in ax.containers)


def test_auto_comes_after_the_other_alphas(summary):
    part = summary.sel(case=["BOSS", "_var"], length=100, alpha=[0.005, 0.01, 0.3, 0.2])
    part = part.assign_coords(alpha=np.array([0.005, 0.01, 0.3, "auto"], object))
    [ax] = bagsim.plot(part, "f1", x="alpha").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.005", "0.01", "0.3", "auto"]
    assert [curve[0].get_xdata().tolist() for curve in ax.containers] == [[0, 2], [1, 3]]


def test_against_replicas_the_base_method_comes_first(summary):
    [ax] = bagsim.plot(summary, "pr_auc", x="replicas", case="BOSS", length=100, links="all").axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["base", "5", "10"]
    cell = summary.sel(case="BOSS", length=100, links="all")
    assert_allclose(points(*ax.containers)[1], cell.pr_auc.squeeze())


def test_each_label_in_a_list_gets_a_line(summary):
    figure = bagsim.plot(summary, "pr_auc", x="length", case=["_var", "BOSS"], replicas=[0, 10])
    expected = ["_var, base method", "BOSS, base method", "_var, B = 10", "BOSS, B = 10"]
    assert sorted(legend_labels(figure)) == sorted(expected)


def test_a_narrow_pr_curve_is_one_panel(summary):
    [ax] = bagsim.plot(summary, size=3.3, length=400).axes
    cell = summary.sel(case="BOSS", length=400, replicas=10, alpha=[0.005, 0.3]).squeeze()
    assert_allclose(points(ax.containers[2])[:2], [cell.cross_recall, cell.cross_precision])


def test_a_table_of_models_gives_means_and_their_standard_errors():
    rows = [(m, n, 0.01, 0, "cross", n + 2.0 * m) for m in range(3) for n in (10, 20)]
    table = pd.DataFrame(rows, columns=["model", "length", "alpha", "replicas", "links", "shd"])
    [ax] = bagsim.plot(table, "shd", x="length").axes
    assert ax.get_ylabel() == "mean SHD"
    assert_allclose(points(*ax.containers), [[10, 20], [12, 22], [2 / 3**0.5] * 2])


@pytest.mark.parametrize("x", ["length", "alpha", "replicas", "case"])
def test_six_methods_fit_in_one_column_and_differ_without_colour(summary, x):
    figure = bagsim.plot(
        summary, "f1_gain", x=x, size=3.3, **{"length": 100} if x != "length" else {}
    )
    assert figure.get_figwidth() == 3.3
    assert_legible(figure)
    lines = [curve[0] for curve in figure.axes[0].containers]
    assert len({line.get_marker() for line in lines}) == len(lines) == (3 if x == "case" else 6)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_on_the_users_axes_it_fits_and_changes_nothing_else(summary, layout):
    with matplotlib.rc_context({"font.family": "serif"}):
        settings, figure = dict(matplotlib.rcParams), Figure((6.6, 3.3), layout=layout)
        ax, other = figure.subplots(1, 2)
        place = other.get_position().bounds
        assert bagsim.plot(summary, "pr_auc", x="length", ax=ax) is figure
        assert dict(matplotlib.rcParams) == settings
        assert (other.get_position().bounds, other.has_data()) == (place, False)
    assert figure.axes == [ax, other]
    assert ax.get_legend().texts[0].get_family() == ["serif"]
    assert_legible(figure)


def test_the_users_labels_stand_as_they_are_written(summary):
    labels = {"BOSS": "$ours", "length": "steps $a$", "pr_auc": "area", "title": ""}
    figure = bagsim.plot(summary, "pr_auc", x="length", labels=labels)
    [ax] = figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("steps $a$", "area", "")
    assert not ax.xaxis.label.get_parse_math()
    assert legend_labels(figure)[2] == "$ours"
    with pytest.warns(BagsimWarning, match="'BOS'"):
        bagsim.plot(summary, "f1", labels={"BOS": "ours"})


def test_a_figure_of_several_panels_takes_labels_and_says_if_it_does_not_fit(benchmark):
    figure = bagsim.plot(benchmark[1], size=(6, 6.5), labels={"pcmciplus": "Ours", "recall": "TPR"})
    assert figure.get_size_inches().tolist() == [6, 6.5]
    assert (legend_labels(figure)[0], figure.axes[0].get_xlabel()) == ("Ours", "TPR")
    assert_legible(figure)
    with pytest.warns(BagsimWarning, match="does not fit"):
        bagsim.plot(benchmark[1], "reliability", size=2)


def test_a_swept_option_that_is_named_like_a_keyword_is_selected(summary):
    renamed = summary.rename(length="size")
    assert (
        "size = 100" in bagsim.plot(renamed, "pr_auc", x="replicas", size=100).axes[0].get_title()
    )


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("f1", {"x": "lenght"}, "length"),
        ("pr_auc", {"x": "alpha"}, "alpha"),
        ("pr_auc", {"x": "length", "alpha": 0.01}, "alpha"),
        ("f1", {"length": 7}, "400, 100"),
        ("f1", {"x": "length", "replicas": [0, 5, 10]}, "18 lines"),
        (None, {"x": "length"}, "score"),
        ("alpha_panel", {"x": "length"}, "own axes"),
        ("f1", {"size": 300}, "inches"),
        ("f1", {"size": "3in"}, "inches"),
        ("f1", {"ax": Figure()}, "Axes"),
        ("f1", {"ax": Figure().subplots(), "size": 3}, "not both"),
        ("f1", {"labels": ["a"]}, "dict"),
        ("f1", {"positions": {}}, "discover"),
    ],
)
def test_what_cannot_be_drawn_is_refused_by_name(summary, name, options, named):
    with pytest.raises(InputError, match=named):
        bagsim.plot(summary, name, **options)
