"""Beyond the paper: two published suites, which the project does not hold."""

from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import bagsim
from bagsim.report.study.figures import pictures
from bagsim.report.study.tables import csv_tables
from bagsim.study.store import Store
from tools.results.evidence import Finding, Number, Row
from tools.results.study import Outcome, Question, Script, Study
from tools.suites import published_data, write_index

ALPHA, REPLICAS = 0.01, 100
ANALYSIS = {
    "discovery": {"tau_max": 2, "alpha": [1e-4, 0.001, ALPHA, 0.05, 0.1, 0.2, 0.4]},
    "bagging": {"replicas": REPLICAS},
}
NAMES = {"feedback": "fMRI with feedback", "lorenz96": "Lorenz 96"}
MATCHED = "gain in precision at equal recall"
_SCORES = {"precision": "precision", "recall": "recall", "f1": "F1", "average_precision": "AP"}


def _measure() -> Outcome:
    with TemporaryDirectory() as scratch:
        index, path = write_index(published_data(), Path(scratch)), Path(scratch, "suites.zarr")
        summary = bagsim.run({"data": {"index": str(index)}} | ANALYSIS, path, workers=1)
        store = Store.open(path)

    def number(name: str, **where: object) -> Number:
        cell = summary.sel(where | {"alpha": ALPHA}).squeeze()
        return Number(cell[name].item(), cell[f"{name}_se"].item(), "+.3f")

    rows: list[Row] = []
    for group, links in product(summary["group"].values.tolist(), ("pairs", "directed")):
        row: Row = {"suite": NAMES[group], "links": links}
        for name, label in _SCORES.items():
            at = {"group": group, "links": links}
            row[f"base {label}"] = replace(number(name, **at, replicas=0), form=".3f")
            row[f"gain in {label}"] = number(f"{name}_gain", **at, replicas=REPLICAS)
        row[MATCHED] = number("matched_precision_gain", **at, replicas=REPLICAS)
        rows.append(row)
    gist = " ".join(
        f"On {row['suite']}, PCMCI+ finds directed pairs with an F1 of {row['base F1']} and ranks "
        f"them with an average precision of {row['base AP']}; bagging changes these by "
        f"{row['gain in F1']} and {row['gain in AP']}, and the precision at equal recall by "
        f"{row[MATCHED]}."
        for row in rows
        if row["links"] == "directed"
    )
    tables = csv_tables(summary.sel(links=["pairs", "directed"]))
    return Outcome(
        f"{' + '.join(map(str, summary.data_sets.values))} data sets, B = {REPLICAS}, τmax = 2",
        {"suites": Finding(rows, gist)},
        (one for one in pictures(store, summary) if one.name.startswith(("pairs", "pr_curves"))),
        {"scores": tables["scores"].dropna(axis="columns", how="all")},
    )


STUDY = Study(
    exhibits=(Script("suites", "Two published suites with known graphs", _measure),),
    questions=(
        Question(
            "suites",
            "Published suites",
            ("suites",),
            f"PCMCI+ with ParCorr at α = {ALPHA}, but for the last column, which spans all α. "
            "Neither truth has lags. AP is the mean average "
            "precision of links ranked by share, then by strength. Errors come from resampling "
            "data sets, and those of gains are paired.",
            comment=f"F1 and ranking are at α = {ALPHA}, where bagging gives up recall. "
            "The fMRI series are simulated: nine networks with four samples each, by "
            "Sanchez-Romero et al. (Network Neuroscience 2019; CC0). Samples of one network are "
            "alike, so errors for other networks would be larger. The five samples of Lorenz 96 "
            "are by Khanna and Tan (ICLR 2020; MIT), and five give only rough errors. "
            "[tools/](../tools/README.md#published-suites) says where to get both.",
            figures=("pairs",),
        ),
    ),
)
