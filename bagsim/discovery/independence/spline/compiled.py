"""The spline test as compiled searches ask it."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainccinv

from bagsim.data.windows import Windows
from bagsim.discovery.independence.spline.basis import spline_terms
from bagsim.discovery.independence.spline.stack import (
    EXPLAINED,
    WINDOWS,
    Stack,
    load_replica,
    new_stack,
    partial_fit,
)
from bagsim.jit import inlined, step
from bagsim.jit.borrow import compiled_methods

LEVEL, X, Y, FIXED, FITTED = range(5)  # the entries of `Spline.counts`


@compiled_methods
class Spline(NamedTuple):
    """The `CompiledTest` of the search, with all the memory that it will need."""

    stack: Stack
    rows: np.ndarray  # of the windows, in the table of all columns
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

    def load(self, rows: np.ndarray, weights: np.ndarray) -> None:
        _load(self, rows, weights)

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
        _focus(self, x, y, of_y, of_x, shift, pool)

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        return _separates(self, subset)


@step
def _load(test: Spline, rows: np.ndarray, weights: np.ndarray) -> None:
    load_replica(test.stack, test.rows, weights, test.reach)


@step
def _focus(
    test: Spline, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
) -> None:
    size = 0
    for node in of_y:
        test.nodes[size] = node
        size += node != x
    for node in of_x:
        test.nodes[size] = node + shift
        size += node + shift not in of_y
    for k in range(len(pool)):
        test.pool[k] = pool[k]
    test.counts[X], test.counts[Y], test.counts[FIXED], test.counts[FITTED] = x, y, size, False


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
    test.freedoms[direction, 1] = test.stack.counts[WINDOWS] - 1 - freedom


@inlined
def _is_significant(test: Spline, direction: int, halved: int) -> bool:
    tested, rank = test.freedoms[direction, 0], test.freedoms[direction, 1]
    return test.fits[direction] >= test.critical[test.counts[LEVEL], halved, tested - 1, rank]


def new_test(windows: Windows, pool: int, stop: np.ndarray) -> Spline:
    """A test for one thread, on subsets of up to `pool` nodes."""
    terms = spline_terms(windows)
    return Spline(
        stack=new_stack(terms, stop),
        rows=terms.windows.rows,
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
