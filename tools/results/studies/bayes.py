"""Beyond the paper: the posterior over graphs, beside bagged BOSS and PCMCI+."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bagsim.analysis.twins.probability import by_tenth
from bagsim.report.study.plotting import Picture
from bagsim.report.style import BLUE, GREY, ORANGE, Canvas
from bagsim.study.experiment import Setting
from bagsim.study.summary.pooling import resampling_weights
from tools.results.evidence import Finding, Number, Row, from_resamples, number
from tools.results.runs import Run
from tools.results.studies.probability import SUPPORTED, links_of
from tools.results.studies.suites import NAMES
from tools.results.study import Exhibit, Question, Study

SURE = 0.9
_STYLES = {"PCMCI+": (GREY, "^", ":"), "BOSS": (ORANGE, "s", "--"), "Bayes": (BLUE, "o", "-")}


def share_scores(links: pd.DataFrame) -> dict[str, Number]:
    """Score the `adjacency` of the rows of `links_of`, with errors from resampling the models."""
    share, true = links["adjacency"], links["true"]
    tenth = np.minimum((share * 10 + 1e-9).astype(int), 9)
    sums = {
        "hits": 2 * ((share > 0.5) & true),
        "both": 1 * (share > 0.5) + true,
        "sure": share >= SURE,
        "wrong": (share >= SURE) & ~true,
        "supported": share >= SUPPORTED,
    } | {f"gap {k}": (share - true) * ((tenth == k) & (share >= SUPPORTED)) for k in range(10)}
    by_model = pd.DataFrame(sums).groupby(links["model"]).sum()
    weights = resampling_weights(range(by_model.index.max() + 1))[by_model.index]
    total = pd.DataFrame(weights.T @ by_model.to_numpy(float), columns=by_model.columns)
    error = total.filter(like="gap").abs().sum(axis=1) / total["supported"]
    return {
        "F1": from_resamples((total["hits"] / total["both"]).to_numpy(), ".3f"),
        "calibration error": from_resamples(error.to_numpy(), ".3f"),
        "false among the sure, %": from_resamples(
            (100 * total["wrong"] / total["sure"]).to_numpy(), ".1f"
        ),
    }


def _data_and_method(setting: Setting) -> tuple[str, str]:
    data, _, method = setting.swept["case"].rpartition(": ")
    return data or NAMES[setting.swept["group"]], method


def _scores(run: Run) -> Finding:
    rows: list[Row] = []
    for setting in run.experiment.settings:
        data, method = _data_and_method(setting)
        found_links = links_of(run, setting)
        row: Row = {"data": data, "method": method, "samples": found_links["model"].nunique()}
        row |= share_scores(found_links)
        for links in ("pairs", "directed") if run.experiment.data_sets else ():
            where = setting.swept | {"links": links, "alpha": setting.spec.alphas[0]}
            found = number(run, "average_precision", **where, replicas=run.largest)
            row[f"AP, {links}"] = Number(found.value, found.error, ".3f")
        rows.append(row)
    gists = []
    for data in dict.fromkeys(row["data"] for row in rows):
        own = {row["method"]: row for row in rows if row["data"] == data}
        bayes, boss = (own[method]["F1"].value for method in ("Bayes", "BOSS"))
        gists.append(f"{data}, {bayes:.2f} against {boss:.2f}")
    return Finding(rows, f"F1 of `bayes` and of bagged BOSS: {'; '.join(gists)}.")


def _diagrams(run: Run) -> Iterator[Picture]:
    settings = {_data_and_method(setting): setting for setting in run.experiment.settings}
    kinds = list(dict.fromkeys(data for data, _ in settings))
    columns = min(len(kinds), 3)
    rows = -(-len(kinds) // columns)
    figure, points = Canvas((2.8 * columns + 0.5, 3.2 * rows + 0.5)), []
    for place, data in enumerate(kinds):
        ax = figure.add_subplot(rows, columns, place + 1)
        ax.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="exact")
        for method, (colour, marker, dashes) in _STYLES.items():
            links = links_of(run, settings[data, method]).query(f"adjacency >= {SUPPORTED}")
            bins = pd.DataFrame(by_tenth(links["adjacency"].to_numpy(), links["true"].to_numpy()))
            ax.plot(bins["claimed"], bins["true"], dashes, color=colour, lw=1.2, label=method)
            sizes = np.minimum(3 * np.sqrt(bins["links"]), 70)
            ax.scatter(bins["claimed"], bins["true"], sizes, color=colour, marker=marker, lw=0)
            points.append(bins.assign(data=data, method=method))
        ax.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04), aspect="equal", title=data)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.supxlabel("adjacency")
    figure.supylabel("share that are true")
    what = "pairs" if run.experiment.data_sets else "cross links"
    caption = (
        f"How often {what} with an adjacency of {SUPPORTED} or more are true. Larger markers hold "
        "more of them."
    )
    yield Picture("reliability", caption, figure, pd.concat(points))


_SCORED = (
    "F1 is of the shares above a half. The calibration error is the mean distance from the "
    f"diagonal over ten bins, among shares of {SUPPORTED} or more, and the sure are those of "
    f"{SURE} or more. Errors come from resampling the models."
)

STUDY = Study(
    exhibits=(
        Exhibit("bayes", draw=_diagrams, tables=False),
        Exhibit("bayes-suites", draw=_diagrams, tables=False),
    ),
    questions=(
        Question(
            "bayes",
            "The posterior under gaps, noise and a hidden driver",
            ("bayes",),
            "Links between variables, whatever their direction, with τmax = 5 and B = 100. "
            "[`bayes`](../docs/bayes.md) has its default options, BOSS α = 0.001 and PCMCI+ "
            "α = 0.01. These two fill the gaps, and all use splines for the nonlinear links. "
            + _SCORED,
            _scores,
            figures=("reliability",),
        ),
        Question(
            "bayes-suites",
            "The posterior on published suites",
            ("bayes-suites",),
            "Linear links, τmax = 2, B = 100 and α = 0.01. The suites give no lags, so a pair has "
            "the highest share among its links, which is too low where draws differ on the lag. "
            "AP is the average precision of the ranking. " + _SCORED,
            _scores,
            figures=("reliability",),
        ),
    ),
)
