"""Every figure's artists, found again in the data from the figure's own titles and legends."""

import re
from collections import Counter

import numpy as np
import pytest
from matplotlib.container import BarContainer
from matplotlib.patches import Circle
from numpy.testing import assert_allclose

import bagsim
from bagsim.report.study import Study
from bagsim.report.study.benchmark import pair_bars
from bagsim.report.study.figures import pictures
from bagsim.report.study.plotting import View
from bagsim.study.summary import summarise

CLASSES = {
    "all links": "all",
    "lagged links": "lagged",
    "contemporaneous links": "contemporaneous",
    "lagged links and own lags": "any_lag",
}
SERIES = {  # by the legend
    "PCMCI+": {"replicas": 0, "aggregation": "adjacency"},
    "bagged, B = 2, adjacency": {"replicas": 2, "aggregation": "adjacency"},
    "bagged, B = 5, adjacency": {"replicas": 5, "aggregation": "adjacency"},
    "bagged, B = 5, majority": {"replicas": 5, "aggregation": "majority"},
}
SIDES = {"share of the winning edge (the paper)": "", "share of the reference's edge": "same_edge_"}


def draw(store, summary):
    """The report's figures of a store, by the names of their files."""
    return {picture.name: picture for picture in pictures(store, summary)}


@pytest.fixture(scope="module")
def drawn(benchmark, calibration):
    return {"benchmark": draw(*benchmark), "calibration": draw(*calibration)}


def at(summary, where):
    return summary.sel({dim: label for dim, label in where.items() if dim in summary.dims})


def reaches(lines, axis):
    """Half the length of each error bar."""
    return [np.ptp(segment[:, axis]) / 2 for segment in lines.get_segments()]


def assert_curve(curve, data, x, y, scale=1):
    line, _, bars = curve
    assert_allclose(line.get_xydata().T, [data[x], scale * data[y]], err_msg=y)
    assert_allclose(reaches(bars[-1], 1), scale * data[f"{y}_se"], err_msg=y)
    assert curve.has_xerr == (f"{x}_se" in data)
    if curve.has_xerr:
        assert_allclose(reaches(bars[0], 0), data[f"{x}_se"], err_msg=x)


def assert_series(curves, data, x, y, series=SERIES):
    assert [curve.get_label() for curve in curves] == list(series)
    data = data[[name for name in (x, y, f"{x}_se", f"{y}_se") if name in data]]
    for curve in curves:
        assert_curve(curve, at(data, series[curve.get_label()]), x, y)


def printed(cell, name, form, scale=1):
    value, error = (scale * cell[key].item() for key in (name, f"{name}_se"))
    return f"{value:{form}} ± {error:{form.lstrip('+')}}"


def test_no_kind_of_figure_is_left_out_below(drawn):
    kinds = {kind: {re.sub("_length.*", "", name) for name in drawn[kind]} for kind in drawn}
    assert kinds == {
        "benchmark": {"pr_curves", "alpha_panel", "pr_auc", "reliability"},
        "calibration": {"bias", "scatter", "error_against_replicas", "winner_bias", "reliability"},
    }


