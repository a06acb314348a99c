"""Beyond the paper: filling gaps, against the same samples without gaps."""

from dataclasses import replace

from bagsim.report.study.labels import name_of
from tools.results.evidence import Finding, Row, number
from tools.results.runs import Run
from tools.results.study import Exhibit, Question, Study


def _findings(run: Run) -> Finding:
    rows: list[Row] = []
    for method in run.summary["method"].values.tolist():
        row: Row = {"method": name_of(method)}
        for score, links, label, form in (("f1", 7, "F1", ".3f"), ("fpr", 0, "FPR", ".4f")):
            for case in ("complete", "filled"):
                at = {"method": method, "cross_links": links, "replicas": run.largest}
                found = number(run, f"cross_{score}", case=case, alpha=0.01, **at)
                row[f"{label}, {case}"] = replace(found, form=form)
        rows.append(row)
    gist = " ".join(
        f"Bagged {row['method']} has an F1 of {row['F1, filled']} with filled gaps, and "
        f"{row['F1, complete']} on the complete data."
        for row in rows
    )
    return Finding(rows, gist)


STUDY = Study(
    exhibits=(Exhibit("gaps", tables=False),),
    questions=(
        Question(
            "gaps",
            "Filling gaps",
            ("gaps",),
            "A tenth of the values are missing at random, at N = 5, T = 200 and α = 0.01. F1 is "
            "for links between variables. FPR is the rate of such links among independent series.",
            _findings,
        ),
    ),
)
