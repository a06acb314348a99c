"""Beyond the paper: which base method to use, on random models and on the published suites."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, groupby, product
from typing import Any

import numpy as np
import pandas as pd

from bagsim.report.study.plotting import Picture, legend_below, new_figure
from bagsim.report.style import BLUE, ORANGE
from bagsim.study.experiment import Setting
from tools.results.evidence import (
    Finding,
    Number,
    Row,
    cross_scores,
    from_resamples,
    number,
    plain_cells,
)
from tools.results.runs import Run
from tools.results.studies.suites import NAMES
from tools.results.study import Exhibit, Question, Study

USUAL = "PCMCI+"  # the case that the others are set against
FIXED_ALPHAS = {"pcmciplus": 0.01, "boss": 0.001}
PLAIN, BAGGED, GAIN, LEAD = "plain F1", "bagged F1", "gain by bagging", f"lead over bagged {USUAL}"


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
            scores = cross_scores(run, setting)["f1"]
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


def _suites_table(run: Run) -> list[Row]:
    summary, sweeps = run.summary.squeeze("aggregation"), run.experiment.sweeps
    rows: list[Row] = []
    for group, links, case in product(sweeps["group"], ("pairs", "directed"), sweeps["case"]):
        own = summary.sel(group=group, links=links, case=case)
        plain, bagged = (own.sel(replicas=size) for size in (0, run.largest))
        plain, bagged = (
            one.isel(alpha=one.f1.fillna(0).argmax("alpha")) for one in (plain, bagged)
        )
        rows.append(
            {"suite": f"{NAMES[group]}, {links}", "method": case}
            | {"α, bagged": f"{bagged.alpha.item():g}"}
            | {PLAIN: _cell(plain, "f1", ".3f"), BAGGED: _cell(bagged, "f1", ".3f")}
            | {"gain by bagging at that α": _cell(bagged, "f1_gain", "+.3f")}
            | {"AP": _cell(bagged, "average_precision", ".3f"), "failed": str(bagged.failed.item())}
        )
    return rows


def _cell(cell: Any, name: str, form: str) -> Number:
    return Number(cell[name].item(), cell[f"{name}_se"].item(), form)


def _suites_findings(run: Run) -> Finding:
    rows = _suites_table(run)
    return Finding(rows, f"The highest bagged F1. {_winners(rows, 'suite')}.")


def _draw_suites(run: Run) -> Iterator[Picture]:
    caption = "F1 for pairs and for directed pairs at any lag, each method at its best α."
    yield _picture(_suites_table(run), "suite", "methods", run.scale, caption)


def _at_fixed_alpha(run: Run) -> Finding:
    rows: list[Row] = []
    for setting in run.experiment.settings:
        case, alpha = setting.swept["case"], FIXED_ALPHAS[str(setting.spec.method)]
        row: Row = {"method and links": case, "α": f"{alpha:g}"}
        for links, label in (("lagged", "lagged"), ("contemporaneous", "lag 0")):
            f1 = number(run, "f1", case=case, alpha=alpha, links=links, replicas=run.largest)
            row[label] = replace(f1, form=".3f")
        rows.append(row)
    lagged = "; ".join(f"{row['method and links']}: {row['lagged']}" for row in rows)
    return Finding(rows, f"The bagged F1 for lagged cross links. {lagged}.")


STUDY = Study(
    exhibits=(
        Exhibit("methods", draw=_draw, main=("methods",), tables=False),
        Exhibit("accuracy", tables=False),
        Exhibit("methods-suites", draw=_draw_suites, tables=False),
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
            "accuracy",
            "Accuracy at a fixed α",
            ("accuracy",),
            "Bagged F1 for the adjacencies of links between different variables, at N = 5, "
            "T = 200 and a = 0.95. These models had no part in choosing α.",
            _at_fixed_alpha,
        ),
        Question(
            "methods-suites",
            "Which base method, on the published suites",
            ("methods-suites",),
            "Each method at its best α, with τmax = 2. AP is the mean average precision, bagged. "
            "Errors come from resampling data sets, and those of gains are paired.",
            _suites_findings,
            figures=("methods",),
        ),
    ),
)
