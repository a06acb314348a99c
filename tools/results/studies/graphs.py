"""The paper's claims about graphs. Every comparison is paired over the same models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bagsim.report.study.labels import phrase
from tools.results.causes import fpr_given_lagged_links, replica_conflicts
from tools.results.evidence import (
    AGREES,
    CONTRADICTS,
    Finding,
    Number,
    Row,
    from_resamples,
    judged,
    number,
    resampled,
)
from tools.results.runs import Run
from tools.results.study import Exhibit, Question, Study

KINDS = {"": "adjacencies", "orientation_": "orientations"}
AREA, MATCHED, ENVELOPE = "paper_{}pr_auc", "{}matched_precision", "{}pr_auc"
MEASURES = {AREA: "paper's PR-AUC", MATCHED: "precision at equal recall", ENVELOPE: "PR-AUC"}
ALPHAS = (0.001, 0.005, 0.01, 0.02, 0.05, 0.1)
CLASSES = {"lagged": "lagged", "contemporaneous": "contemporaneous", "auto": "own lags"}
SETUPS = ("figure2", "setups-t200", "setups-t500", "setups-t500-a06")
SWEEPS = ("figure3a", "figure3b", "figure3c", "figure3d")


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


def _of_areas(rows: list[Row], remark: str = "") -> Finding:
    """The gist has the deciding numbers of the first pair of rows that has any."""
    pairs = [rows[start : start + 2] for start in range(0, len(rows), 2)]
    pair = next((p for p in pairs if any(c.known for row in p for c in judged(row))), pairs[0])
    numbers = ", ".join(f"{row['of']} {cell.text}" for row in pair for cell in judged(row))
    label = next(iter(pair[0].values()))
    return Finding(rows, f"{label}: {numbers}", f"{remark} {dissent(rows)}".strip())


def _gain_rows(run: Run, label: Row, **where: Any) -> list[Row]:
    return _by_measure(run, label, lambda name: gain(run, name, **where))


def _gains(run: Run) -> Finding:
    return _of_areas(_gain_rows(run, {"experiment": run.name}))


def _gains_and_their_end(run: Run) -> Finding:
    """An area can grow although the curve's last point falls, which the remark then says."""
    alpha = run.summary["alpha"].max().item()
    change = gain(run, "orientation_precision", alpha=alpha).percent("+.1f")
    base, bagged = (
        number(run, "conflicts", alpha=alpha, replicas=size).percent(".1f").text
        for size in (0, run.largest)
    )
    remark = (
        f"At α = {alpha:g} bagging orients worse: precision changes by {change.text} points, and "
        f"{bagged} % of its contemporaneous marks are conflicts, against {base} %."
    )
    is_worse = change.below(0).outcome == AGREES
    return _of_areas(_gain_rows(run, {"experiment": run.name}), remark if is_worse else "")


def _more_for_orientations(run: Run) -> Finding:
    gains: Row = {links: gain(run, MATCHED.format(kind)) for kind, links in KINDS.items()}
    adjacencies, orientations = (_resampled_gain(run, MATCHED.format(kind)) for kind in KINDS)
    difference = from_resamples(orientations - adjacencies).above(0)
    row = {"experiment": run.name} | gains | {"difference": difference}
    return Finding([row], f"{run.name}: larger by {difference.text}")


def _few_replicas_suffice(run: Run) -> Finding:
    def kept(kind: str) -> Number:
        few, many = (_resampled_gain(run, AREA.format(kind), size) for size in (50, 200))
        with np.errstate(divide="ignore", invalid="ignore"):
            return from_resamples(few / many).percent(".0f").above(75)

    shares: Row = {links: kept(kind) for kind, links in KINDS.items()}
    both = " and ".join(f"{share.text} %" for share in shares.values())
    return Finding([{"experiment": run.name} | shares], f"{run.name}: {both} of the gain")


def _trend(run: Run, rising: bool = True) -> Finding:
    [key] = run.full.sweeps
    done = run.summary[key].values.tolist()
    easy, hard = sorted([min(done), max(done)], reverse=not rising)

    def growth(name: str) -> Number:
        ends = [_resampled_gain(run, name, **{key: value}) for value in (easy, hard)]
        return from_resamples(ends[1] - ends[0]) if easy != hard else Number()

    return _of_areas(_by_measure(run, {"from": f"{phrase({key: easy})} to {hard}"}, growth))


def _long_lags(run: Run) -> Finding:
    rows = []
    for tau_max in reversed(run.full.sweeps["tau_max"]):
        rows += _gain_rows(run, {"setting": f"τmax = {tau_max}"}, tau_max=tau_max)
    return _of_areas(rows)


def _rules(run: Run) -> Finding:
    def compared(**where: Any) -> list[Row]:
        def difference(name: str) -> Number:
            at = where | {"replicas": run.largest}
            other = resampled(run, name, aggregation="adjacency", **at)
            return from_resamples(other - resampled(run, name, **at))

        return _by_measure(run, {"experiment": run.name}, difference, "+-")

    exceptions = [
        f"{row['of']} at {phrase({key: value})} in {run.name} ({cell.text})"
        for key, values in run.full.sweeps.items()
        for value in values
        for row in compared(**{key: value})
        for cell in judged(row)
        if cell.outcome == CONTRADICTS
    ]
    remark = f"Setting by setting, it fails for {'; '.join(exceptions)}." if exceptions else ""
    return _of_areas(compared(), remark)


