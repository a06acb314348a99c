"""Direct and total effects with their intervals, from the replicas' linear models.

A total effect is an impulse response. Each replica has its own graph and coefficients, so quantiles
over the replicas hold the doubt about both. docs/effects.md has the method and its coverage.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bagsim.analysis.checks import first_few
from bagsim.analysis.coefficients import HIDDEN, Fits, fit_graphs, spreads
from bagsim.analysis.draws import replica_seeds
from bagsim.analysis.replicas import Findings, Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import choose, takes_categories
from bagsim.discovery.memory import memory_limit
from bagsim.discovery.methods import BOSS
from bagsim.edges import UNORIENTED
from bagsim.errors import InputError
from bagsim.jit import kernel, step
from bagsim.options import spelled

POINTS = (0.5, 0.05, 0.95)  # the estimate, and the ends of its interval
FEWEST_REPLICAS = 19  # whose lowest and highest are a 90% interval
ENOUGH_COVERAGE = 0.8
DIRECTIONS = 25  # draws of a single graph's open directions
# A lag-0 pair is open if most replicas link it, and at least this share points each way.
EACH_WAY = 0.15
# An effect rests on open pairs if they carry this part of it, in this share of the replicas.
PART = 0.1
UNSTABLE = 0.5  # the share of growing models for a warning. Any persistent series gives some
_SIMULATED, _STEPS = 32, 400  # replicas and steps, to see whether they grow
_CHUNK_BYTES = 32 << 20  # of the responses that are held at once

_LINK, _RESPONSE = ("cause", "effect", "lag"), ("cause", "effect", "step")
TOTAL, DIRECT = (
    tuple(f"{kind}_effect{end}" for end in ("", "_low", "_high")) for kind in ("total", "direct")
)
EFFECTS = {
    "total_effect": (_RESPONSE, "response to one unit added to the cause once"),
    "total_effect_low": (_RESPONSE, "lower end of the total effect's 90% interval"),
    "total_effect_high": (_RESPONSE, "upper end of the total effect's 90% interval"),
    "open_direction": (_RESPONSE, "whether the total effect rests on an open lag-0 direction"),
    "direct_effect": (_LINK, "change in the effect for one unit of the cause, all else held"),
    "direct_effect_low": (_LINK, "lower end of the direct effect's 90% interval"),
    "direct_effect_high": (_LINK, "upper end of the direct effect's 90% interval"),
    "coefficient": (_LINK, "mean direct effect if every replica is given the link"),
    "coefficient_se": (_LINK, "standard error of the coefficient"),
}
_LAGLESS = "Effects need lags, and this method gives none. Leave out effects, or use another."


class Effects(NamedTuple):
    """The effects at one α."""

    arrays: dict[str, np.ndarray]  # those of `EFFECTS`
    is_open: np.ndarray  # (cause, effect): the lag-0 pairs without a clear direction
    unstable: float  # the share of models that grow without bound


def check_effects(sample: Sample, spec: Spec) -> list[str]:
    """Return warnings on this analysis's effects. Raises InputError if it can have none."""
    if spec.effects is None:
        return []
    record, test, _ = choose(method := spec.base_method(sample.names))
    if record.hidden_causes and not record.is_plugin:
        raise InputError(f"The method {record.name!r} {HIDDEN}")
    if spec.declaration.lagless:
        raise InputError(_LAGLESS)
    if takes_categories(method):
        raise InputError(
            f"The test {test.name!r} is for categories, which have no unit to add. Leave out "
            "effects, or choose a test for numbers."
        )
    _check_memory(sample.windows, spec)
    found = []
    if record.takes_a_test and not (test.linear or test.mixed):
        found.append(
            f"The effects are those of straight lines, and the test {test.name!r} also finds "
            "curved links. The effect of such a link depends on the cause's level, and its line "
            "may even be flat."
        )
    if 0 < spec.replicas < FEWEST_REPLICAS:
        found.append(f"A 90% interval needs {FEWEST_REPLICAS} replicas, so the effects have none.")
    elif spec.replicas and (record.effect_coverage or 0) < ENOUGH_COVERAGE:
        how = (
            f"held only {record.effect_coverage:.0%} of the true effects on test models, as it "
            "misses links"
            if record.effect_coverage
            else "have not been measured, and are too narrow if it misses links"
        )
        found.append(
            f"With the method {record.name!r} the effects' 90% intervals {how}. "
            f"{spelled('method', BOSS.name)} held {BOSS.effect_coverage:.0%}."
        )
    return found


def units_note(spec: Spec, reading: Mapping[str, Any]) -> Iterator[str]:
    """Say so if the options for reading have changed the units of the effects."""
    if spec.effects is not None and reading.get("difference"):
        yield "Of a variable that was differenced, the effects are those of its changes a step."
    if spec.effects is not None and reading.get("deseason") == "standardise":
        yield "The effects are in units of each variable's seasonal spread, not in its own."


