"""Refusals before an analysis, and warnings about its options and its graph."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bagsim.analysis.aggregation import cycles
from bagsim.analysis.replicas import Execution, Findings, Sample, filler_of, run_replicas
from bagsim.analysis.resampling import RESAMPLINGS, Draw
from bagsim.analysis.rules import RULES
from bagsim.analysis.spec import AUTO, CHOSEN_BY_AUTO, Spec
from bagsim.analysis.twins.checks import check_twins_possible
from bagsim.data.concerns import Concern, Kind
from bagsim.data.messages import counted
from bagsim.discovery.dispatch import (
    check_method,
    check_size,
    choose,
    data_warnings,
    independence_record,
    method_record,
    takes_categories,
)
from bagsim.discovery.engine import Method
from bagsim.discovery.methods.scores import possible_links
from bagsim.edges import CONFLICT, EDGES, FORWARD, UNORIENTED
from bagsim.errors import BagsimError, InputError
from bagsim.graph import link_classes
from bagsim.options import changed_options, options_of, spelled

_MOST_NAMED = 6
_WINDOWS_A_CANDIDATE = 3
_SURE = 0.95  # of a chain's draws
_OF_TESTS = ("test", "test_options", "discrete", "engine", "max_tests")


def check_sample(sample: Sample, spec: Spec) -> list[str]:
    """Return warnings on how the data suit the test. Raises InputError if the spec cannot run."""
    method = spec.base_method(sample.names)
    check_method(method)
    check_fits(sample, spec)
    if spec.gaps == "fill":
        _check_fillable(spec, method)
    filler = filler_of(sample, spec, np.zeros(1, bool))
    return data_warnings(method, filler.for_sample() if filler else sample.windows, sample.names)


def _check_fillable(spec: Spec, method: Method) -> None:
    record, test, _ = choose(method)
    if takes_categories(method):
        why = f"draws numbers, and the test {test.name!r} is for categories"
    elif not spec.keeps_gaps:
        why = f"does not work with the method {record.name!r} and the test {test.name!r} together"
    else:
        return
    raise InputError(f"{spelled('gaps', 'fill')} {why}. Leave it out, or choose another test.")


def gaps_note(sample: Sample, spec: Spec) -> Iterator[str]:
    """Say how many missing values are drawn."""
    if spec.keeps_gaps and np.isnan(sample.windows.series).any():
        from bagsim.analysis.filling import gaps_within

        if count := gaps_within(sample.windows):
            yield f"Filled {counted(count, 'missing value')}, anew for each replica."


def check_fits(sample: Sample, spec: Spec) -> None:
    """Raise InputError unless the sample has enough windows for the spec."""
    if spec.probability and not spec.replicas:
        raise InputError(
            "The probability is learnt from the replicas' votes, and with 0 replicas there are "
            "none. Set replicas to 100."
        )
    windows, method = len(sample.windows), spec.base_method(sample.names)
    draw = spec.draw(windows)
    check_size(method, sample.windows.graph_shape, draw.distinct if spec.replicas else windows)
    if spec.needs_twins:
        check_twins_possible(method, windows)


def unused_options(spec: Spec) -> dict[str, str]:
    """Return the options that are set and that this analysis ignores, each with the reason."""
    changed = [key for key, value in changed_options(spec).items() if value != {}]
    unused: dict[str, str] = {}
    if not (record := method_record(spec.base_method())).takes_a_test:
        unused |= dict.fromkeys(
            _OF_TESTS, f"the method {record.name!r} uses none of bagsim's tests"
        )
    elif spec.discrete and not independence_record(spec.base_method()).mixed:
        unused["discrete"] = "only the test 'regression' tells categories from numbers"
    for other in RESAMPLINGS.values():
        if other.name != spec.resampling:
            unused[other.option] = f"it needs resampling = {other.name!r}"
    if spec.chain_length:
        of_resampling = ["resampling", *(other.option for other in RESAMPLINGS.values())]
        why = f"the method {record.name!r} draws graphs from their posterior, and "
        unused |= dict.fromkeys(of_resampling, why + "does not resample")
        unused |= dict.fromkeys(("alpha", "max_tests"), why + "runs no significance tests")
    if spec.chooses_method:
        unused |= dict.fromkeys(CHOSEN_BY_AUTO, "the method 'auto' chooses that from the data")
        if spec.alpha == AUTO:
            del unused["alpha"]
    if spec.declaration.takes_series:
        why = f"the method {record.name!r} takes a series, so each replica is one stretch of it"
        unused |= dict.fromkeys(["resampling", *(one.option for one in RESAMPLINGS.values())], why)
    if not spec.deseason:
        unused["period"] = "it needs deseason"
    if not spec.replicas:
        of_replicas = {key for key, one in options_of(Spec).items() if one.table == "bagging"}
        why = "with 0 replicas the base method runs alone"
        unused |= dict.fromkeys(of_replicas - {"replicas"}, why)
    return {key: unused[key] for key in changed if key in unused}


def reads_rows_as_time(sample: Sample, spec: Spec, execution: Execution) -> Iterator[str]:
    """Warn if a plug-in's graph changes when the windows are shuffled: bagging would ruin it."""
    record, windows = method_record(spec.base_method()), sample.windows
    if not (record.is_plugin and spec.replicas) or spec.declaration.takes_series:
        return
    once = replace(spec, alpha=max(spec.alphas), probability=False)

    def graph(times: np.ndarray) -> np.ndarray:
        reordered = sample._replace(windows=replace(windows, times=times))
        findings = run_replicas(reordered, once, execution, range(0), base=True)
        findings.raise_failure()
        return findings.base_graphs

    with suppress(BagsimError):  # the analysis itself reports that
        ordered, shuffled = (
            graph(windows.times),
            np.random.default_rng(0).permutation(windows.times),
        )
        # A method that is not seeded changes its graph anyway.
        if (graph(shuffled) != ordered).any() and (graph(windows.times) == ordered).all():
            yield (
                f"The plug-in {record.name!r} gives another graph when the windows are shuffled. "
                "If it takes their order for time, it is wrong on replicas, which repeat and skip "
                "windows. Take the past from the lag axis, or declare it with "
                "bagsim.base_method(takes='series')."
            )


