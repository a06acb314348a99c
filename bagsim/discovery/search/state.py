"""What a search works on: an independence test, and the arrays of the graph in the making."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import Answer, ask
from bagsim.discovery.engine import Method, OverBudget
from bagsim.discovery.knowledge import by_effect
from bagsim.discovery.loops import MAX_COMPILED_TESTS
from bagsim.jit import inlined, step
from bagsim.jit.control import check_stop
from bagsim.plugins import is_users

# A search reaches subsets of size p only after 2^p tests, so no budget allows larger ones.
LARGEST_SUBSET = 63


class IndependenceTest(Protocol):
    """A test at some α values. The search asks in bulk, so that answers can share their work."""

    def use_level(self, level: int) -> None:
        """Answer at the α in this position from now on."""

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        """Test each candidate against y given the first p others, writing one entry each."""

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        """Prepare to test x against y given `of_y` (without x), `of_x + shift` and a subset."""

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        """Whether the pair in focus is independent given `pool[subset]` as well.

        The subset falls, and its first `kept` members are those of the previous call.
        """

    def count_separating(self, size: int, times: np.ndarray) -> int:
        """How many subsets of `pool[:size]` separate the pair, or -1 to be asked one by one.

        `times` gets, by place in the pool, how many of them hold that node.
        """


class CompiledTest(IndependenceTest, Protocol):
    """A named tuple of arrays with `compiled_methods`, which serves one replica after another."""

    def at_levels(self, alphas: Sequence[float], size: int) -> Self:
        """The test with these levels, for replicas of `size` windows. Only Python calls this."""

    def load(self, weights: np.ndarray) -> None:
        """Turn to a replica."""

    def begin(self, sparse: bool) -> None:
        """Turn to a run on it. A `sparse` one is likely to keep few lagged links."""

    def degenerate_tests(self) -> int:
        """How often so far the conditions explained a variable exactly."""


class Search(NamedTuple):
    """Graphs here have dims (effect, node), where node = lag * N + cause."""

    start: np.ndarray  # the graph before any test: every link that is not forbidden
    required: np.ndarray  # links that are never tested
    # The statistic by which step 1 ranks those. tigramite's 1 leads among correlations, not in G².
    required_strength: float
    reach: int  # the nodes below this one count as neighbours: lag 0 in PCMCI+, all in PC
    budget: int
    stop: np.ndarray  # one flag, which another thread may raise
    tests: np.ndarray  # one number: the tests so far
    edges: np.ndarray  # the result
    parents: np.ndarray  # P(j) is parents[j, : parent_count[j]]
    parent_count: np.ndarray
    last_round: np.ndarray  # the last skeleton round in which a node was a variable's neighbour
    ambiguous: np.ndarray  # bit x of [j, k]: the triple x - k - j is ambiguous
    proposals: np.ndarray  # [i, j]: a rule wants i --> j
    pool: np.ndarray  # scratch, like the rest
    subset: np.ndarray
    middles: np.ndarray
    times_in_set: np.ndarray  # by node
    times_by_place: np.ndarray  # in the pool
    weakest: np.ndarray
    strength: np.ndarray
    dependent: np.ndarray


def new_search(
    method: Method,
    windows: Windows,
    stop: np.ndarray,
    budget: int = MAX_COMPILED_TESTS,
    lagged_neighbours: bool = False,
) -> Search:
    """A search for one thread. The `budget` holds unless the method has its own."""
    known, (variables, _, lags) = method.known(windows.graph_shape), windows.graph_shape
    nodes = variables * lags
    reach = nodes if lagged_neighbours else variables
    return Search(
        start=by_effect(known.start),
        required=by_effect(known.required),
        required_strength=np.inf if is_users(method.test) else 1.0,
        reach=reach,
        budget=method.max_tests or budget,
        stop=stop,
        tests=np.zeros(1, int),
        edges=np.zeros((variables, nodes), np.uint8),
        parents=np.zeros((variables, nodes), int),
        parent_count=np.zeros(variables, int),
        last_round=np.zeros((variables, reach), int),
        ambiguous=np.zeros((variables, variables, -(-nodes // 8)), np.uint8),
        proposals=np.zeros((variables, variables), bool),
        pool=np.zeros(reach, int),
        subset=np.zeros(reach, int),
        middles=np.zeros(variables, int),
        times_in_set=np.zeros(reach, int),
        times_by_place=np.zeros(reach, int),
        weakest=np.zeros(nodes),
        strength=np.zeros(nodes),
        dependent=np.zeros(nodes, bool),
    )


@inlined
def restart(search: Search) -> None:
    """Go back to the graph before any test."""
    edges, start, proposals = search.edges, search.start, search.proposals
    search.tests[0] = 0
    for j in range(len(edges)):
        for x in range(edges.shape[1]):
            edges[j, x] = start[j, x]
        for k in range(len(edges)):
            proposals[j, k] = False


@inlined
def write_graph(search: Search, graph: np.ndarray) -> None:
    """The result, with dims (cause, effect, lag)."""
    edges, variables = search.edges, len(search.edges)
    for i in range(variables):
        for j in range(variables):
            for lag in range(graph.shape[2]):
                graph[i, j, lag] = edges[j, np.uint64(lag * variables + i)]


@inlined
def spend(search: Search, tests: int) -> None:
    search.tests[0] += tests
    if search.tests[0] > search.budget:
        raise OverBudget
    check_stop(search.stop)


@inlined
def focus(test: IndependenceTest, search: Search, x: int, j: int, pool: np.ndarray) -> None:
    """Turn to the link x → j, given P(j) and, shifted back by x's lag, the P of x's variable."""
    parents, counts = search.parents, search.parent_count
    i = int(np.int64(np.uint32(x) % np.uint32(len(counts))))  # a signed remainder is slow
    of_j, of_i = parents[j, : counts[j]], parents[i, : counts[i]]
    test.focus(x, j, of_j, of_i, x - i, pool)


@step
def fixed_conditions(
    out: np.ndarray, x: int, of_y: np.ndarray, of_x: np.ndarray, shift: int
) -> int:
    """Write the conditions that `IndependenceTest.focus` names, each once, and count them."""
    size = 0
    for node in of_y:
        out[size] = node
        size += node != x
    for node in of_x:
        out[size] = node + shift
        size += node + shift not in of_y
    return size


# The subsets of one size of range(n), each written as falling members.
#
# The last member changes fastest, so a test can keep its work on the ones before it.


EXHAUSTED = -1


@inlined
def first_subset(subset: np.ndarray, kept: int) -> None:
    """Set all but the first `kept` members to their lowest values."""
    for place in range(kept, len(subset)):
        subset[place] = len(subset) - 1 - place


@inlined
def next_subset(subset: np.ndarray, n: int) -> int:
    """Advance in place. Returns how many leading members stayed, or `EXHAUSTED`."""
    place = len(subset) - 1
    while place > 0 and subset[place] + 1 == subset[place - 1]:
        place -= 1
    if place < 0 or subset[place] + 1 == n:
        return EXHAUSTED
    subset[place] += 1
    first_subset(subset, place + 1)
    return place


# Lets the search, run as plain Python, use a test that answers one question at a time.


class PythonTest:
    """The search's `IndependenceTest`, from a test that answers single questions."""

    def __init__(self, answer: Answer, alphas: Sequence[float]) -> None:
        self._answer, self._alphas, self._alpha = answer, alphas, alphas[0]

    def use_level(self, level: int) -> None:
        self._alpha = self._alphas[level]

    def screen(
        self, y: int, candidates: np.ndarray, p: int, strength: np.ndarray, dependent: np.ndarray
    ) -> None:
        nodes = candidates.tolist()
        for c, x in enumerate(nodes):
            others = [node for node in nodes[: p + 1] if node != x][:p]
            statistic, p_value = ask(self._answer, x, y, others)
            strength[c], dependent[c] = abs(statistic), p_value <= self._alpha

    def focus(
        self, x: int, y: int, of_y: np.ndarray, of_x: np.ndarray, shift: int, pool: np.ndarray
    ) -> None:
        self._pair, self._pool = (int(x), int(y)), pool
        self._given = of_y.tolist() + (of_x + shift).tolist()

    def separates(self, subset: np.ndarray, kept: int) -> bool:
        _, p_value = ask(self._answer, *self._pair, self._given + self._pool[subset].tolist())
        return p_value > self._alpha

    def count_separating(self, size: int, times: np.ndarray) -> int:
        return -1