@pytest.mark.parametrize("length", [50, 60])
def test_pr_curves(benchmark, drawn, length):
    figure, data = drawn["benchmark"][f"pr_curves_length-{length}"].figure, benchmark[1]
    assert f"T = {length}" in figure.get_suptitle()
    data, (*adjacencies, orientations) = data.sel(length=length), figure.axes
    assert {(ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes} == {("recall", "precision")}
    for ax in adjacencies:
        links = CLASSES[ax.get_title().removeprefix("Adjacencies: ")]
        assert_series(ax.containers, data.sel(links=links), "recall", "precision")
    names = "orientation_recall", "orientation_precision"
    assert_series(orientations.containers[:4], data, *names)
    assert_series(orientations.containers[4:], data.sel(alpha=[1e-4, 0.01, 0.1]), *names)


def test_the_alpha_panel(benchmark, drawn):
    data = benchmark[1].sel(length=60, alpha=[0.01, 0.1])
    titles = {
        f"{links} {label}": (label.lower(), links)
        for links in ("lagged", "contemporaneous")
        for label in ("recall", "precision", "F1", "FPR")
    } | {
        "orientation recall": ("orientation_recall", "all"),
        "orientation precision": ("orientation_precision", "all"),
        "conflicts (share of marks)": ("conflicts", "all"),
        "run time (s a model)": ("runtime", "all"),
    }
    for ax in drawn["benchmark"]["alpha_panel_length-60"].figure.axes:
        name, links = titles.pop(ax.get_title())
        assert_series(ax.containers, data.sel(links=links), "alpha", name)
        guides = [line.get_xydata().tolist() for line in ax.lines if line.get_label() == "FPR = α"]
        assert guides == [[[0.01, 0.01], [0.1, 0.1]]] * (name == "fpr")
    assert not titles


def assert_bars(ax, summary, name):
    ticks = [int(label.get_text()) for label in ax.get_xticklabels()]
    groups = [bars for bars in ax.containers if isinstance(bars, BarContainer)]
    assert [bars.get_label() for bars in groups] == list(SERIES)
    for bars in groups:
        lengths = [ticks[round(bar.get_center()[0])] for bar in bars]
        data = at(summary[[name, f"{name}_se"]], SERIES[bars.get_label()] | {"length": lengths})
        assert lengths == [50, 60]
        assert_allclose(bars.datavalues, data[name])
        assert_allclose(reaches(bars.errorbar[2][0], 1), data[f"{name}_se"])


def test_pr_auc_bars(benchmark, drawn):
    names = {
        "PR-AUC": "{}pr_auc",
        "gain in PR-AUC": "{}pr_auc_gain",
        "paper's PR-AUC": "paper_{}pr_auc",
        "gain in precision\nat equal recall": "{}matched_precision_gain",
    }
    axes = np.reshape(drawn["benchmark"]["pr_auc"].figure.axes, (4, 2))
    for column in axes.T:
        kind = {"Adjacencies": "", "Orientations": "orientation_"}[column[0].get_title()]
        assert [ax.get_ylabel() for ax in column] == list(names)
        for ax in column:
            name = names[ax.get_ylabel()].format(kind)
            assert_bars(ax, benchmark[1].sel(links="all"), name)


def test_bars_of_scores_without_lags(benchmark):
    summary = benchmark[1].assign_coords(links=["all", "lagged", "pairs", "directed"])
    for suffix in ("", "_se", "_gain", "_gain_se"):
        summary[f"average_precision{suffix}"] = summary[f"recall{suffix}"]
    view = View(Study(summary, benchmark[0].experiment, None), summary, {})
    axes = np.reshape(pair_bars(view).figure.axes, (4, 2))
    for column, links in zip(axes.T, ("pairs", "directed"), strict=True):
        assert links in column[0].get_title().lower()
        for ax in column:
            label = ax.get_ylabel().lower()
            name = ("f1" if "f1" in label else "average_precision") + "_gain" * ("gain" in label)
            assert_bars(ax, summary.sel(links=links, alpha=0.01), name)


def test_compared_methods_each_get_their_own_curves(benchmark, small, new_store):
    store = new_store(
        small("discovery.method=pc,pcmciplus", "bagging.aggregation=adjacency,majority"),
        filled=False,
    )
    summary = benchmark[1].rename(length="method").assign_coords(method=["pc", "pcmciplus"])
    picture = next(pictures(store, summary.assign_attrs(swept=["method"])))
    series = {
        label: {"method": method, "replicas": size, "aggregation": "adjacency"}
        for method, name in (("pc", "PC"), ("pcmciplus", "PCMCI+"))
        for label, size in ((name, 0), (f"bagged {name}, B = 5", 5))
    }
    curves = picture.figure.axes[0].containers
    assert_series(curves, summary, "cross_recall", "cross_precision", series)


LAST = {"length": 60, "autocorrelation": 0.6, "alpha": 0.01, "aggregation": "adjacency"}
OF_LAST = "_length-60_autocorrelation-0.6"


@pytest.mark.parametrize(
    ("kind", "suffix"), [("benchmark", "_length-60"), ("calibration", OF_LAST)]
)
def test_reliability(request, drawn, kind, suffix):
    summary, picture = request.getfixturevalue(kind)[1], drawn[kind][f"reliability{suffix}"]
    summary, (diagram, ranking, fit) = at(summary, LAST), picture.figure.axes
    assert picture.figure.get_suptitle().endswith("α = 0.01, B = 5")
    assert len(diagram.containers) == 3
    for curve in diagram.containers:
        of_class = summary.sel(links=CLASSES[curve.get_label()])
        data = of_class.sel(replicas=5)
        assert_curve(curve, data, "mean_share", "true_fraction")
        (ranked, *base), [fitted] = (
            [line.get_xydata().T for line in ax.lines if line.get_color() == curve[0].get_color()]
            for ax in (ranking, fit)
        )
        assert_allclose(ranked, [data.ranking_recall, data.ranking_precision])
        assert_allclose(fitted, [data.threshold, data.recalibrated_share])
        if kind == "benchmark":
            point = of_class.sel(replicas=0, threshold=1)
            assert_allclose(np.ravel(base), [point.ranking_recall, point.ranking_precision])
    cell = summary.sel(replicas=5, links="all")
    before, after = (printed(cell, f"{name}_ece", ".4f") for name in ("held_out", "recalibrated"))
    assert f"{before} before it and {after} after" in picture.caption


def test_error_against_replicas(calibration, drawn):
    axes = drawn["calibration"][f"error_against_replicas{OF_LAST}"].figure.axes
    assert len(axes) == 3
    for ax in axes:
        [curve], data = ax.containers, calibration[1].sel(LAST, drop=True)
        assert_curve(curve, data.sel(links=CLASSES[ax.get_title()]), "replicas", "mae_overall", 100)


def test_winner_bias(calibration, drawn):
    picture = drawn["calibration"][f"winner_bias{OF_LAST}"]
    data = calibration[1].sel(LAST | {"replicas": 5})
    for ax in picture.figure.axes:
        assert [curve.get_label() for curve in ax.containers] == list(SIDES)
        for curve, side in zip(ax.containers, SIDES.values(), strict=True):
            profile = data.sel(links=CLASSES[ax.get_title()])
            assert_curve(curve, profile, "reference_profile", f"{side}bias_profile", 100)
    winner, same, effect = (
        printed(data.sel(links="all"), f"{name}_40_60", "+.1f", 100)
        for name in ("bias", "same_edge_bias", "winner_effect")
    )
    assert f"{winner} and {same}; the difference is {effect}." in picture.caption


def test_bias_by_key(calibration, drawn):
    data = calibration[1].sel(alpha=0.01, replicas=5, links="all", aggregation="adjacency")
    names = {
        "mean absolute error": "mae_overall",
        "bias": "bias_overall",
        "bias at 40 to 60%": "bias_40_60",
    }
    keys = {
        "length T": ("length", "autocorrelation"),
        "autocorrelation a": ("autocorrelation", "length"),
    }
    axes = np.reshape(drawn["calibration"]["bias"].figure.axes, (3, 2))
    for (row, column), ax in np.ndenumerate(axes):
        name = names[axes[row, 0].get_ylabel().removesuffix("\n(points)")]
        key, other = keys[axes[-1, column].get_xlabel()]
        ticks = [float(label.get_text()) for label in ax.get_xticklabels()]
        assert len(ax.containers) == (1 if name == "mae_overall" else 2)
        for curve in ax.containers:
            shown, own = SIDES[curve.get_label()] + name, data.sel({key: ticks})
            errors = own[f"{shown}_resampled"].mean(other).std("resample", ddof=1)
            assert_allclose(curve[0].get_xydata().T, [[0, 1], 100 * own[shown].mean(other)])
            assert_allclose(reaches(curve[2][0], 1), 100 * errors)


def link_point(fresh, votes):
    """Whether the link exists; then the reference and the `adjacency` rule's confidence."""
    counts = Counter(fresh.tolist())
    reference = max(counts.values()) / len(fresh)
    shares = [(vote[0] if vote[0] > 2.5 else max(vote[1:])) / 5 for vote in votes]
    error = np.sqrt(reference * (1 - reference) / len(fresh))
    return counts[0] < max(counts.values()), [reference, np.mean(shares), error, np.std(shares)]


def test_the_scatter(calibration, drawn):
    store, summary = calibration
    [block] = store.blocks(store.experiment.settings[-1])
    links = [
        (lag, *link_point(block.base[m, :, 1, i, j, lag], block.votes[m, :, -1, 1, i, j, lag]))
        for m, i, j, lag in np.ndindex(2, 3, 3, 2)
        if lag or i < j
    ]
    axes = drawn["calibration"][f"scatter{OF_LAST}_alpha-0.01"].figure.axes
    assert len({ax.get_title() for ax in axes}) == 6
    assert (axes[3].get_xlabel(), axes[3].get_ylabel()) == (
        "reference frequency",
        "mean confidence",
    )
    for ax in axes:
        title, presence = ax.get_title().split(", ")
        lags = {"all": (0, 1), "contemporaneous": (0,), "any_lag": (1,)}[CLASSES[title]]
        rows = [
            point
            for lag, exists, point in links
            if lag in lags and exists == (presence == "existing")
        ]
        x, y, dx, dy = np.reshape(rows, (-1, 4)).T
        bars, dots, _ = (line.get_xydata() for line in ax.lines)
        assert_allclose(dots.T, [x, y])
        ends = bars.reshape(-1, 6, 2)[:, [0, 1, 3, 4]].transpose(1, 2, 0)
        assert_allclose(ends, [[x - dx, y], [x + dx, y], [x, y - dy], [x, y + dy]], atol=1e-12)
        cell = summary.sel(LAST | {"replicas": 5, "links": CLASSES[title], "presence": presence})
        error, crossing = (printed(cell, name, ".1f", 100) for name in ("mae", "crossing"))
        assert [text.get_text() for text in ax.texts] == [f"MAE {error} %\ncrossing {crossing} %"]


# ---- graphs ----


def links_in(ax):
    """The (cause, effect, width) of each curve, from the nodes at which it begins and ends."""
    nodes = np.array(
        [p.center for p in ax.patches if isinstance(p, Circle) and p.get_gid() == "node"]
    )
    curves = [line for line in ax.lines if line.get_gid() == "link"]
    ends = [line.get_xydata()[[0, -1], None] - nodes for line in curves]
    pairs = [tuple(np.linalg.norm(gaps, axis=-1).argmin(axis=-1).tolist()) for gaps in ends]
    return list(zip(pairs, curves, strict=True))


def assert_graph(ax, linked, true=None):
    """Own lags are drawn as labels, and have tests of their own in test_network.py."""
    places = [(i, j, lag) for i, j, lag in np.argwhere(linked).tolist() if i < j or (lag and i > j)]
    drawn = [(pair, line) for pair, line in links_in(ax) if pair[0] != pair[1]]
    assert [pair for pair, _ in drawn] == [place[:2] for place in places] != []
    if true is not None:
        assert [line.get_ls() == "-" for _, line in drawn] == [true[place] for place in places]
    return {place: line.get_lw() for place, (_, line) in zip(places, drawn, strict=True)}


def assert_widths_follow(widths, confidence):
    by_confidence = sorted((confidence[place], width) for place, width in widths.items())
    assert by_confidence[0][1] < by_confidence[-1][1]
    assert [width for _, width in by_confidence] == sorted(widths.values())


def test_the_example(small, new_store):
    store = new_store(
        small("models=1", "model.variables=4", "bagging.replicas=1,2,9", "discovery.alpha=0.3")
    )
    figure = next(pictures(store, summarise(store.experiment, store.blocks))).figure
    setting, axes = store.experiment.settings[0], {ax.get_title(): ax for ax in figure.axes}
    [block] = store.blocks(setting)
    votes, true = (
        block.votes[0, 0, :, 0],
        setting.source.family.drawn(setting.source.seeds(0)).graph(1) != "",
    )
    series = [ax.lines[0].get_ydata() for ax in figure.axes[:4]]
    assert_allclose(np.transpose(series), setting.sample(0).windows.series)
    assert_graph(axes["Truth"], true, true)
    assert_graph(axes["PCMCI+"], block.base[0, 0, 0] > 0, true)
    assert_graph(axes["Replica 1"], votes[0, ..., 0] == 0, true)
    assert_graph(axes["Replica 2"], votes[1, ..., 0] == votes[0, ..., 0], true)
    widths = assert_graph(axes["Bagged PCMCI+, B = 9"], votes[-1].argmax(axis=-1) > 0, true)
    assert_widths_follow(widths, votes[-1].max(axis=-1))


@pytest.fixture(scope="module")
def result():
    series = bagsim.random_model(variables=4, max_lag=2, autocorrelation=0.5, seed=2).simulate(150)
    return bagsim.discover(series, tau_max=2, alpha=0.1, replicas=30)


def test_a_results_graph(result):
    widths = assert_graph(bagsim.plot(result, "graph").axes[0], result.graph.values != "")
    assert_widths_follow(widths, result.confidence.values)


def test_a_results_heat_map_has_causes_in_rows(result):
    figure = bagsim.plot(result, "frequencies")
    assert (figure.get_supylabel(), figure.get_supxlabel()) == ("cause", "effect")
    panels = figure.axes[:3]
    for ticks in (panels[0].get_yticklabels(), panels[-1].get_xticklabels()):
        assert [label.get_text() for label in ticks] == result.cause.values.tolist()
    for ax in panels:
        data = result.sel(lag=int(ax.get_title().removeprefix("lag ")))
        shares, [image] = data.adjacency.transpose("cause", "effect").values, ax.images
        assert_allclose(image.get_array().filled(0), shares)
        assert image.get_clim() == (0, 1)
        numbers = {text.get_position()[::-1]: text.get_text() for text in ax.texts}
        assert numbers == {at: f"{share:.2f}" for at, share in np.ndenumerate(shares) if share}
        framed = [patch.get_center()[::-1].tolist() for patch in ax.patches]
        assert framed == np.argwhere(data.graph.values != "").tolist()