def no_top_scores(findings: Findings) -> Iterator[str]:
    """Warn of the α values at which a method's scores give an empty graph."""
    assert findings.base
    graphs, alphas = findings.base_graphs, findings.spec.alphas
    empty = [f"{alpha:g}" for alpha, graph in zip(alphas, graphs, strict=True) if not graph.any()]
    if empty and findings.base.scores is not None:
        links = possible_links(graphs.shape[1:], findings.base.lagless)
        yield (
            f"At α = {', '.join(empty)} the base graph is empty. For a method that gives scores, α "
            f"is the share of the {links:,} possible links to keep, without those that tie at the "
            "cut. Raise alpha."
        )


def lag_0_cycles(graph: np.ndarray, names: Sequence[str], is_bagged: bool) -> Iterator[str]:
    """Warn of a cycle in a graph with dims (alpha, cause, effect, lag)."""
    if cyclic := np.flatnonzero(cycles(graph).any(axis=(0, 1))).tolist():
        among = ", ".join(repr(names[at]) for at in cyclic)
        mending = [r.name for r in RULES.values() if r.acyclic and not r.forces_direction]
        yield (
            f"The {'bagged' if is_bagged else 'base'} graph has a cycle at lag 0 among {among}. "
            f"The aggregation rule {' or '.join(map(repr, mending))} never gives one"
            + ("." if is_bagged else ", but it needs replicas.")
        )


def forced_arrows(
    graph: np.ndarray, votes: np.ndarray, names: Sequence[str], alphas: Sequence[float], rule: str
) -> Iterator[str]:
    """Warn of lag-0 arrows that have fewer votes than an edge without a direction."""
    if not RULES[rule].forces_direction:
        return
    found = []
    for a, i, j in np.argwhere(graph[..., 0] == FORWARD).tolist():
        counts = votes[a, i, j, 0]
        rival = UNORIENTED if counts[UNORIENTED] >= counts[CONFLICT] else CONFLICT
        if counts[FORWARD] < counts[rival]:
            at = f" at α = {alphas[a]:g}" * (len(alphas) > 1)
            tally = f"{counts[FORWARD]} to {counts[rival]} for {EDGES[rival]}"
            found.append(f"{names[i]!r} --> {names[j]!r}{at} (votes: {tally})")
    if found:
        yield (
            f"The rule {rule!r} forces a direction that the data do not set on "
            f"{first_few(found)}. Read such an arrow as a link either way."
        )


