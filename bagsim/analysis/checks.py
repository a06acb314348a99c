"""What in a bagged graph, or in the way it came about, deserves a warning."""

from collections.abc import Iterator, Sequence

import numpy as np

from bagsim.analysis.aggregation import cycles
from bagsim.analysis.draws import Resampling
from bagsim.analysis.rules import RULES
from bagsim.edges import CONFLICT, EDGES, FORWARD, UNORIENTED

# Beyond these, replicas overlap so much that a chance link of the sample is in nearly all.
LARGEST_SUBSAMPLE, FEWEST_BLOCKS = 0.8, 5
_MOST_NAMED = 6


def alike_replicas(draws: Resampling, windows: int) -> Iterator[str]:
    result = (
        "so they hardly differ, and confidence overstates how often a link would be found again"
    )
    if draws.resampling == "subsample" and draws.subsample > LARGEST_SUBSAMPLE:
        yield (
            f"Each replica holds {100 * draws.subsample:g}% of the windows, {result}. Lower "
            f"subsample to {Resampling.checked({}).subsample}, or better, use the bootstrap."
        )
    if draws.resampling == "blocks" and draws.block(windows) > max(windows // FEWEST_BLOCKS, 1):
        yield (
            f"Each replica is made of fewer than {FEWEST_BLOCKS} blocks, {result}. Lower "
            f"block_length to {max(windows // FEWEST_BLOCKS, 1)} or less."
        )


def lag_0_cycles(graph: np.ndarray, names: Sequence[str], is_bagged: bool) -> Iterator[str]:
    """The graph has dims (alpha, cause, effect, lag)."""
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
    """Lag-0 arrows that have fewer votes than an edge without a direction."""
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
