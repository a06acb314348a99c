"""Refusals before an analysis, and warnings about its options and its graph."""

from collections.abc import Iterator, Sequence

import numpy as np

from bagsim.analysis.aggregation import cycles
from bagsim.analysis.replicas import Sample
from bagsim.analysis.resampling import RESAMPLINGS
from bagsim.analysis.rules import RULES
from bagsim.analysis.spec import Spec
from bagsim.analysis.twins.checks import check_twins_possible
from bagsim.discovery.dispatch import check_method, check_size, data_warnings, method_record
from bagsim.edges import CONFLICT, EDGES, FORWARD, UNORIENTED
from bagsim.errors import InputError
from bagsim.options import changed_options, options_of

_MOST_NAMED = 6
_OF_TESTS = ("test", "test_options", "engine", "max_tests")


def check_sample(sample: Sample, spec: Spec) -> list[str]:
    """Return warnings on how the data suit the test. Raises InputError if the spec cannot run."""
    method = spec.base_method(sample.names)
    check_method(method)
    check_fits(sample, spec)
    return data_warnings(method, sample.windows, sample.names)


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
    for other in RESAMPLINGS.values():
        if other.name != spec.resampling:
            unused[other.option] = f"it needs resampling = {other.name!r}"
    if not spec.replicas:
        of_replicas = {key for key, one in options_of(Spec).items() if one.table == "bagging"}
        why = "with 0 replicas the base method runs alone"
        unused |= dict.fromkeys(of_replicas - {"replicas"}, why)
    return {key: unused[key] for key in changed if key in unused}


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
        rest = f" and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)
        yield (
            f"The rule {rule!r} forces a direction that the data do not set on "
            f"{', '.join(found[:_MOST_NAMED])}{rest}. Read such an arrow as a link either way."
        )


def degenerate_runs(degenerate: int, runs: int) -> Iterator[str]:
    if degenerate:
        yield (
            f"In {degenerate:,} of {runs:,} runs, conditions explained a variable exactly. Such a "
            "test counts as independence, so links may be missing. The usual causes are collinear "
            "columns, series without noise, and too few windows."
        )