def disagreeing_chains(shares: np.ndarray, names: Sequence[str]) -> Iterator[str]:
    """Warn of links that two chains are sure of in different ways.

    `shares` has dims (cause, effect, lag, edge), and holds the largest share in any one chain.
    """
    split = np.argwhere((shares >= _SURE).sum(axis=-1) > 1).tolist()
    found = [f"{names[i]!r} - {names[j]!r} at lag {lag}" for i, j, lag in split if lag or i < j]
    if found:
        yield (
            f"The chains disagree on {first_few(found)}: one is sure of an "
            "edge that another rules out. The data allow several explanations that a chain seldom "
            "passes between, so these shares are rough. More replicas average over more chains."
        )


def posterior_findings(arrays: Mapping[str, np.ndarray], names: Sequence[str]) -> dict[str, str]:
    """Return a sentence for each of the noise, tails and drivers that a posterior has found."""

    def named(key: str, least: float, shown: Callable[[float], str], by: str = "") -> list[str]:
        if key not in arrays:
            return []
        values, tested = (arrays[one].reshape(-1, len(names))[0] for one in (key, by or key))
        chosen = np.flatnonzero(tested > least).tolist()
        return [f"{names[i]!r} ({shown(values[i])})" for i in chosen]

    found, percent = {}, "{:.0%}".format
    if noisy := named("measurement_noise", _SURE, percent, by="noisy"):
        found["measurement_noise"] = (
            f"The model finds measurement noise in {first_few(noisy)}, as a share of each "
            "variable's standard deviation."
        )
    if heavy := named("heavy_tails", 1 / 6, lambda tails: f"{1 / tails:.0f}"):
        found["heavy_tails"] = (
            f"The model finds heavy tails in {first_few(heavy)}, in degrees of freedom."
        )
    if len(driven := named("hidden_driver", 0.8, percent)) > 1:
        found["hidden_driver"] = f"A hidden driver probably reaches {first_few(driven)}."
    return found


def first_few(items: Sequence[str]) -> str:
    rest = f" and {len(items) - _MOST_NAMED} more" * (len(items) > _MOST_NAMED)
    return ", ".join(items[:_MOST_NAMED]) + rest


def added_links(graph: np.ndarray, base: np.ndarray, draw: Draw) -> Iterator[str]:
    """Warn if bagging adds many links, where replicas repeat windows and have few distinct ones.

    The graphs are coded, with dims (alpha, cause, effect, lag).
    """
    _, variables, _, lags = graph.shape
    distinct, candidates = draw.distinct, variables * lags - 1
    if not draw.record.repeats or distinct >= _WINDOWS_A_CANDIDATE * candidates:
        return
    each_once = link_classes(variables, lags - 1)[0]
    bagged, alone = (np.count_nonzero(one[:, each_once], axis=1) for one in (graph, base))
    if (excess := bagged - 1.5 * alone).max() >= 5:
        yield Concern(
            f"Bagging raises the number of links from {alone[excess.argmax()]:,} to "
            f"{bagged[excess.argmax()]:,}. A replica has too few distinct windows, about "
            f"{distinct:,} for {candidates:,} possible causes of each variable, and its repeated "
            f"windows add false links. Draw them without repeats, with "
            f"{spelled('resampling', 'subsample')}, or lower {spelled('tau_max')}, or pick fewer "
            f"variables with {spelled('columns')}.",
            Kind.WIDE,
        )


def degenerate_runs(degenerate: int, runs: int) -> Iterator[str]:
    if degenerate:
        yield Concern(
            f"In {degenerate:,} of {runs:,} runs, conditions explained a variable exactly. Such a "
            "test counts as independence, so links may be missing. The usual causes are collinear "
            "columns, series without noise, and too few windows.",
            Kind.DEGENERATE,
        )
