"""`method="auto"`: choose the test, α and the replicas from the data, and spot a saturated graph.

The method is always BOSS. docs/auto.md gives the reason for each part of the rule, and what it was
developed on.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bagsim.analysis.replicas import Execution, Findings, Sample, filler_of, run_replicas
from bagsim.analysis.spec import CHOSEN_BY_AUTO, Spec
from bagsim.data.concerns import Concern, Kind
from bagsim.data.windows import Windows
from bagsim.discovery.independence import PARCORR, SPLINE
from bagsim.discovery.methods import BOSS
from bagsim.discovery.terms import spline_terms
from bagsim.edges import BACKWARD, NONE
from bagsim.options import spelled

# α rises as replicas get shorter and so have less power. Splines, which fit noise more easily,
# always keep the first.
ALPHA, HALF_ALPHA, SHORT_ALPHA = 0.003, 0.01, 0.02
HALVED = 400  # from this many windows on, a replica is half of them
SHORT, WINDOWS_A_PARENT = (
    400,
    4,
)  # a short replica's windows: in all, and for a possible parent

TRIAL_ALPHA, TRIAL_REPLICAS = 0.001, 4
# Splines are tried on so many windows, evenly spaced, and predict each fold from the others.
FEWEST_FITTED, MOST_FITTED, FOLDS = 80, 1000, 5
CURVED = 1.5  # standard errors. It is low, since missing a curve costs far more than a false one
ERRATIC = 1.1  # how many times the lines' errors those of splines may be, over all variables

# A graph is saturated if it has this many links a variable, and a quarter of the windows give less
# than this share of them. On fewer than `LONG` windows, that is only a lack of power.
DENSE, KEPT, LONG = 2.5, 0.65, 800
SUSPECT = 2.0  # links a variable in a result, from which on that is tried
WIDEST = 100  # variables, beyond which the trial would take too long for a warning


class AutoChoice(NamedTuple):
    spec: Spec
    reasons: tuple[str, ...]

    @property
    def note(self) -> str:
        values = {key: getattr(self.spec, key) for key in ("method", *CHOSEN_BY_AUTO)}
        call = ", ".join(f"{key}={value!r}" for key, value in values.items() if value is not None)
        return f"method='auto' chose {call}, which gives the same result. {' '.join(self.reasons)}"


def choose_analysis(sample: Sample, spec: Spec, execution: Execution) -> AutoChoice:
    """Return `spec` with a method, test, α and way to resample that suit the sample."""
    execution = replace(execution, progress=lambda done, total: None)
    if filler := filler_of(sample, spec, execution.stop):
        sample = sample._replace(windows=filler.for_sample())
    chosen: dict[str, Any] = dict.fromkeys(CHOSEN_BY_AUTO)
    chosen |= {"test": PARCORR.name, "alpha": ALPHA, "resampling": "subsample"}
    reasons, count = (
        ["BOSS has the best record on simulated and on real data."],
        len(sample.windows),
    )
    if curved := _curved_variable(sample, spec, execution):
        chosen["test"] = SPLINE.name
        reasons.append(f"Splines predict {curved!r} better than straight lines do.")
    else:
        reasons.append("Splines do not predict the data better than straight lines do.")
    if _is_saturated(sample, spec, chosen["test"], execution):
        chosen |= {"subsample": short_length(sample.windows), "alpha": SHORT_ALPHA}
        reasons.append("The whole series gives a saturated graph, so the replicas are short.")
    elif count >= HALVED:
        chosen |= {"subsample": count // 2, "alpha": HALF_ALPHA}
        reasons.append("Replicas of half the windows differ enough to rank the links.")
    else:
        chosen["resampling"] = "bootstrap"
        reasons.append("The series is short, so each replica keeps its whole length.")
    chosen |= {"alpha": ALPHA} if curved else {}
    return AutoChoice(replace(spec, method=BOSS.name, **chosen), tuple(reasons))


def short_length(windows: Windows) -> int:
    """Return the windows of a short replica: enough for each possible parent, and at most half."""
    parents = windows.variables * (windows.tau_max + 1)
    return min(max(SHORT, WINDOWS_A_PARENT * parents), len(windows) // 2)


def saturation_warning(sample: Sample, spec: Spec, graphs: np.ndarray) -> Iterator[str]:
    """Warn if a result's graph is saturated. With several α, the sparsest graph counts."""
    windows = sample.windows
    links = min(map(_links_a_variable, (graphs != "").reshape(-1, *windows.graph_shape)))
    is_short = spec.replicas and spec.draw(len(windows)).distinct <= short_length(windows)
    if links < SUSPECT or is_short or windows.variables > WIDEST:
        return
    if _is_saturated(sample, spec, PARCORR.name, Execution()):
        yield Concern(
            f"The graph looks saturated: it has {links:.1f} links a variable, and a shorter part "
            "of the series gives far fewer. On a long series every test finds the small ways in "
            f"which the model is wrong, with high confidence. Use {spelled('method', 'auto')}, or "
            f"short replicas: {spelled('resampling', 'subsample')} with "
            f"{spelled('subsample', short_length(windows))}.",
            Kind.SATURATED,
            sample.names,
        )


