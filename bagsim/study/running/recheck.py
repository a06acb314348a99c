"""Check that this code gives the results that a store holds, by computing some of them again.

A changed plug-in, generator, search or random stream shows in the results, and an upgrade that
changes none of them does not. Graphs differ only here and there, so many are compared.
"""

import math
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from bagsim.analysis.analyse import analyse
from bagsim.edges import EDGES
from bagsim.errors import BagsimWarning
from bagsim.isolation import TimedOut
from bagsim.models.family import SampleError
from bagsim.study.running.compute import truth_of
from bagsim.study.store import Store
from bagsim.study.store.progress import Draft
from bagsim.study.tiling.layout import FAILED, SECONDS, TWINS
from bagsim.study.tiling.tiles import Box, Tile

# The boxes take turns, with one cell compared in each turn. Every box gets at least one. It gets no
# more after LEAST_SECONDS if ENOUGH_GRAPHS of it were compared, and otherwise after MOST_SECONDS.
LEAST_SECONDS, MOST_SECONDS, ENOUGH_GRAPHS = 1.0, 10.0, 300
TURN_SECONDS, SLOW_RUN_SECONDS = 0.25, 5.0
TRUTH_GRAPHS = 20  # what one true model counts for: another stream changes every one
SENSITIVE_ALPHA = 0.1  # many tests are close calls here; near 0 or 1 all graphs are alike
REPEATS = 5  # of a cell that differs, to tell changed code from code that is not seeded


class _Differs(Exception):
    """A stored result was not reproduced. The message says which."""


def difference(store: Store) -> str | None:
    """Describe the first stored result that this code does not reproduce, or return None."""
    drafts, began = store.drafts.names(), time.perf_counter()
    boxes = sorted(store.boxes.values(), key=lambda box: box.part != "truth")
    turns = {box.name: _turns(store, box, drafts) for box in boxes}
    shown = dict.fromkeys(turns, 0)
    try:
        with threadpool_limits(1):  # as on the workers
            while turns:
                for name in list(turns):
                    spent = time.perf_counter() - began
                    limit = LEAST_SECONDS if shown[name] >= ENOUGH_GRAPHS else MOST_SECONDS
                    graphs = 0 if shown[name] and spent > limit else next(turns[name], 0)
                    if not (graphs and shown[name]):  # a first turn may have had to compile
                        began = time.perf_counter() - spent
                    shown[name] += graphs
                    if not graphs:
                        del turns[name]
    except _Differs as found:
        return str(found)
    return None


def _turns(store: Store, box: Box, drafts: set[str]) -> Iterator[int]:
    """Compare one cell a turn, and yield how many graphs that was."""
    begun, alphas = {*store.receipts.names(box.name), *drafts}, box.setting.spec.alphas
    tiles = [tile for tile in box.tiles() if tile.name in begun]
    rng = np.random.default_rng(0)
    tiles = [tiles[place] for place in rng.permutation(len(tiles))]
    tiles.sort(key=lambda tile: min(_distance(alphas[a]) for a in tile.ranges[3]))
    for tile in tiles:
        draft = store.draft(tile)
        for cell in map(tuple, rng.permutation(np.argwhere(draft.runs))):
            if box.part == "truth":
                graphs = _compare_truth(tile, draft, cell)
            elif (graphs := _compare_runs(tile, draft, cell)) < 0:
                return
            if graphs:
                yield graphs


def _compare_truth(tile: Tile, draft: Draft, cell: tuple[int, ...]) -> int:
    stored = {name: array[cell][0] for name, array in draft.values.items()}
    if "stats" in stored and stored["stats"][FAILED]:
        return 0
    model = tile.models[cell[0]]
    try:
        truth = truth_of(tile.box.setting, model)
    except SampleError as error:
        if _timed_out(error):
            return 0
        raise _Differs(f"{_where(tile, cell)} can no longer be made. {error}") from None
    for name, array in truth.items():
        if not np.allclose(array, stored[name], rtol=1e-9, atol=0, equal_nan=True):
            raise _Differs(
                f"{_where(tile, cell)} is another model than the stored one: it differs in its "
                f"{name}. The generator or NumPy's random streams have changed."
            )
    return TRUTH_GRAPHS