def _fpr_below_alpha(run: Run) -> Finding:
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
    told = fpr_given_lagged_links(run, 0.001).percent(".3f")
    remark = (
        "A small α misses true lagged links, and so leaves common causes out of the conditions. "
        "The false links that follow do not go as α falls: the base method's contemporaneous FPR "
        f"is {fpr(1e-5, 0, 'contemporaneous')} % at α = 0.001%. Told every true lagged link, it "
        f"has {told} % at α = 0.1% on the same samples."
    )
    return Finding(rows, f"at α = 0.1%: {', '.join(found)}", remark)


def _lower_fpr(run: Run) -> Finding:
    def change(alpha: float, links: str) -> Number:
        return gain(run, "fpr", alpha=alpha, links=links).percent("+.3f").below(0)

    rows: list[Row] = [
        {"α": f"{alpha:g}"} | {label: change(alpha, links) for links, label in CLASSES.items()}
        for alpha in ALPHAS
    ]
    gist = f"at α = 0.01: {change(0.01, 'all').text} points"
    return Finding(rows, gist)


def _conflicts(run: Run) -> Finding:
    def row(alpha: float) -> Row:
        return {
            "α": f"{alpha:g}",
            "base": number(run, "conflicts", alpha=alpha, replicas=0).percent(),
            "single replicas": replica_conflicts(run, alpha).percent(),
            "bagged": number(run, "conflicts", alpha=alpha, replicas=run.largest).percent(),
            "bagged minus base": gain(run, "conflicts", alpha=alpha).percent("+.2f").below(0),
        }

    rows = {alpha: row(alpha) for alpha in ALPHAS}
    gist = ", ".join(f"{rows[a]['bagged minus base'].text} points at α = {a}" for a in (0.001, 0.1))
    remark = (
        "A replica adds its own sampling noise to the sample's, so it acts like a run at a higher "
        "α, with more false links and more conflicts. The vote removes only those that are rare."
    )
    return Finding([*rows.values()], gist, remark)


def _lpcmci(run: Run) -> Finding:
    rows = _gain_rows(run, {"experiment": run.name})
    rows[0] |= {MEASURES[name]: gain(run, name.format("")) for name in MEASURES}
    rows[0][MEASURES[MATCHED]] = gain(run, MATCHED.format("")).below(0.01)
    return _of_areas(rows)


_CURVES = ("pr_curves", "alpha_panel")
_GAINS = "The gain of the largest B over the base method."
_TREND = "The change in the gain over the base method, from one end of the sweep to the other."
_FPR = "Bagged FPR minus the base method's, in points."

STUDY = Study(
    exhibits=(
        Exhibit("figure1", ("example",)),
        Exhibit("figure2", (*_CURVES, "reliability"), main=("pr_curves",)),
        Exhibit("figure3a", ("pr_auc",)),
        Exhibit("figure3b", ("pr_auc",)),
        Exhibit("figure3c", ("pr_auc",), main=("pr_auc",)),
        Exhibit("figure3d", ("pr_auc",)),
        *(Exhibit(name, _CURVES) for name in SETUPS[1:]),
        Exhibit("mixed-noise", ("pr_curves",)),
        Exhibit("nonlinear", ("pr_curves",)),
        Exhibit("pc", _CURVES),
        Exhibit("lpcmci", _CURVES),
    ),
    claims=(
        Question("gain", "Bagged-PCMCI+ has a higher PR-AUC than PCMCI+", SETUPS, _GAINS, _gains),
        Question(
            "orientations",
            "The gain is larger for orientations",
            SETUPS,
            "The gain in precision at equal recall, which is the mean height between the curves.",
            _more_for_orientations,
        ),
        Question(
            "few-replicas",
            "B = 50 is nearly as good as B = 200",
            SETUPS,
            "The gain in the paper's PR-AUC at B = 50, in % of that at B = 200. "
            "“Nearly” is read as more than 75%.",
            _few_replicas_suffice,
        ),
        Question(
            "autocorrelation", "The gain grows with autocorrelation", ("figure3c",), _TREND, _trend
        ),
        Question("variables", "The gain grows with N", ("figure3a",), _TREND, _trend),
        Question(
            "length",
            "The gain grows as T shrinks",
            ("figure3b",),
            _TREND,
            partial(_trend, rising=False),
        ),
        Question(
            "long-lags",
            "The gain holds up to τmax = 40",
            ("figure3d",),
            "The gain over the base method.",
            _long_lags,
        ),
        Question(
            "two-rules",
            "`adjacency` is better for adjacencies, `majority` for orientations",
            SWEEPS,
            "`adjacency` minus `majority`, averaged over the settings of each sweep.",
            _rules,
        ),
        Question(
            "fpr",
            "FPR stays below α for both methods, from 0.001 to 0.1",
            ("figure2",),
            "FPR in %.",
            _fpr_below_alpha,
        ),
        Question("lower-fpr", "FPR is lower with bagging", ("figure2",), _FPR, _lower_fpr),
        Question(
            "conflicts",
            "Conflicts are slightly fewer",
            ("figure2",),
            "The share of estimated contemporaneous marks that are `x`, in %.",
            _conflicts,
        ),
        Question(
            "mixed-noise", "The gains hold with mixed noise", ("mixed-noise",), _GAINS, _gains
        ),
        Question(
            "nonlinear",
            "The gains hold with nonlinear links and GPDC",
            ("nonlinear",),
            _GAINS,
            _gains_and_their_end,
        ),
        Question("pc", "The gains hold for PC", ("pc",), _GAINS, _gains),
        Question(
            "lpcmci",
            "For LPCMCI, orientations improve and adjacencies do not",
            ("lpcmci",),
            "The gain over the base method. “Do not improve” is read as a gain of less than 0.01 "
            "in precision at equal recall.",
            _lpcmci,
        ),
        Question(
            "lpcmci-fpr", "For LPCMCI, FPR is lower with bagging", ("lpcmci",), _FPR, _lower_fpr
        ),
    ),
)
