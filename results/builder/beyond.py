"""What the paper leaves open."""

from collections.abc import Iterator
from itertools import product

from bagsim.metrics.reliability import BIN_CENTRES
from bagsim.report.study.labels import phrase
from builder.benchmark_claims import AREA, KINDS, SETUPS, gain
from builder.calibration_claims import by_class
from builder.evidence import Number, Row, Section, from_resamples, number, resampled
from builder.runs import Run

ALPHA = 0.01


def studies(runs: dict[str, Run]) -> Iterator[Section]:
    """Those whose experiments were run."""
    setups = [runs[name] for name in SETUPS if runs[name].summary]
    if runs["figure4"].summary:
        yield _winner_effect(runs["figure4"])
    if runs["bias"].summary:
        yield _bias_by_key(runs["bias"])
    if setups:
        yield _true_fraction(setups)
        yield _share_as_probability(setups)
    if runs["rules"].summary:
        yield _rules_and_draws(runs["rules"])


def _winner_effect(run: Run) -> Section:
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
    note = "Mean confidence minus the reference, in points, where the reference is 40 to 60%."
    return Section("Where the bias at 40 to 60% comes from", [run], note, rows, gist)


def _bias_by_key(run: Run) -> Section:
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
    note = "In points, over all links. Each row is a mean over the values of the other two keys."
    return Section("How the bias depends on N, T and autocorrelation", [run], note, rows, gist)


def _true_fraction(runs: list[Run]) -> Section:
    def true(run: Run, share: float) -> Number:
        where = {"alpha": ALPHA, "replicas": run.largest, "share": share}
        return number(run, "true_fraction", **where).percent(".1f")

    rows: list[Row] = [
        {"share of replicas": f"{100 * share - 5:.0f} to {100 * share + 5:.0f}%"}
        | {run.name: true(run, share) for run in runs}
        for share in BIN_CENTRES
    ]
    name = runs[0].name
    gist = f"In {name}, of the links found in " + "; in ".join(
        f"{rows[at]['share of replicas']} of the replicas, {rows[at][name]} % are true"
        for at in (2, 5, 9)
    )
    note = f"The links that are in the true graph, in %, at α = {ALPHA}. Own lags are included."
    return Section("How often a link is true", runs, note, rows, f"{gist}.")


def _share_as_probability(runs: list[Run]) -> Section:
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
        for run in runs
    ]
    gist = (
        f"In {runs[0].name}, a monotone recalibration fitted on half the models takes the expected "
        f"calibration error (ECE) on the others from {rows[0]['ECE, held out']} % to "
        f"{rows[0]['recalibrated']} %."
    )
    note = f"In %, over all links, at α = {ALPHA}. The base method's one graph counts as 0 or 1."
    return Section("The share of replicas as a probability", runs, note, rows, gist)


def _rules_and_draws(run: Run) -> Section:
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
    note = (
        "Differences in the paper's PR-AUC: from the base method (the gain), and from the paper's "
        "choice, which is `majority` with the bootstrap. Only arrows can match the true DAG, which "
        "favours `shd`: it picks a direction even where most replicas leave that open."
    )
    return Section("Aggregation rules and kinds of draw", [run], note, rows, gist)
