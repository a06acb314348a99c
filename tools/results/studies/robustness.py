"""Beyond the paper: bagging when an assumption is broken."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bagsim.report.study.plotting import GUIDE, Picture, legend_below, new_figure
from bagsim.report.style import BLUE, ORANGE
from tools.results.evidence import AGREES, Finding, Number, Row, number, plain_cells
from tools.results.runs import Run
from tools.results.study import Exhibit, Question, Study

ALPHA, SURE = 0.01, 0.9
PLAIN = "none"
F1, MATCHED, FALSE = "gain in F1", "gain in precision at equal recall", "false at a share ≥ 0.9"
_LOOKS: dict[str, dict[str, Any]] = {
    "all": {"label": "links, lag by lag", "color": BLUE, "marker": "o"},
    "directed": {"label": "directed pairs, at any lag", "color": ORANGE, "marker": "s"},
}


def _scores(run: Run, case: str, links: str) -> dict[str, Number]:
    base = {"case": case, "links": links, "alpha": ALPHA, "replicas": 0}
    bagged = base | {"replicas": run.largest}

    def false(name: str, **where: Any) -> Number:
        precision = number(run, name, **where)
        return replace(precision, value=1 - precision.value, form=".3f")

    return {
        "base F1": replace(number(run, "f1", **base), form=".3f"),
        F1: replace(number(run, "f1_gain", **bagged), form="+.3f"),
        MATCHED: replace(number(run, "matched_precision_gain", **bagged), form="+.3f"),
        "false in the base graph": false("precision", **base),
        FALSE: false("ranking_precision", **bagged, threshold=SURE),
    }


def _table(run: Run) -> list[Row]:
    """Each case lag by lag if it keeps its lags, and as directed pairs."""
    rows = (
        {"case": case, "links": links} | _scores(run, case, links)
        for links in _LOOKS
        for case in run.summary["case"].values.tolist()
    )
    return [row for row in rows if row["base F1"].known]


def _findings(run: Run) -> Finding:
    rows = _table(run)
    finest = {row["case"]: row for row in reversed(rows)}
    own = [finest[case] for case in run.summary["case"].values.tolist() if case in finest]

    def sides(column: str, among: list[Row]) -> str:
        helps = sum(row[column].above(0).outcome == AGREES for row in among)
        hurts = sum(row[column].below(0).outcome == AGREES for row in among)
        ranked = _least(among, column)
        ends = " to ".join(f"{row[column]} ({row['case']})" for row in ranked[:1] + ranked[-1:])
        return f"rises in {helps} of {len(among)} cases and falls in {hurts}" + (
            f", from {ends}" if ends else ""
        )

    surest = ", ".join(
        f"{row[FALSE].percent('.1f')}% under {row['case']}" for row in _least(own, FALSE)[::-1][:3]
    )
    plain = finest[PLAIN][FALSE].percent() if PLAIN in finest else Number()
    directed = [row for row in rows if row["links"] == "directed"]
    gist = (
        f"With bagging, precision at equal recall {sides(MATCHED, own)}. At a fixed α = {ALPHA}, "
        f"F1 {sides(F1, own)}; that of directed pairs alone {sides(F1, directed)}. Of the links "
        f"that at least {SURE:.0%} of the replicas hold, {plain}% are false when nothing is "
        f"broken, but {surest}."
    )
    return Finding(rows, gist)


def _least(rows: list[Row], column: str) -> list[Row]:
    return sorted((row for row in rows if row[column].known), key=lambda row: row[column].value)


def _draw(run: Run) -> Iterator[Picture]:
    cases, rows = run.summary["case"].values.tolist(), _table(run)
    title = f"PCMCI+ against Bagged-PCMCI+; {run.scale}"
    figure, [axes] = new_figure(1, 3, (9.6, 1.4 + 0.22 * len(cases)), title)
    headings = {MATCHED: MATCHED, F1: f"{F1} at α = {ALPHA}", FALSE: f"{FALSE}, at α = {ALPHA}"}
    kinds = [case.split()[0] for case in cases]
    for ax, (column, heading) in zip(axes, headings.items(), strict=True):
        for (links, look), shift in zip(_LOOKS.items(), (-0.17, 0.17), strict=True):
            own = [row for row in rows if row["links"] == links]
            at = [cases.index(row["case"]) + shift for row in own]
            values, errors = (
                [getattr(r[column], part) for r in own] for part in ("value", "error")
            )
            ax.errorbar(values, at, xerr=errors, ls="", markersize=3.5, elinewidth=0.8, **look)
        for border in np.flatnonzero(np.array(kinds[1:]) != kinds[:-1]):
            ax.axhline(border + 0.5, color="#dddddd", lw=0.6)
        ax.axvline(0, **GUIDE)
        ax.locator_params(axis="x", nbins=5)
        ax.set(title=heading, ylim=(len(cases) - 0.5, -0.5))
        ax.set_yticks(range(len(cases)), cases if ax is axes[0] else [])
    legend_below(figure, axes[0])
    caption = (
        "What bagging gains over the base method under each broken assumption, with paired "
        "standard errors; and the fraction of links that are false among those that nearly all "
        "replicas hold. Under a stride or a mean, the truth has no lags."
    )
    points = pd.DataFrame([plain_cells(row) for row in rows])
    yield Picture("robustness", caption, figure, points)


STUDY = Study(
    exhibits=(Exhibit("robustness", draw=_draw, tables=False),),
    questions=(
        Question(
            "robustness",
            "Broken assumptions",
            ("robustness",),
            f"At α = {ALPHA}, but for precision at equal recall, which spans all α. Gains are over "
            "the base method on the same samples. `all` scores links lag by lag, own lags "
            "included, and `directed` scores pairs at any lag.",
            _findings,
            comment="A case counts if its gain is two standard errors from 0: lag by lag, or as "
            "directed pairs where lags are lost. The docs define "
            "[the cases](../docs/sources.md#broken-assumptions).",
            figures=("robustness",),
        ),
    ),
)
