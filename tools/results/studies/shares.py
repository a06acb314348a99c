"""Beyond the paper: the share of replicas that hold a link, against the link's truth."""

from bagsim.metrics.reliability import BIN_CENTRES
from tools.results.evidence import Finding, Number, Row, number
from tools.results.runs import Run
from tools.results.studies.graphs import SETUPS
from tools.results.study import Question, Study

ALPHA = 0.01


def _true_fraction(run: Run) -> Finding:
    def true(share: float) -> Number:
        where = {"alpha": ALPHA, "replicas": run.largest, "share": share}
        return number(run, "true_fraction", **where).percent(".1f")

    rows: list[Row] = [
        {"share of replicas": f"{100 * share - 5:.0f} to {100 * share + 5:.0f}%"}
        | {run.name: true(share)}
        for share in BIN_CENTRES
    ]
    gist = f"In {run.name}, of the links found in " + "; in ".join(
        f"{rows[at]['share of replicas']} of the replicas, {rows[at][run.name]} % are true"
        for at in (2, 5, 9)
    )
    return Finding(rows, f"{gist}.")


def _share_as_probability(run: Run) -> Finding:
    columns = {
        "Brier score": ("brier", ".2f"),
        "change from the base method": ("brier_gain", "+.2f"),
        "PR-AUC of the ranking": ("ranking_pr_auc", ".1f"),
        "ECE, held out": ("held_out_ece", ".2f"),
        "recalibrated": ("recalibrated_ece", ".2f"),
        "change": ("recalibration_ece_change", "+.2f"),
    }
    rows: list[Row] = [
        {"experiment": run.name}
        | {
            title: number(run, name, alpha=ALPHA, replicas=run.largest).percent(form)
            for title, (name, form) in columns.items()
        }
    ]
    gist = (
        f"In {run.name}, a monotone recalibration fitted on half the models takes the expected "
        f"calibration error (ECE) on the others from {rows[0]['ECE, held out']} % to "
        f"{rows[0]['recalibrated']} %."
    )
    return Finding(rows, gist)


STUDY = Study(
    questions=(
        Question(
            "true-fraction",
            "How often a link is true",
            SETUPS,
            f"The links that are in the true graph, in %, at α = {ALPHA}. Own lags are included.",
            _true_fraction,
            figures=("reliability",),
            side_by_side=True,
        ),
        Question(
            "share",
            "The share of replicas as a probability",
            SETUPS,
            f"In %, over all links, at α = {ALPHA}. The base method's one graph counts as 0 or 1.",
            _share_as_probability,
        ),
    ),
)
