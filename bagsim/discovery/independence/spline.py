"""The spline test: an F-test of additive, smooth effects, from one Gram matrix a replica."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincc, betainccinv

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, RunMonitor, remembered
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.tails import partial_fit_tail
from bagsim.discovery.records import GraphShape
from bagsim.discovery.search.state import fixed_conditions
from bagsim.discovery.terms import column_count, spline_terms
from bagsim.jit import inlined, kernel, step
from bagsim.jit.borrow import borrow, compiled_methods
from bagsim.linalg.additive import EXPLAINED, WIDEST, Stack, load_stack, new_stack, partial_fit
from bagsim.linalg.gram import new_replica

LEVEL, X, Y, FIXED, FITTED = range(5)  # the entries of `Spline.counts`


@compiled_methods
class Spline(NamedTuple):
    """The `CompiledTest` of the search, with all the memory that it will need."""

    stack: Stack
    variables: int
    reach: int  # the nodes from this one on are never asked for
    critical: np.ndarray  # see `critical_fits`, with α as the first dim
    counts: np.ndarray
    pool: np.ndarray
    nodes: np.ndarray  # the conditions, of which the first are `FIXED`, and the node that is tested
    fits: np.ndarray  # by direction: the latest `partial_fit`
    freedoms: np.ndarray

    def at_levels(self, alphas: Sequence[float], size: int) -> Self:
        sizes = size, self.stack.width, len(self.stack.columns)
        return self._replace(critical=np.array([critical_fits(alpha, *sizes) for alpha in alphas]))

    def load(self, weights: np.ndarray) -> None:
        load_stack(self.stack, weights, self.reach)

    def begin(self, sparse: bool) -> None:
        pass

    def use_level(self, level: int) -> None:
        self.counts[LEVEL] = level

    def degenerate_tests(self) -> int:
        return self.stack.counts[EXPLAINED]

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        for c in range(len(candidates) - 1, -1, -1):  # so that each keeps most of the stack
            for z in range(p):
                self.nodes[z] = candidates[z + (z >= c)]
            _fit(self, 0, p, candidates[c], y)
            strength[c], dependent[c] = self.fits[0], _is_significant(self, 0, 0)

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        counts, fixed = self.counts, fixed_conditions(self.nodes, x, of_y, of_x, shift)
        counts[X], counts[Y], counts[FIXED], counts[FITTED] = x, y, fixed, False
        for k in range(len(pool)):
            self.pool[k] = pool[k]

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        return _separates(self, subset)

    def count_separating(self, size: int, times: np.ndarray) -> int:
        return -1


def _spline_stack(windows: Windows, stop: np.ndarray) -> Stack:
    terms = spline_terms(windows)
    columns = terms.windows
    return new_stack(new_replica(columns.table, columns.rows, columns.nodes, stop), terms.width)


@step
def _separates(test: Spline, subset: np.ndarray) -> bool:
    """At lag 0 either may be the cause: both are tried, each at half the level."""
    x, y, fixed = test.counts[X], test.counts[Y], test.counts[FIXED]
    both = int(x < test.variables)
    if len(subset) or not test.counts[FITTED]:  # PCMCI asks the same again for each α
        for k in range(len(subset)):
            test.nodes[fixed + k] = test.pool[subset[k]]
        _fit(test, 0, fixed + len(subset), x, y)
        if both:
            _fit(test, 1, fixed + len(subset), y, x)
        test.counts[FITTED] = not len(subset)
    return not (_is_significant(test, 0, both) or (both and _is_significant(test, 1, both)))


@inlined
def _fit(test: Spline, direction: int, given: int, x: int, y: int) -> None:
    test.nodes[given] = x
    test.fits[direction], tested, freedom = partial_fit(test.stack, test.nodes[: given + 1], y)
    test.freedoms[direction, 0] = tested
    test.freedoms[direction, 1] = test.stack.replica.total[0] - 1 - freedom


@inlined
def _is_significant(test: Spline, direction: int, halved: int) -> bool:
    tested, rank = test.freedoms[direction, 0], test.freedoms[direction, 1]
    return test.fits[direction] >= test.critical[test.counts[LEVEL], halved, tested - 1, rank]


def compiled_test(windows: Windows, pool: int, stop: np.ndarray) -> Spline:
    """A test for one thread, on subsets of up to `pool` nodes."""
    return Spline(
        stack=_spline_stack(windows, stop),
        variables=windows.variables,
        reach=pool if pool > windows.variables else windows.nodes,  # PC shifts no conditions
        critical=np.zeros((0, 0, 0, 0)),
        counts=np.zeros(5, int),
        pool=np.zeros(pool, int),
        nodes=np.zeros(windows.nodes + 1, int),
        fits=np.zeros(2),
        freedoms=np.zeros((2, 2), int),
    )


@lru_cache(maxsize=256)
def critical_fits(alpha: float, windows: int, width: int, most: int) -> np.ndarray:
    """The partial R² whose p is α or α / 2, with dims (halved, columns tested - 1, all columns)."""
    tested, freedom = np.arange(1, width + 1)[:, None], windows - 1 - np.arange(most + 1)
    # Under independence the partial R² follows Beta(tested / 2, freedom / 2).
    levels = np.array([alpha, alpha / 2])[:, None, None]
    return betainccinv(tested / 2, np.maximum(freedom, 1) / 2, levels)


@kernel
def _load_stack(stack: Stack, weights: np.ndarray, nodes: int) -> None:
    load_stack(borrow(stack), weights, nodes)


@kernel
def _partial_fit(stack: Stack, nodes: np.ndarray, y: int) -> tuple[float, int, int]:
    return partial_fit(borrow(stack), nodes, y)


# The spline test, one question at a time.


@compiled_methods
class SingleSpline(NamedTuple):
    """A `SingleTest` of the nodes up to tau_max, with the answers of `python_test`."""

    stack: Stack
    variables: int
    nodes: np.ndarray  # the conditions, and the node that is tested

    def load(self, weights: np.ndarray) -> None:
        load_stack(self.stack, weights, len(self.nodes))

    def answer(self, x: int, y: int, conditions: np.ndarray) -> tuple[float, float, bool]:
        self.stack.counts[EXPLAINED] = 0
        for k in range(len(conditions)):
            self.nodes[k] = conditions[k]
        p_value, fit = _f_test(self, max(x, y), min(x, y), len(conditions))
        if x // self.variables == y // self.variables:
            other_p_value, other_fit = _f_test(self, min(x, y), max(x, y), len(conditions))
            if (other_p_value, other_fit) < (p_value, fit):
                p_value, fit = other_p_value, other_fit
            p_value = min(2 * p_value, 1.0)
        return math.sqrt(fit), p_value, self.stack.counts[EXPLAINED] > 0


@step
def _f_test(test: SingleSpline, cause: int, effect: int, given: int) -> tuple[float, float]:
    test.nodes[given] = cause
    fit, tested, freedom = partial_fit(test.stack, test.nodes[: given + 1], effect)
    return partial_fit_tail(fit, tested, freedom), fit


def single_test(windows: Windows, stop: np.ndarray) -> SingleSpline:
    nodes = np.zeros(windows.variables * (windows.tau_max + 1), int)
    return SingleSpline(_spline_stack(windows, stop), windows.variables, nodes)


def python_test(
    method: Method, windows: Windows, monitor: RunMonitor, weights: np.ndarray, seed: int
) -> Answer:
    """The statistic is the root of the partial R², of the direction with the smaller p-value."""
    stack = _spline_stack(windows, monitor.stop)
    _load_stack(stack, np.ascontiguousarray(weights, np.int32), windows.nodes)

    def f_test(cause: int, effect: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        squared, tested, freedom = _partial_fit(stack, np.array([*conditions, cause]), effect)
        return float(betaincc(tested / 2, freedom / 2, squared)), math.sqrt(squared)

    def compute(later: int, earlier: int, conditions: tuple[int, ...]) -> tuple[float, float, bool]:
        stack.counts[EXPLAINED] = 0
        tests = [f_test(earlier, later, conditions)]
        if earlier // windows.variables == later // windows.variables:
            tests.append(f_test(later, earlier, conditions))
        p_value, statistic = min(tests)
        return statistic, min(len(tests) * p_value, 1.0), stack.counts[EXPLAINED] > 0

    return remembered(compute, monitor)


def memory(shape: GraphShape, windows: int) -> int:
    """The bytes that one thread's test takes."""
    width = column_count(windows)
    columns = width * shape[0] * (2 * shape[2] - 1)
    rank = min(columns, windows)
    return 8 * (
        columns**2 + rank * (rank + WIDEST * columns // width) + 2 * windows * width * shape[0]
    )
