"""Beyond the paper: where twins can be trusted, for `probability` and for `alpha = "auto"`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bagsim.analysis.twins.probability import by_tenth
from bagsim.edges import EDGES, NONE
from bagsim.graph import link_classes
from bagsim.metrics.scores import merge_lags, pair_classes
from bagsim.report.discovery.figures import draw_reliability
from bagsim.report.study.labels import name_of
from bagsim.report.study.plotting import Picture
from bagsim.report.style import Canvas
from bagsim.study.experiment import Setting
from tools.results.evidence import CROSS, Finding, Row, cross_scores, from_resamples, number
from tools.results.runs import Run
from tools.results.studies.suites import NAMES
from tools.results.study import Exhibit, Question, Study

CLAIMS = ("adjacency", "probability")
SUPPORTED = 0.1  # the least adjacency of a link in the diagrams
FIXED_ALPHA = 0.01  # which "auto" is set against


def links_of(run: Run, setting: Setting) -> pd.DataFrame:
    """Return a row for each possible cross link of each `model`: its claims, and if it is `true`.

    A hidden common cause, `<->`, is no true link. Where the truth has no lags, a row is a pair of
    variables, with the highest claim among its links.
    """
    parts: dict[str, list[np.ndarray]] = defaultdict(list)
    a = run.experiment.alphas.index(setting.alphas[0])
    for block in run.store.blocks(setting):
        variables, done = block.truth.shape[1], block.done[:, 0, -1, a]
        values = {
            "adjacency": (run.largest - block.votes[:, 0, -1, a, ..., NONE]) / run.largest,
            "true": ~np.isin(block.truth, [NONE, EDGES.index("<->")]),
        }
        if "probability" in block.further:
            values["probability"] = block.further["probability"][:, 0, -1, a].astype(float)
        if setting.source.has_lags(block.models[0]):
            kept = link_classes(variables, setting.spec.tau_max)[CROSS].any(axis=0)
        else:
            kept = pair_classes(variables)[0]
            values = {name: merge_lags(array, array) for name, array in values.items()}
        for name, array in values.items():
            parts[name].append(array[done][..., : kept.shape[-1]][:, kept].ravel())
        parts["model"].append(np.repeat(np.array(block.models)[done], kept.sum()))
    return pd.DataFrame({name: np.concatenate(arrays) for name, arrays in parts.items()})


def _name(setting: Setting) -> str:
    return setting.swept.get("case") or NAMES[setting.swept["group"]]


def _bins(links: pd.DataFrame) -> dict[str, dict[str, list[Any]]]:
    """Return the reliability diagram of each claim, for the supported links."""
    links = links[links["adjacency"] >= SUPPORTED]
    return {key: by_tenth(links[key].to_numpy(), links["true"].to_numpy()) for key in CLAIMS}


def reliability_scores(links: pd.DataFrame) -> dict[str, float]:
    """Return each claim's error and Brier score, and the error of an exact probability.

    The last is the mean absolute deviation of a binomial share, in the normal approximation.
    """
    bins = {key: pd.DataFrame(one, dtype=float) for key, one in _bins(links).items()}
    claimed, counts = bins["probability"]["claimed"], bins["probability"]["links"]
    gaps = {key: (one["claimed"] - one["true"]).abs() @ one["links"] for key, one in bins.items()}
    gaps["by chance"] = np.sqrt(2 / np.pi * counts * claimed * (1 - claimed)).sum()
    errors = {f"error: {key}": gap / (counts.sum() or np.nan) for key, gap in gaps.items()}
    briers = {f"Brier: {key}": ((links[key] - links["true"]) ** 2).mean() for key in CLAIMS}
    return {"links": counts.sum(), **errors, **briers}


def _reliability(run: Run) -> Finding:
    rows: list[Row] = []
    forms = {"links": ".0f", "error": ".3f", "Brier": ".4f"}
    for setting in run.experiment.settings:
        cell = run.summary.sel(setting.swept | {"replicas": run.largest})
        row = {"data": _name(setting), "data sets": cell.models.item()}
        for name, value in reliability_scores(links_of(run, setting)).items():
            row[name] = format(value, forms[name.partition(":")[0]])
        rows.append(row | {"warned of the fit": f"{cell.twins_warned.item():.0%}"})
    first, worst = rows[0], max(rows, key=lambda row: float(row["error: probability"]))
    return Finding(
        rows,
        f"In the case “{first['data']}” the probability misses by {first['error: probability']}, "
        f"and the adjacency by {first['error: adjacency']}. Chance alone would give "
        f"{first['error: by chance']}. It does worst in the case “{worst['data']}”, where it "
        f"misses by {worst['error: probability']}.",
    )


def _diagrams(run: Run) -> Iterator[Picture]:
    settings = run.experiment.settings
    columns = min(len(settings), 4)
    rows = -(-len(settings) // columns)
    figure, points = Canvas((2.5 * columns + 0.5, 2.7 * rows + 0.5)), []
    for place, setting in enumerate(settings):
        ax, bins = figure.add_subplot(rows, columns, place + 1), _bins(links_of(run, setting))
        draw_reliability(ax, bins)
        ax.set_title(name := _name(setting))
        points += [pd.DataFrame({"data": name, "claim": key, **bins[key]}) for key in bins]
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("claimed")
    figure.supylabel("share that are true")
    what = "pairs" if run.experiment.data_sets else "cross links"
    caption = f"How often {what} with an adjacency of {SUPPORTED} or more are true."
    yield Picture("reliability", caption, figure, pd.concat(points))


def _choice(run: Run) -> Finding:
    """Score the first setting, at the α that twins chose or else at `FIXED_ALPHA`."""
    setting = run.experiment.settings[0]
    alpha = "auto" if setting.spec.chooses_alpha else FIXED_ALPHA
    at, scores = run.experiment.alphas.index(alpha), cross_scores(run, setting)
    row: Row = {"α": name_of(alpha)}
    for name, label in (("f1", "F1"), ("precision", "precision"), ("recall", "recall")):
        row[label] = from_resamples(scores[name][-1, at], ".3f")
    if not setting.spec.chooses_alpha:
        return Finding([row], f"At α = {alpha}, F1 is {row['F1']}.")
    for name in ("expected_precision", "expected_recall", "chosen_alpha"):
        mean = number(run, name, replicas=run.largest)
        row[name.replace("_", " ").replace("alpha", "α")] = replace(mean, form=".3f")
    return Finding(
        [row],
        f"F1 is {row['F1']}. Precision is {row['precision']} where twins expect "
        f"{row['expected precision']}, and recall {row['recall']} where they expect "
        f"{row['expected recall']}.",
    )


STUDY = Study(
    exhibits=(
        Exhibit("probability", draw=_diagrams, tables=False),
        Exhibit("probability-suites", draw=_diagrams, tables=False),
        Exhibit("auto-alpha", tables=False),
    ),
    questions=(
        Question(
            "probability",
            "Where the probability holds and where it fails",
            ("probability", "probability-suites"),
            "Bagged PCMCI+ with ParCorr, α = 0.01, B = 100 and τmax = 5, on models with N = 5, "
            "T = 200 and a = 0.95, but for what a row names. The error is the mean distance from "
            "the diagonal over ten bins, among the cross links with an adjacency of 0.1 or more, "
            "which `links` counts. Few links give a large error even to an exact probability: "
            "`by chance` is about that error, if links are independent. The Brier score is over "
            "all cross links. A hidden common cause counts as no link. The suites give no lags, so "
            "there each pair has the highest claim among its links, at τmax = 2.",
            _reliability,
            figures=("reliability",),
        ),
        Question(
            "auto-alpha",
            "Letting twins choose α",
            ("auto-alpha", "accuracy"),
            "Bagged PCMCI+ on the same linear models, with N = 5, T = 200 and a = 0.95. Scores are "
            "of the adjacencies of cross links, pooled over models. The expected values and the "
            "chosen α are means over models.",
            _choice,
            comment=f"The table sets this against α = {FIXED_ALPHA}.",
        ),
    ),
)