def _check_memory(windows: Windows, spec: Spec) -> None:
    assert spec.effects is not None
    replicas, alphas, steps = max(spec.replicas, DIRECTIONS), len(spec.alphas), spec.effects + 1
    links, variables = math.prod(windows.graph_shape), windows.variables
    needed = replicas * (links * (9 * alphas + 32) + 40 * variables * steps)
    needed += 64 * alphas * variables**2 * steps
    if needed > memory_limit():
        raise InputError(
            f"The effects of {spec.replicas:,} replicas of {variables} variables need about "
            f"{needed / 1e9:,.1f} GB of memory, and this machine has {memory_limit() / 1e9:,.1f} "
            "GB. Lower replicas or effects, or use fewer variables."
        )


def effects_of(
    sample: Sample, findings: Findings, graphs: np.ndarray
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Return the arrays of `EFFECTS` with a leading dim of α, and warnings.

    The bagged `graphs` are coded, with dims (alpha, cause, effect, lag).
    """
    assert findings.base
    if findings.base.lagless:
        raise InputError(_LAGLESS)
    each = [_at_alpha(sample, findings, a, graph) for a, graph in enumerate(graphs)]
    arrays = {key: np.stack([one.arrays[key] for one in each]) for key in EFFECTS}
    return arrays, list(_warnings(each, sample.names))


def _at_alpha(sample: Sample, findings: Findings, a: int, graph: np.ndarray) -> Effects:
    spec, windows = findings.spec, findings.filled(sample.windows)
    assert spec.effects is not None

    def of_whole_sample(draws: int) -> Fits:
        graphs, weights = graph[None].repeat(draws, axis=0), np.ones((1, len(windows)), np.int32)
        known = spec.base_method(sample.names).known(graph.shape)
        seeds = replica_seeds(sample.seed, range(draws))
        return fit_graphs(graphs, weights, seeds, windows, known, {})

    if findings.totals:
        fits = Fits(*map(np.concatenate, zip(*findings.totals.fits[a], strict=True)))
    else:
        fits = of_whole_sample(DIRECTIONS)
    forward = fits.linked[..., 0].mean(axis=0)
    is_open = (np.minimum(forward, forward.T) >= EACH_WAY) & (forward + forward.T > 0.5)
    is_open |= graph[..., 0] >= UNORIENTED
    arrays = _quantiles(fits, is_open, spec.effects)
    arrays["coefficient"] = fits.coefficients.mean(axis=0)
    if spec.replicas < FEWEST_REPLICAS:
        for key in (*TOTAL[1:], *DIRECT[1:], "coefficient_se"):
            arrays[key] = np.full(arrays.get(key, graph).shape, np.nan)
    else:
        arrays["coefficient_se"] = fits.coefficients.std(axis=0, ddof=1)
    # Without doubt about the graph, the whole sample gives the estimate free of Monte Carlo error.
    if spec.replicas and not spec.chain_length and (fits.linked == fits.linked[0]).all():
        whole = _quantiles(of_whole_sample(1), is_open, spec.effects)
        arrays |= {key: whole[key] for key in (TOTAL[0], DIRECT[0])}
    return Effects(arrays, is_open, _growing_share(fits, spreads(windows)))


def _quantiles(fits: Fits, is_open: np.ndarray, horizon: int) -> dict[str, np.ndarray]:
    """Return the total and direct effects with their intervals, and `open_direction`."""
    replicas, variables = fits.orders.shape
    direct = np.where(fits.linked, fits.coefficients, 0.0)
    total = np.zeros((len(POINTS), variables, variables, horizon + 1))
    resting = np.zeros(total.shape[1:], int)
    width = max(1, _CHUNK_BYTES // (8 * replicas * variables * (horizon + 1)))
    for first in range(0, variables, width):
        causes = slice(first, first + width)
        responses = np.empty((*resting[causes].shape, replicas))
        _respond_all(responses, resting[causes], direct, fits.orders, is_open, first)
        total[:, causes] = _points(responses)
    found = dict(zip(TOTAL, total, strict=True)) | {"open_direction": resting >= PART * replicas}
    return found | dict(zip(DIRECT, _points(np.moveaxis(direct, 0, -1).copy()), strict=True))


def _points(values: np.ndarray) -> np.ndarray:
    """Return the `POINTS` quantiles along the last axis, stacked first. It sorts `values`.

    They are numpy's "weibull" ones, which a further replica exceeds just that often. `quantile`
    itself takes ten times as long.
    """
    values.sort()
    count = values.shape[-1]
    places = np.clip(np.array(POINTS) * (count + 1) - 1, 0, count - 1)
    lower, upper = (values[..., near(places).astype(int)] for near in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):  # an unstable model may have overflowed
        return np.moveaxis(lower + places % 1 * (upper - lower), -1, 0)


def _growing_share(fits: Fits, spread: np.ndarray) -> float:
    """Simulate some of the models, since their eigenvalues would take longer than the search."""
    some = slice(None, None, -(-len(fits.orders) // _SIMULATED))
    direct = np.where(fits.linked[some], fits.coefficients[some], 0.0)
    push = spread * np.sqrt(np.arange(2, len(spread) + 2))  # uneven, so that it stirs every mode
    return _count_growing(direct, fits.orders[some].copy(), push, spread) / len(direct)


def _warnings(each: Sequence[Effects], names: Sequence[str]) -> Iterator[str]:
    is_open = np.triu(np.any([one.is_open for one in each], axis=0))
    if pairs := [f"{names[i]!r} - {names[j]!r}" for i, j in np.argwhere(is_open).tolist()]:
        yield (
            f"The data leave the direction of {first_few(pairs)} at lag 0 open. `open_direction` "
            "marks the total effects that rest on it. They mix both directions, so read their "
            f"intervals and not their estimates, or set a direction with {spelled('require')}."
        )
    if (share := max(one.unstable for one in each)) >= UNSTABLE:
        yield (
            f"About {share:.0%} of the fitted models are unstable: their responses grow without "
            "bound. They are kept, so distrust the effects at late steps. A trend or a random walk "
            f"does this. Try {spelled('detrend', True)} or {spelled('difference', True)}."
        )


@kernel
def _respond_all(
    responses: np.ndarray,
    resting: np.ndarray,
    direct: np.ndarray,
    orders: np.ndarray,
    is_open: np.ndarray,
    first: int,
) -> None:
    """Fill `responses`, with dims (cause, effect, step, replica), for the causes from `first` on.

    `resting` counts the replicas in which a response changes when the open pairs are cut.
    """
    causes, variables, steps, _ = responses.shape
    states, links = np.zeros((2, steps, variables, causes)), np.zeros((direct[0].size, 3), np.int64)
    for r in range(len(direct)):
        count, is_cut = _list_links(links, direct[r], orders[r]), False
        for i, j, lag in links[:count]:
            is_cut |= lag == 0 and is_open[i, j]
        for cut in range(1 + is_cut):
            states[cut].fill(0.0)
            for cause in range(causes):
                states[cut, 0, first + cause, cause] = 1.0
            _propagate(states[cut], direct[r], links[:count], is_open, cut == 1)
        for cause in range(causes):
            for j in range(variables):
                for h in range(steps):
                    responses[cause, j, h, r] = whole = states[0, h, j, cause]
                    if is_cut and abs(whole - states[1, h, j, cause]) > PART * abs(whole):
                        resting[cause, j, h] += 1


@kernel
def _count_growing(
    direct: np.ndarray, orders: np.ndarray, push: np.ndarray, spread: np.ndarray
) -> int:
    """Count the models whose response is no smaller in its last quarter than in the one before."""
    variables, steps, growing = len(push), max(_STEPS, 16 * direct.shape[3]), 0
    state, links = np.zeros((steps, variables, 1)), np.zeros((direct[0].size, 3), np.int64)
    for r in range(len(direct)):
        state.fill(0.0)
        for j in range(variables):
            state[0, j, 0] = push[j]
        count = _list_links(links, direct[r], orders[r])
        _propagate(state, direct[r], links[:count], np.zeros((0, 0), np.bool_), False)
        early = late = 0.0
        for h in range(steps // 4):
            for j in range(variables):
                early += abs(state[steps // 2 + h, j, 0]) / spread[j]
                late += abs(state[steps - 1 - h, j, 0]) / spread[j]
        growing += not (late < early or late < 1e-100)
    return growing


@step
def _list_links(links: np.ndarray, direct: np.ndarray, order: np.ndarray) -> int:
    """Write a model's (cause, effect, lag) in the causal order of the effects. Returns how many."""
    count = 0
    for j in order:
        for i in range(len(order)):
            for lag in range(direct.shape[2]):
                if direct[i, j, lag] != 0:
                    links[count, 0], links[count, 1], links[count, 2] = i, j, lag
                    count += 1
    return count


@step
def _propagate(
    state: np.ndarray, direct: np.ndarray, links: np.ndarray, is_open: np.ndarray, cut: bool
) -> None:
    """Run a model on the pushes in `state`, which has dims (step, variable, run)."""
    for h in range(len(state)):
        for k in range(len(links)):
            i, j, lag = links[k, 0], links[k, 1], links[k, 2]
            if lag <= h and not (cut and lag == 0 and is_open[i, j]):
                coefficient = direct[i, j, lag]
                for run in range(state.shape[2]):
                    state[h, j, run] += coefficient * state[h - lag, i, run]
