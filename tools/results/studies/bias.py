"""Beyond the paper: where the bias of confidence comes from, and what it depends on."""

from bagsim.report.study.labels import phrase
from tools.results.evidence import Finding, Row, from_resamples, resampled
from tools.results.runs import Run
from tools.results.studies.confidence import by_class
from tools.results.study import Exhibit, Question, Study

ALPHA = 0.01


def _winner_effect(run: Run) -> Finding:
    names = {
        "share of the winning edge (the paper)": "bias_40_60",
        "share of the reference's edge": "same_edge_bias_40_60",
        "difference": "winner_effect_40_60",
    }
    rows: list[Row] = [
        {"confidence": label} | by_class(run, name, "+.1f") for label, name in names.items()
    ]
    winner, same, effect = (row["all"] for row in rows)
    gist = (
        "The paper averages the share of whichever edge won in each sample, and a maximum is "
        f"biased upwards. That alone adds {effect} points: the bias is {winner} the paper's way, "
        f"and {same} when confidence and reference follow the same edge."
    )
    return Finding(rows, gist)


def _bias_by_key(run: Run) -> Finding:
    columns = {
        "mean absolute error": ("mae_overall", ".2f"),
        "bias": ("bias_overall", "+.2f"),
        "bias at 40 to 60%": ("bias_40_60", "+.1f"),
        "the same, following one edge": ("same_edge_bias_40_60", "+.1f"),
    }
    at = {"alpha": ALPHA, "replicas": run.largest}
    rows: list[Row] = []
    changes = []
    for key in run.full.sweeps:
        values = run.summary[key].values.tolist()
        for value in values:
            cells = {
                title: from_resamples(resampled(run, name, **at, **{key: value})).percent(form)
                for title, (name, form) in columns.items()
            }
            rows.append({"setting": phrase({key: value})} | cells)
        first, last = (resampled(run, "bias_40_60", **at, **{key: values[end]}) for end in (0, -1))
        change = from_resamples(last - first).percent("+.1f")
        changes.append(f"{change} from {phrase({key: values[0]})} to {values[-1]}")
    gist = f"In points, the bias at 40 to 60% changes by {'; by '.join(changes)}."
    return Finding(rows, gist)


STUDY = Study(
    exhibits=(Exhibit("bias", ("bias",)),),
    questions=(
        Question(
            "winner",
            "Where the bias at 40 to 60% comes from",
            ("figure4",),
            "Mean confidence minus the reference, in points, where the reference is 40 to 60%.",
            _winner_effect,
            figures=("winner_bias",),
        ),
        Question(
            "bias",
            "How the bias depends on N, T and autocorrelation",
            ("bias",),
            "In points, over all links. Each row is a mean over the values of the other two keys.",
            _bias_by_key,
        ),
    ),
)
