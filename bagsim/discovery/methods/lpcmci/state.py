"""What LPCMCI works on: a test, the PAG, and what the tests have shown of each pair."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from bagsim.discovery.engine import OverBudget
from bagsim.discovery.knowledge import Assumptions, by_effect
from bagsim.discovery.methods.lpcmci.nodesets import Nodes, new_sets
from bagsim.discovery.methods.lpcmci.pag import Pag, new_pag
from bagsim.jit import inlined, step
from bagsim.jit.control import check_stop

FIRST_ROOM = 4  # for a pair's separating sets. Only R0a and R0b can find more than two.


class OutOfRoom(Exception):
    """A pair has more separating sets than fit. Start again, `with_more_room`."""


class PairTest(Protocol):
    def ask(self, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, float]:
        """The statistic and the p-value, given both sets. `defaults` changes less often."""


class PagSearch(NamedTuple):
    """Arrays by pair have dims (y, x), for the pair at home with x the smaller node."""

    test: PairTest
    pag: Pag
    start: np.ndarray  # by pair, coded: each link that may exist, with the orientation it must have
    required: np.ndarray  # by pair
    links: np.ndarray  # each (x, y), in the order of a sweep
    batches: np.ndarray  # where in `links` each batch begins, and where the last one ends
    alpha: np.ndarray  # one number
    budget: int
    tests: np.ndarray  # one number: the tests so far
    stop: np.ndarray  # one flag, which another thread may raise
    largest_p: np.ndarray  # by pair, of all its tests so far
    strength: np.ndarray  # by pair: the size of that test's statistic
    separators: np.ndarray  # a pair's separating sets are [y, x, : separator_count[y, x]]
    separator_count: np.ndarray
    majorities: np.ndarray  # by pair: its latest fresh search; see `separators`
    wide_pools: np.ndarray  # [s, other]: the wide pool of s against the other, or UNKNOWN
    remembered: np.ndarray  # by variable: the parents that an ancestral phase starts with
    candidates: np.ndarray  # scratch, like the rest
    chosen: np.ndarray
    times_in_set: np.ndarray
    taken: np.ndarray
    waiting: np.ndarray
    path: np.ndarray
    turns: np.ndarray


def new_pag_search(
    test: PairTest, known: Assumptions, budget: int, stop: np.ndarray, dtype: type
) -> PagSearch:
    """A search for one thread. `dtype` is int to be compiled, and object for plain Python."""
    variables, _, lags = known.start.shape
    nodes = variables * lags
    pairs = (variables, nodes)
    links, batches = _sweep_order(variables, lags)
    return PagSearch(
        test=test,
        pag=new_pag(variables, lags, dtype),
        start=by_effect(known.start),
        required=by_effect(known.required),
        links=links.astype(dtype),
        batches=batches,
        alpha=np.zeros(1),
        budget=budget,
        tests=np.zeros(1, int),
        stop=stop,
        largest_p=np.zeros(pairs),
        strength=np.zeros(pairs),
        separators=new_sets((*pairs, FIRST_ROOM), nodes, dtype),
        separator_count=np.zeros(pairs, int),
        majorities=new_sets((*pairs, 5), nodes, dtype),
        wide_pools=new_sets(pairs, nodes, dtype),
        remembered=new_sets((variables,), nodes, dtype),
        **{
            name: np.zeros(nodes, dtype)
            for name in ("candidates", "chosen", "times_in_set", "path")
        },
        **{name: new_sets((nodes,), nodes, dtype) for name in ("taken", "waiting", "turns")},
    )


def with_more_room(search: PagSearch) -> PagSearch:
    return search._replace(separators=np.tile(search.separators, 2))


@lru_cache(maxsize=8)
def _sweep_order(variables: int, lags: int) -> tuple[np.ndarray, np.ndarray]:
    batches = list(_batches(variables, lags))
    links = np.array([link for batch in batches for link in batch], int).reshape(-1, 2)
    return links, np.cumsum([0, *map(len, batches)])


def _batches(variables: int, lags: int) -> Iterator[list[tuple[int, int]]]:
    """The auto-links from the longest lag down, then the other links of each lag."""
    every = range(variables)
    yield [(lag * variables + j, j) for j in every for lag in range(lags - 1, 0, -1)]
    yield [(i, j) for i in every for j in every if i < j]
    for lag in range(1, lags):
        yield [(lag * variables + i, j) for i in every for j in every if i != j]


@inlined
def spend(search: PagSearch) -> None:
    """Count one test, or work that takes about as long."""
    search.tests[0] += 1
    if search.tests[0] > search.budget:
        raise OverBudget
    check_stop(search.stop)


@step
def ask(search: PagSearch, x: int, y: int, defaults: Nodes, others: Nodes) -> tuple[float, bool]:
    """Test a pair at home. Gives the statistic, and whether the conditions separate the pair."""
    spend(search)
    statistic, p_value = search.test.ask(x, y, defaults, others)
    if p_value > search.largest_p[y, x]:
        search.largest_p[y, x], search.strength[y, x] = p_value, abs(statistic)
    return statistic, p_value > search.alpha[0]


@inlined
def separates(search: PagSearch, x: int, y: int, defaults: Nodes, others: Nodes) -> bool:
    return ask(search, x, y, defaults, others)[1]
