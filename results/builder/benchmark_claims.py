"""The paper's claims about graphs. Every comparison is paired over the same models."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bagsim.report.study.labels import phrase
from builder.causes import fpr_given_lagged_links, replica_conflicts
from builder.evidence import (
    AGREES,
    CONTRADICTS,
    Number,
    Row,
    Section,
    from_resamples,
    judged,
    number,
    resampled,
)
from builder.runs import Run

KINDS = {"": "adjacencies", "orientation_": "orientations"}
AREA, MATCHED, ENVELOPE = "paper_{}pr_auc", "{}matched_precision", "{}pr_auc"
MEASURES = {AREA: "paper's PR-AUC", MATCHED: "precision at equal recall", ENVELOPE: "PR-AUC"}
ALPHAS = (0.001, 0.005, 0.01, 0.02, 0.05, 0.1)
CLASSES = {"lagged": "lagged", "contemporaneous": "contemporaneous", "auto": "own lags"}
SETUPS = ("figure2", "setups-t200", "setups-t500", "setups-t500-a06")
SWEEPS = ("figure3a", "figure3b", "figure3c", "figure3d")


def claims(runs: dict[str, Run]) -> Iterator[Section]:
    setups = [runs[name] for name in SETUPS]
    yield _gains("Bagged-PCMCI+ has a higher PR-AUC than PCMCI+", setups)
    yield _more_for_orientations(setups)
    yield _few_replicas_suffice(setups)
    yield _trend("The gain grows with autocorrelation", runs["figure3c"])
    yield _trend("The gain grows with N", runs["figure3a"])
    yield _trend("The gain grows as T shrinks", runs["figure3b"], rising=False)
    yield _long_lags(runs["figure3d"])
    yield _rules([runs[name] for name in SWEEPS])
    yield _fpr_below_alpha(runs["figure2"])
    yield _lower_fpr("FPR is lower with bagging", runs["figure2"])
    yield _conflicts(runs["figure2"])
    yield _gains("The gains hold with mixed noise", [runs["mixed-noise"]])
    yield _gains("The gains hold with nonlinear links and GPDC", [runs["nonlinear"]])
    yield _gains("The gains hold for PC", [runs["pc"]])
    yield _lpcmci(runs["lpcmci"])
    yield _lower_fpr("For LPCMCI, FPR is lower with bagging", runs["lpcmci"])


def gain(run: Run, name: str, **where: Any) -> Number:
    return number(run, f"{name}_gain", replicas=run.largest, **where)


def _resampled_gain(run: Run, name: str, replicas: int = 0, **where: Any) -> np.ndarray:
    bagged = resampled(run, name, replicas=replicas or run.largest, **where)
    return bagged - resampled(run, name, replicas=0, **where)


def _by_measure(
    run: Run, label: Row, measure: Callable[[str], Number], signs: str = "++"
) -> list[Row]:
    """A row for adjacencies and one for orientations.

    The paper's area decides, unless the curves share no recall in some resample of the models.
    """
    rows = []
    for (kind, links), sign in zip(KINDS.items(), signs, strict=True):
        cells = {name: measure(name.format(kind)) for name in MEASURES}
        is_defined = np.isfinite(_resampled_gain(run, AREA.format(kind))).all()
        deciding = AREA if is_defined else MATCHED
        cells[deciding] = cells[deciding].above(0) if sign == "+" else cells[deciding].below(0)
        rows.append(label | {"of": links} | {MEASURES[name]: cell for name, cell in cells.items()})
    return rows


def _gist(rows: list[Row]) -> str:
    """The deciding numbers of the first pair of rows that has any."""
    for pair in zip(rows[::2], rows[1::2], strict=True):
        cells = [(row["of"], c) for row in pair for c in judged(row)]
        if any(cell.known for _, cell in cells):
            label = next(iter(pair[0].values()))
            return f"{label}: " + ", ".join(f"{links} {cell.text}" for links, cell in cells)
    return ""


def dissent(rows: list[Row]) -> str:
    """Where precision at equal recall would change a mark, or plain PR-AUC reverse it."""
    changed, reversed_ = [], []
    for row in rows:
        [deciding], place = judged(row), f"{row['of']} ({next(iter(row.values()))})"
        matched, plain = (
            replace(row[MEASURES[name]], claimed=deciding.claimed).outcome
            for name in (MATCHED, ENVELOPE)
        )
        if matched != deciding.outcome:
            changed.append(f"{matched} for {place}")
        if {plain, deciding.outcome} == {AGREES, CONTRADICTS}:
            reversed_.append(f"{plain} for {place}")
    measures = {"Precision at equal recall": changed, "Plain PR-AUC": reversed_}
    return " ".join(f"{name} would give {', '.join(at)}." for name, at in measures.items() if at)


def _of_areas(title: str, runs: list[Run], note: str, rows: list[Row], remark: str = "") -> Section:
    return Section(title, runs, note, rows, _gist(rows), f"{remark} {dissent(rows)}".strip())


def _gain_rows(run: Run, label: Row, **where: Any) -> list[Row]:
    return _by_measure(run, label, lambda name: gain(run, name, **where))


def _gains(title: str, runs: list[Run]) -> Section:
    rows = [row for run in runs for row in _gain_rows(run, {"experiment": run.name})]
    return _of_areas(title, runs, "The gain of the largest B over the base method.", rows)


def _more_for_orientations(runs: list[Run]) -> Section:
    rows: list[Row] = []
    for run in runs:
        gains = {links: gain(run, MATCHED.format(kind)) for kind, links in KINDS.items()}
        adjacencies, orientations = (_resampled_gain(run, MATCHED.format(kind)) for kind in KINDS)
        difference = from_resamples(orientations - adjacencies).above(0)
        rows.append({"experiment": run.name} | gains | {"difference": difference})
    note = "The gain in precision at equal recall, which is the mean height between the curves."
    first = next((row for row in rows if row["difference"].known), rows[0])
    gist = f"{first['experiment']}: larger by {first['difference'].text}"
    return Section("The gain is larger for orientations", runs, note, rows, gist)


def _few_replicas_suffice(runs: list[Run]) -> Section:
    def kept(run: Run, kind: str) -> Number:
        few, many = (_resampled_gain(run, AREA.format(kind), size) for size in (50, 200))
        with np.errstate(divide="ignore", invalid="ignore"):
            return from_resamples(few / many).percent(".0f").above(75)

    rows: list[Row] = [
        {"experiment": run.name} | {links: kept(run, kind) for kind, links in KINDS.items()}
        for run in runs
    ]
    note = (
        "The gain in the paper's PR-AUC at B = 50, in % of that at B = 200. "
        "“Nearly” is read as more than 75%."
    )
    first = next((row for row in rows if row["adjacencies"].known), rows[0])
    gist = "{experiment}: {adjacencies.text} % and {orientations.text} % of the gain".format(
        **first
    )
    return Section("B = 50 is nearly as good as B = 200", runs, note, rows, gist)


def _trend(title: str, run: Run, rising: bool = True) -> Section:
    [(key, values)] = run.full.sweeps.items()
    done = run.summary[key].values.tolist() if run.summary else values
    easy, hard = sorted([min(done), max(done)], reverse=not rising)

    def growth(name: str) -> Number:
        ends = [_resampled_gain(run, name, **{key: value}) for value in (easy, hard)]
        return from_resamples(ends[1] - ends[0]) if easy != hard else Number()

    rows = _by_measure(run, {"from": f"{phrase({key: easy})} to {hard}"}, growth)
    note = "The change in the gain over the base method, from one end of the sweep to the other."
    return _of_areas(title, [run], note, rows)


def _long_lags(run: Run) -> Section:
    rows = []
    for tau_max in reversed(run.full.sweeps["tau_max"]):
        rows += _gain_rows(run, {"setting": f"τmax = {tau_max}"}, tau_max=tau_max)
    note = "The gain over the base method."
    return _of_areas("The gain holds up to τmax = 40", [run], note, rows)


def _rules(runs: list[Run]) -> Section:
    def compared(run: Run, **where: Any) -> list[Row]:
        def difference(name: str) -> Number:
            at = where | {"replicas": run.largest}
            other = resampled(run, name, aggregation="adjacency", **at)
            return from_resamples(other - resampled(run, name, **at))

        return _by_measure(run, {"experiment": run.name}, difference, "+-")

    rows = [row for run in runs for row in compared(run)]
    exceptions = [
        f"{row['of']} at {phrase({key: value})} in {run.name} ({cell.text})"
        for run in runs
        for key, values in run.full.sweeps.items()
        for value in values
        for row in compared(run, **{key: value})
        for cell in judged(row)
        if cell.outcome == CONTRADICTS
    ]
    remark = f"Setting by setting, it fails for {'; '.join(exceptions)}." if exceptions else ""
    title = "`adjacency` is better for adjacencies, `majority` for orientations"
    note = "`adjacency` minus `majority`, averaged over the settings of each sweep."
    return _of_areas(title, runs, note, rows, remark)


def _fpr_below_alpha(run: Run) -> Section:
    def fpr(alpha: float, replicas: int, links: str) -> Number:
        return number(run, "fpr", alpha=alpha, replicas=replicas, links=links).percent(".3f")

    methods = {"base": 0, "bagged": run.largest}
    rows: list[Row] = [
        {"α": f"{100 * alpha:g}%", "method": method}
        | {label: fpr(alpha, size, links).below(100 * alpha) for links, label in CLASSES.items()}
        for alpha in ALPHAS
        for method, size in methods.items()
    ]
    found = (f"{name} {fpr(0.001, size, 'all').text} %" for name, size in methods.items())
    title = "FPR stays below α for both methods, from 0.001 to 0.1"
    told = fpr_given_lagged_links(run, 0.001).percent(".3f")
    remark = (
        "A small α misses true lagged links, and so leaves common causes out of the conditions. "
        "The false links that follow do not go as α falls: the base method's contemporaneous FPR "
        f"is {fpr(1e-5, 0, 'contemporaneous')} % at α = 0.001%. Told every true lagged link, it "
        f"has {told} % at α = 0.1% on the same samples."
    )
    return Section(title, [run], "FPR in %.", rows, f"at α = 0.1%: {', '.join(found)}", remark)


def _lower_fpr(title: str, run: Run) -> Section:
    def change(alpha: float, links: str) -> Number:
        return gain(run, "fpr", alpha=alpha, links=links).percent("+.3f").below(0)

    rows: list[Row] = [
        {"α": f"{alpha:g}"} | {label: change(alpha, links) for links, label in CLASSES.items()}
        for alpha in ALPHAS
    ]
    gist = f"at α = 0.01: {change(0.01, 'all').text} points"
    return Section(title, [run], "Bagged FPR minus the base method's, in points.", rows, gist)


def _conflicts(run: Run) -> Section:
    def row(alpha: float) -> Row:
        return {
            "α": f"{alpha:g}",
            "base": number(run, "conflicts", alpha=alpha, replicas=0).percent(),
            "single replicas": replica_conflicts(run, alpha).percent(),
            "bagged": number(run, "conflicts", alpha=alpha, replicas=run.largest).percent(),
            "bagged minus base": gain(run, "conflicts", alpha=alpha).percent("+.2f").below(0),
        }

    note = "The share of estimated contemporaneous marks that are `x`, in %."
    rows = {alpha: row(alpha) for alpha in ALPHAS}
    gist = ", ".join(f"{rows[a]['bagged minus base'].text} points at α = {a}" for a in (0.001, 0.1))
    remark = (
        "A replica adds its own sampling noise to the sample's, so it acts like a run at a higher "
        "α, with more false links and more conflicts. The vote removes only those that are rare."
    )
    return Section("Conflicts are slightly fewer", [run], note, [*rows.values()], gist, remark)


def _lpcmci(run: Run) -> Section:
    rows = _gain_rows(run, {"experiment": run.name})
    rows[0] |= {MEASURES[name]: gain(run, name.format("")) for name in MEASURES}
    rows[0][MEASURES[MATCHED]] = gain(run, MATCHED.format("")).below(0.01)
    note = (
        "The gain over the base method. “Do not improve” is read as a gain of less than 0.01 in "
        "precision at equal recall."
    )
    title = "For LPCMCI, orientations improve and adjacencies do not"
    return _of_areas(title, [run], note, rows)