def _compare_runs(tile: Tile, draft: Draft, cell: tuple[int, ...]) -> int:
    """Rerun a cell. Return how many graphs were compared, or -1 to skip the rest of the box."""
    setting, runs, stats = tile.box.setting, int(draft.runs[cell]), draft.values["stats"][cell]
    alphas = [setting.spec.alphas[a] for a in tile.ranges[3]]
    if setting.spec.chooses_alpha:
        alphas = draft.values["twins"][cell][:, TWINS.index("chosen_alpha")].tolist()
    sound = np.flatnonzero(stats[:, FAILED] == 0).tolist()
    if not sound:
        return 0
    each = stats[:, SECONDS] / runs
    places = _affordable(sorted(sound, key=lambda a: _distance(alphas[a])), each, runs)
    if tile.box.part == "bagged" and each[places[0]] > MOST_SECONDS:
        return -1  # the base graphs speak for the method
    # The votes of a long segment's first replicas must be among the stored ones.
    count = int(np.clip(4 * TURN_SECONDS / max(each[places].sum(), 1e-9), 1, runs))
    chosen = [alphas[a] for a in places]
    stored = draft.values["votes" if tile.box.segments else "graph"][cell][places]
    stored = stored if tile.box.segments else _as_votes(stored)

    votes, error = _votes(tile, cell, chosen, count)
    if _timed_out(error):
        return -1
    surplus = np.argwhere(votes[..., : stored.shape[-1]] > stored)
    if not (error or len(surplus)):
        return count * len(places)
    for _ in range(REPEATS if each[places].sum() * count < SLOW_RUN_SECONDS else 1):
        if not np.array_equal(votes, _votes(tile, cell, chosen, count)[0]):
            warnings.warn(
                f"The method {setting.spec.method!r} gives other graphs each time it runs, so "
                "bagsim cannot tell whether it has changed since the store was begun. Let it, or "
                "its test, take an argument `seed`.",
                BagsimWarning,
                stacklevel=1,
            )
            return -1
    if error:
        raise _Differs(f"{_where(tile, cell)} was finished, and now fails: {error}")
    a, i, j, lag, edge = surplus[0]
    what = f"the votes of {runs} replicas" if tile.box.segments else "the base graph"
    raise _Differs(
        f"{_where(tile, cell)}, at alpha = {chosen[a]:g}, differs in {what}: the link from "
        f"variable {i} to {j} at lag {lag} is {EDGES[edge] or 'absent'} in {votes[*surplus[0]]} of "
        f"{count} runs now, and in {stored[*surplus[0]]} of {runs} there. The method "
        f"{setting.spec.method!r}, its test or the series have changed."
    )


def _timed_out(error: Exception | None) -> bool:
    """Return whether a run was too slow, which is no sign of other code: machines differ."""
    return isinstance(error and (error.__cause__ or error), TimedOut)


def _affordable(ranked: list[int], each: np.ndarray, runs: int) -> list[int]:
    """Return the first of the `ranked` α that fit a turn by their stored times; at least one."""
    fitting = int((np.cumsum(each[ranked]) * runs <= TURN_SECONDS).sum())
    if fitting or each[ranked[0]] <= SLOW_RUN_SECONDS:
        return sorted(ranked[: max(fitting, 1)])
    return [min(ranked, key=lambda a: each[a])]


def _votes(
    tile: Tile, cell: tuple[int, ...], alphas: Sequence[float], count: int
) -> tuple[np.ndarray, Exception | None]:
    """Recompute the votes of a cell's first `count` runs. Also return an error, if a run failed."""
    box, setting = tile.box, tile.box.setting
    model, number, segment = (span[at] for span, at in zip(tile.ranges, cell, strict=False))
    votes = np.zeros((len(alphas), *setting.graph_shape, len(EDGES)), int)
    try:
        sample = setting.sample(model, number)
    except SampleError as error:
        return votes, error
    spec = replace(setting.spec, alpha=tuple(alphas), probability=False)
    replicas = box.segments[segment][:count] if box.segments else range(0)
    findings = analyse(sample, spec, replicas=replicas, base=not replicas)
    found = findings.totals.votes if findings.totals else _as_votes(findings.base_graphs)
    votes[tuple(map(slice, found.shape))] = found
    return votes, next(iter(findings.failures.values()), None)


def _as_votes(graphs: np.ndarray) -> np.ndarray:
    return (graphs[..., None] == np.arange(len(EDGES))).astype(int)


def _distance(alpha: float) -> float:
    """Return how far an α is from SENSITIVE_ALPHA, in log odds."""
    return abs(math.log(alpha / (1 - alpha) * (1 - SENSITIVE_ALPHA) / SENSITIVE_ALPHA))


def _where(tile: Tile, cell: tuple[int, ...]) -> str:
    swept = ", ".join(f"{key} = {value}" for key, value in tile.box.setting.swept.items())
    return f"Model {tile.models[cell[0]]}" + (f" of the setting {swept}" if swept else "")
