"""Beyond the paper: the aggregation rules under each kind of draw."""

from itertools import product

from tools.results.evidence import Finding, Row, from_resamples, resampled
from tools.results.runs import Run
from tools.results.studies.graphs import AREA, KINDS, gain
from tools.results.study import Exhibit, Question, Study


def _rules_and_draws(run: Run) -> Finding:
    rows: list[Row] = []
    for draw, rule in product(run.summary.resampling.values, run.summary.aggregation.values):
        row: Row = {"draw": str(draw), "rule": f"`{rule}`"}
        for kind, links in KINDS.items():
            name, size = AREA.format(kind), run.largest
            own = resampled(run, name, replicas=size, resampling=draw, aggregation=rule)
            usual = resampled(run, name, replicas=size, resampling="bootstrap")
            row[f"{links}: gain"] = gain(run, name, resampling=draw, aggregation=rule)
            row[f"{links}: against the paper's choice"] = from_resamples(own - usual)
        rows.append(row)

    def best(links: str) -> str:
        column = f"{links}: against the paper's choice"
        row = max(rows, key=lambda row: row[column].value if row[column].known else -1)
        return f"for {links}, {row['rule']} with the {row['draw']} draw ({row[column]})"

    winners = "; ".join(map(best, KINDS.values()))
    gist = f"The best of the {len(rows)}, with its lead on the paper's choice: {winners}."
    return Finding(rows, gist)


STUDY = Study(
    exhibits=(Exhibit("rules", ("pr_auc",)),),
    questions=(
        Question(
            "rules-and-draws",
            "Aggregation rules and kinds of draw",
            ("rules",),
            "Differences in the paper's PR-AUC: from the base method (the gain), and from the "
            "paper's choice, which is `majority` with the bootstrap.",
            _rules_and_draws,
            comment="`shd` forces a direction, even where most replicas leave it open and a few "
            "votes decide. Only arrows can match the true DAG, so the score favours that: its "
            "lead does not show that the data set those directions.",
        ),
    ),
)
