"""Beyond the paper: which base method to use, on random models and on the published suites."""

from collections.abc import Iterator
from itertools import cycle, groupby, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import bagsim
from bagsim.analysis.rules import DEFAULT_RULE, RULES
from bagsim.graph import LINK_CLASSES
from bagsim.metrics.scores import adjacency_counts, ratio
from bagsim.report.study.plotting import Picture, legend_below, new_figure
from bagsim.report.style import BLUE, ORANGE
from bagsim.study.experiment import Setting
from bagsim.study.loading import load_experiment
from bagsim.study.summary.pooling import resampling_weights
from tools.results.evidence import Finding, Number, Row, from_resamples, plain_cells
from tools.results.runs import Run
from tools.results.study import Exhibit, Outcome, Question, Script, Study
from tools.suites import published_data, write_index

USUAL = "PCMCI+"  # the case that the others are set against
CROSS = [LINK_CLASSES.index(name) for name in ("lagged", "contemporaneous")]
SUITES = {"feedback": "fMRI with feedback", "lorenz96": "Lorenz 96"}
SUITE_ALPHAS, SUITE_TAU_MAX = [1e-4, 0.001, 0.01, 0.05], 2
PLAIN, BAGGED, GAIN, LEAD = "plain F1", "bagged F1", "gain by bagging", f"lead over bagged {USUAL}"


def _f1(run: Run, setting: Setting) -> np.ndarray:
    """Pooled over cross links and all resamples of the models: dims (bagged, alpha, resample)."""
    sums = np.zeros(1)
    for block in run.store.blocks(setting):
        graphs = np.stack([block.base[:, 0], RULES[DEFAULT_RULE](block.votes[:, 0, -1])], axis=1)
        done = np.stack([block.base_done[:, 0], block.done[:, 0, -1]], axis=1)
        counts = adjacency_counts(graphs, block.truth[:, None, None])
        parts = [
            done * counts[name][..., CROSS].sum(-1) for name in ("hits", "mean_of_found_and_true")
        ]
        sums = sums + np.einsum("pmba,mr->pbar", parts, resampling_weights(block.models))
    return ratio(*sums)


def _kind(setting: Setting) -> str:
    """The models of a setting, in words."""
    swept = setting.swept
    words = ["nonlinear" if swept.get("nonlinear") else "linear"]
    words += ["one hidden"] * (swept.get("observed", 1) < 1)
    return ", ".join([*words, f"a = {swept.get('autocorrelation')}"])


def _table(run: Run) -> list[Row]:
    """Each case at the α that gives it the highest F1, plain and bagged."""
    rows: list[Row] = []
    for kind, settings in groupby(sorted(run.experiment.settings, key=_kind), _kind):
        best: dict[str, Any] = {}
        for setting in settings:
            scores = _f1(run, setting)
            at = np.nan_to_num(scores[..., 0]).argmax(axis=1)
            best[setting.swept["case"]] = *scores[[0, 1], at], run.experiment.alphas[at[1]]
        for case, (plain, bagged, alpha) in best.items():
            values = {
                PLAIN: plain,
                BAGGED: bagged,
                GAIN: bagged - plain,
                LEAD: bagged - best[USUAL][1],
            }
            cells = {name: _rounded(name, from_resamples(value)) for name, value in values.items()}
            rows.append({"models": kind, "method": case, "α, bagged": f"{alpha:g}"} | cells)
    return rows


def _rounded(name: str, number: Number) -> Number:
    return Number(number.value, number.error, "+.3f" if name in (GAIN, LEAD) else ".3f")


def _winners(rows: list[Row], key: str) -> str:
    """The best bagged method for each value of `key`."""
    groups = (list(group) for _, group in groupby(rows, lambda row: row[key]))
    best = (max(group, key=lambda row: np.nan_to_num(row[BAGGED].value)) for group in groups)
    return "; ".join(f"{row[key]}: {row['method']} ({row[BAGGED]})" for row in best)


def _findings(run: Run) -> Finding:
    rows = _table(run)
    return Finding(
        rows, f"The highest bagged F1 for cross links, by models. {_winners(rows, 'models')}."
    )


