"""`method="auto"`: choose the test, α and the replicas from the data, and spot a saturated graph.

The method is always BOSS. docs/auto.md gives the reason for each part of the rule, and what it was
developed on.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bagsim.analysis.noise import Noise
from bagsim.analysis.replicas import Execution, Findings, Sample, filler_of, run_replicas
from bagsim.analysis.spec import CHOSEN_BY_AUTO, Spec
from bagsim.data.concerns import Concern, Kind
from bagsim.data.windows import Windows
from bagsim.discovery.independence import PARCORR, ROBUST_PARCORR, SPLINE
from bagsim.discovery.methods import BOSS
from bagsim.discovery.records import IndependenceRecord
from bagsim.discovery.terms import spline_terms
from bagsim.edges import BACKWARD, NONE
from bagsim.options import spelled

# Subsamples have less power than the whole series. Splines fit noise more easily than lines.
ALPHA, SUBSAMPLE_ALPHA = 0.003, 0.01
HALVED = 400  # from this many windows on, a replica is half of them
SHORT, WINDOWS_A_PARENT = 250, 4  # a short replica's windows: in all, and for a possible parent

# Where the noise counts as clustered, heavy-tailed and skewed. Sound models reach only the last.
CLUSTERED, GAIN_BY_RANKS, SKEW_LEVEL = 0.15, 0.1, 0.1

TRIAL_ALPHA, TRIAL_REPLICAS = 0.001, 4
# Splines are tried on so many windows, evenly spaced, and predict each fold from the others.
FEWEST_FITTED, MOST_FITTED, FOLDS = 80, 1000, 5
CURVED = 1.5  # standard errors. It is low, since missing a curve costs far more than a false one
ERRATIC = 1.1  # how many times the lines' errors those of splines may be, over all variables

# A graph is saturated if it has this many links a variable, and a quarter of the windows give less
# than this share of them. On fewer than `LONG` windows, that is only a lack of power. `auto` acts
# sooner than the warning, since short replicas cost little where they are needless.
SATURATED, GROWING, LONG = (2.5, 0.65), (2.0, 0.8), 800
# The links a variable in a result from which on that is tried: for any noise, and if it clusters.
SUSPECT, SUSPECT_IF_CLUSTERED = 2.0, 1.25
WIDEST = 100  # variables, beyond which the trial would take too long for a warning


class AutoChoice(NamedTuple):
    spec: Spec
    reasons: tuple[str, ...]

    @property
    def note(self) -> str:
        values = {key: getattr(self.spec, key) for key in ("method", *CHOSEN_BY_AUTO)}
        values["method_options"] = self.spec.method_options
        call = ", ".join(f"{key}={value!r}" for key, value in values.items() if value is not None)
        return f"method='auto' chose {call}, which gives the same result. {' '.join(self.reasons)}"


def choose_analysis(sample: Sample, spec: Spec, execution: Execution) -> AutoChoice:
    """Return `spec` with a method, test, α and way to resample that suit the sample."""
    execution = replace(execution, progress=lambda done, total: None)
    if filler := filler_of(sample, spec, execution.stop):
        sample = sample._replace(windows=filler.for_sample())
    noise, count = Noise(sample.windows), len(sample.windows)
    test, why = _choose_test(sample, spec, noise, execution)
    reasons = ["BOSS has the best record on simulated and on real data.", why]
    is_clustered, options = noise.clustering() > CLUSTERED, spec.method_options
    if test is not ROBUST_PARCORR and not is_clustered and noise.chance_of_skew() < SKEW_LEVEL:
        options = {"skew": True, **(options or {})}
        reasons += ["The noise is skewed, which helps to orient links at lag 0."] * options["skew"]
    length: int | None = count // 2
    short = short_length(sample.windows) * (2 if test is SPLINE else 1)
    if count < HALVED:
        length, why = None, "The series is short, so each replica keeps its whole length."
    elif count > 2 * short + 1 and (is_clustered or test is ROBUST_PARCORR):
        length, why = short, "The noise is far from what the tests assume, so replicas are short."
    elif count > 2 * short + 1 and _gains_links(sample, spec, test.name, execution, *GROWING):
        length, why = short, "The graph keeps gaining links with the series, so replicas are short."
    else:
        why = "Replicas of half the windows differ enough to rank the links."
    chosen = replace(
        spec,
        method=BOSS.name,
        method_options=options,
        test=test.name,
        alpha=SUBSAMPLE_ALPHA if length and test is not SPLINE else ALPHA,
        resampling="subsample" if length else "bootstrap",
        subsample=length,
        block_length=None,
    )
    return AutoChoice(chosen, (*reasons, why))


def _choose_test(
    sample: Sample, spec: Spec, noise: Noise, execution: Execution
) -> tuple[IndependenceRecord, str]:
    if noise.gain_by_ranks() > GAIN_BY_RANKS:
        return ROBUST_PARCORR, "The noise has heavy tails, and ranks make them much lighter."
    if curved := _curved_variable(sample, spec, execution):
        return SPLINE, f"Splines predict {curved!r} better than straight lines do."
    return PARCORR, "Splines do not predict the data better than straight lines do."


def short_length(windows: Windows) -> int:
    """Return the windows of a short replica: enough for each possible parent."""
    parents = windows.variables * (windows.tau_max + 1)
    return max(SHORT, WINDOWS_A_PARENT * parents)


def saturation_warning(sample: Sample, spec: Spec, graphs: np.ndarray) -> Iterator[str]:
    """Warn if a result's graph is saturated. With several α, the sparsest graph counts."""
    windows = sample.windows
    links = min(map(_links_a_variable, (graphs != "").reshape(-1, *windows.graph_shape)))
    short = min(short_length(windows), len(windows) // 2)
    is_short = spec.replicas and spec.draw(len(windows)).distinct <= 2 * short_length(windows)
    is_short = is_short and spec.resampling == "subsample"
    if links < SUSPECT_IF_CLUSTERED or is_short or len(windows) < LONG:
        return
    if windows.variables > WIDEST or (links < SUSPECT and Noise(windows).clustering() < CLUSTERED):
        return
    if _gains_links(sample, spec, PARCORR.name, Execution(), *SATURATED):
        yield Concern(
            f"The graph looks saturated: it has {links:.1f} links a variable, and a shorter part "
            "of the series gives far fewer. On a long series every test finds the small ways in "
            f"which the model is wrong, with high confidence. Use {spelled('method', 'auto')}, or "
            f"short replicas: {spelled('resampling', 'subsample')} with "
            f"{spelled('subsample', short)}.",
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


def _gains_links(
    sample: Sample, spec: Spec, test: str, execution: Execution, dense: float, kept: float
) -> bool:
    """Return whether BOSS's graph is dense, and still gains links quickly as the series grows."""
    if len(sample.windows) < LONG:
        return False
    findings = _trial(sample, spec, test, execution, TRIAL_REPLICAS)
    assert findings.totals
    whole = _links_a_variable(findings.base_graphs[0] != NONE)
    quarter = _links_a_variable(1 - findings.totals.votes[0, ..., NONE] / TRIAL_REPLICAS)
    return whole >= dense and quarter < kept * whole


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
