"""Beyond the paper: two published suites, which the project does not hold."""

from dataclasses import replace
from itertools import product

from tools.results.evidence import Finding, Row, number
from tools.results.runs import Run
from tools.results.study import Exhibit, Question, Study

ALPHA = 0.01
NAMES = {"feedback": "fMRI with feedback", "lorenz96": "Lorenz 96"}  # by the index's group
MATCHED = "gain in precision at equal recall"
_SCORES = {"precision": "precision", "recall": "recall", "f1": "F1", "average_precision": "AP"}


def _findings(run: Run) -> Finding:
    rows: list[Row] = []
    for group, links in product(run.experiment.sweeps["group"], ("pairs", "directed")):
        base = {"group": group, "links": links, "alpha": ALPHA, "replicas": 0}
        bagged = base | {"replicas": run.largest}
        row: Row = {"suite": NAMES[group], "links": links}
        for name, label in _SCORES.items():
            row[f"base {label}"] = replace(number(run, name, **base), form=".3f")
            row[f"gain in {label}"] = replace(number(run, f"{name}_gain", **bagged), form="+.3f")
        row[MATCHED] = replace(number(run, "matched_precision_gain", **bagged), form="+.3f")
        rows.append(row)
    gist = " ".join(
        f"On {row['suite']}, PCMCI+ finds directed pairs with an F1 of {row['base F1']} and ranks "
        f"them with an average precision of {row['base AP']}; bagging changes these by "
        f"{row['gain in F1']} and {row['gain in AP']}, and the precision at equal recall by "
        f"{row[MATCHED]}."
        for row in rows
        if row["links"] == "directed"
    )
    return Finding(rows, gist)


STUDY = Study(
    exhibits=(Exhibit("suites", figures=("pairs", "pr_curves")),),
    questions=(
        Question(
            "suites",
            "Published suites",
            ("suites",),
            f"PCMCI+ with ParCorr at τmax = 2 and α = {ALPHA}. The last column spans all α. "
            "Neither truth has lags. AP is the mean average "
            "precision of links ranked by share, then by strength. Errors come from resampling "
            "data sets, and those of gains are paired.",
            _findings,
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