def _picture(rows: list[Row], key: str, name: str, title: str, caption: str) -> Picture:
    """A panel for each value of `key`, with a row for each method."""
    panels = {label: list(group) for label, group in groupby(rows, lambda row: row[key])}
    columns = min(len(panels), 4)
    lines = -(-len(panels) // columns)
    figure, axes = new_figure(lines, columns, (1.4 + 2.2 * columns, 0.8 + 2.3 * lines), title)
    looks = {PLAIN: {"color": ORANGE, "markerfacecolor": "white"}, BAGGED: {"color": BLUE}}
    for ax, column, (label, own) in zip(axes.flat, cycle(range(columns)), panels.items()):
        for (score, look), shift in zip(looks.items(), (-0.15, 0.15), strict=True):
            values, errors = np.transpose([(row[score].value, row[score].error) for row in own])
            at = np.arange(len(own)) + shift
            ax.errorbar(values, at, xerr=errors, fmt="o", markersize=4, label=score, **look)
        ax.set(title=label, xlim=(0, 1), ylim=(len(own) - 0.5, -0.5), xlabel="F1")
        ax.set_yticks(range(len(own)), [row["method"] if column == 0 else "" for row in own])
        ax.grid(axis="x", color="#eeeeee")
    legend_below(figure, axes.flat[0])
    return Picture(name, caption, figure, pd.DataFrame(map(plain_cells, rows)))


def _draw(run: Run) -> Iterator[Picture]:
    caption = "F1 for links between different variables, each method at its best α."
    yield _picture(_table(run), "models", "methods", f"N = 5, T = 200; {run.scale}", caption)


def _draw_suites(rows: list[Row], title: str) -> Iterator[Picture]:
    caption = "F1 for pairs and for directed pairs at any lag, each method at its best α."
    yield _picture(rows, "suite", "methods", title, caption)


def _on_the_suites() -> Outcome:
    shipped = load_experiment("methods").tables()
    replicas = shipped["bagging"]["replicas"][-1]
    with TemporaryDirectory() as scratch:
        tables = {
            "data": {"index": str(write_index(published_data(), Path(scratch)))},
            "discovery": {"tau_max": SUITE_TAU_MAX, "alpha": SUITE_ALPHAS},
            "bagging": {"replicas": replicas},
            "cases": shipped["cases"],
        }
        summary = bagsim.run(tables, Path(scratch, "store"), workers=1)
    summary = summary.squeeze("aggregation")

    rows: list[Row] = []
    for (group, suite), links, case in product(
        SUITES.items(), ("pairs", "directed"), tables["cases"]
    ):
        own = summary.sel(group=group, links=links, case=case)
        plain, bagged = (own.sel(replicas=size) for size in (0, replicas))
        plain, bagged = (
            one.isel(alpha=one.f1.fillna(0).argmax("alpha")) for one in (plain, bagged)
        )
        rows.append(
            {"suite": f"{suite}, {links}", "method": case, "α, bagged": f"{bagged.alpha.item():g}"}
            | {PLAIN: _cell(plain, "f1", ".3f"), BAGGED: _cell(bagged, "f1", ".3f")}
            | {"gain by bagging at that α": _cell(bagged, "f1_gain", "+.3f")}
            | {"AP": _cell(bagged, "average_precision", ".3f"), "failed": str(bagged.failed.item())}
        )
    scale = f"{' + '.join(map(str, summary.data_sets.values))} data sets, B = {replicas}"
    return Outcome(
        f"{scale}, τmax = {SUITE_TAU_MAX}",
        {"methods-suites": Finding(rows, f"The highest bagged F1. {_winners(rows, 'suite')}.")},
        _draw_suites(rows, scale),
    )


def _cell(cell: Any, name: str, form: str) -> Number:
    return Number(cell[name].item(), cell[f"{name}_se"].item(), form)


STUDY = Study(
    exhibits=(
        Exhibit("methods", draw=_draw, main=("methods",), tables=False),
        Script("methods-suites", "Every base method on two published suites", _on_the_suites),
    ),
    questions=(
        Question(
            "methods",
            "Which base method",
            ("methods",),
            "F1 for the adjacencies of links between different variables, lagged and at lag 0, "
            "each method at its best α. Gains and leads are paired. With a hidden variable the "
            "truth is the PAG, so a link through that variable counts as true, and these scores "
            "do not show LPCMCI's merit: that it tells such a link from a cause.",
            _findings,
            comment="The best α is chosen on the same models, which flatters each a little. "
            "[Base methods](../docs/base-methods.md#which-to-use) has the advice.",
            figures=("methods",),
        ),
        Question(
            "methods-suites",
            "Which base method, on the published suites",
            ("methods-suites",),
            "Each method at its best α. AP is the mean average precision, bagged. "
            "Errors come from resampling data sets, and those of gains are paired.",
            figures=("methods",),
        ),
    ),
)