def _trial(
    sample: Sample, spec: Spec, test: str, execution: Execution, quarters: int = 0
) -> Findings:
    """Run BOSS on the sample, and on that many replicas of a quarter of its windows."""
    trial = Spec(tau_max=spec.tau_max, forbid=spec.forbid, require=spec.require, alpha=TRIAL_ALPHA)
    trial = replace(trial, method=BOSS.name, test=test, resampling="subsample", subsample=0.25)
    findings = run_replicas(sample, trial, execution, range(quarters), base=True)
    findings.raise_failure()
    return findings


def _is_saturated(sample: Sample, spec: Spec, test: str, execution: Execution) -> bool:
    """Return whether BOSS's graph is dense, and still gains links quickly as the series grows."""
    if len(sample.windows) < LONG:
        return False
    findings = _trial(sample, spec, test, execution, TRIAL_REPLICAS)
    assert findings.totals
    whole = _links_a_variable(findings.base_graphs[0] != NONE)
    quarter = _links_a_variable(1 - findings.totals.votes[0, ..., NONE] / TRIAL_REPLICAS)
    return whole >= DENSE and quarter < KEPT * whole


def _links_a_variable(shares: np.ndarray) -> float:
    """Return the links between variables over N, from values with dims (cause, effect, lag)."""
    between = shares[~np.eye(len(shares), dtype=bool)]
    return float(between[:, 0].sum() / 2 + between[:, 1:].sum()) / len(shares)


def _curved_variable(sample: Sample, spec: Spec, execution: Execution) -> str | None:
    """Return the variable that splines predict best against lines, if they are worth using.

    Both get the parents that BOSS finds with splines, and are judged on windows that they were not
    fitted to. The errors are absolute ones, which a few wild values do not rule.
    """
    if len(sample.windows) < FEWEST_FITTED:
        return None
    times = sample.windows.times[:: -(-len(sample.windows) // MOST_FITTED)]
    windows = replace(sample.windows, times=times)
    graph = _trial(sample._replace(windows=windows), spec, SPLINE.name, execution).base_graphs[0]
    terms = spline_terms(windows)
    columns = terms.windows.standardised[::-1].reshape(-1, windows.variables, terms.width)
    straight, curved = np.zeros((2, windows.variables, len(times)))
    for j in range(windows.variables):
        causes, lags = np.nonzero(~np.isin(graph[:, j], (NONE, BACKWARD)))
        parents, values = columns[times[:, None] - lags, causes], columns[times, j, 0]
        straight[j] = _held_out_errors(parents[..., 0], values)
        curved[j] = _held_out_errors(parents.reshape(len(times), -1), values)
    gains = straight - curved
    evidence = gains.mean(axis=1) * np.sqrt(len(times)) / (gains.std(axis=1) + 1e-9)
    ratio = np.mean((curved.mean(axis=1) + 1e-9) / (straight.mean(axis=1) + 1e-9))
    return sample.names[evidence.argmax()] if evidence.max() > CURVED and ratio < ERRATIC else None


def _held_out_errors(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each value's absolute error under a regression on the other stretches of time."""
    design, errors = np.column_stack([columns, np.ones(len(values))]), values.copy()
    gram, moments = design.T @ design, design.T @ values
    for fold in np.array_split(np.arange(len(values)), FOLDS):
        rows = design[fold]
        others = gram - rows.T @ rows + 1e-6 * np.eye(len(gram))
        errors[fold] -= rows @ np.linalg.solve(others, moments - rows.T @ values[fold])
    return np.abs(errors)
