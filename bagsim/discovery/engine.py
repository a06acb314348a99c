"""What every engine takes and gives: a `Method`, and a `Batch` of graphs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bagsim.discovery import DEFAULT_METHOD, DEFAULT_TEST
from bagsim.discovery.declaration import Declaration
from bagsim.discovery.knowledge import Assumptions
from bagsim.errors import BudgetError


@dataclass(frozen=True)
class Method:
    """A base method with all its options but α. Making one imports and checks nothing."""

    name: str | Callable[..., Any] = DEFAULT_METHOD
    test: str | Callable[..., Any] = DEFAULT_TEST
    engine: str = "auto"
    test_options: Mapping[str, Any] = field(default_factory=dict)
    max_tests: int | None = None  # of one run; None for the engine's default
    assumptions: Assumptions | None = None
    method_options: Mapping[str, Any] = field(default_factory=dict)  # those that the user gave
    timeout: float | None = None  # seconds for one run, which `guards.guarded_engine` holds
    declared: Declaration | None = None  # what a store expects of a plug-in
    discrete: tuple[int, ...] = ()  # the variables that are categories, for a test of mixed data

    def known(self, shape: tuple[int, int, int]) -> Assumptions:
        """The background knowledge, or one that allows every link of such a graph."""
        return self.assumptions or Assumptions.none(shape)


@dataclass(frozen=True)
class Batch:
    """The graphs of some replicas at some α values."""

    graphs: np.ndarray  # coded, dims (replica, alpha, cause, effect, lag); void where α failed
    seconds: np.ndarray  # by α: what it would have taken alone, summed over the replicas
    degenerate: np.ndarray  # by α: runs in which conditions explained a variable exactly
    failures: dict[int, Exception]  # by α's position: why a replica has no graph
    # Of draws from a posterior: by name, their other parts, each with the replica as first dim.
    # Only "chain_graphs" differs: it holds all graphs of each chain whose last draw is among these.
    drawn: Mapping[str, np.ndarray] = field(default_factory=dict)
    filled: np.ndarray | None = None  # the series with the last draw's values in its gaps, if any
    scores: np.ndarray | None = None  # like `graphs`, if the method gives scores
    lagless: bool = False  # whether those came without lags

    @classmethod
    def empty(cls, replicas: int, alphas: int, shape: tuple[int, int, int]) -> "Batch":
        graphs = np.zeros((replicas, alphas, *shape), np.uint8)
        return cls(graphs, np.zeros(alphas), np.zeros(alphas, int), {})


# (weights with dims (replica, window), α values, a seed for each replica) -> their graphs.
# An engine belongs to one thread and one set of windows. It raises `Stopped` when asked to stop.
Engine = Callable[[np.ndarray, Sequence[float], np.ndarray], Batch]


def over_budget(alpha: float, budget: int) -> BudgetError:
    return BudgetError(
        f"At alpha = {alpha:g} the search needs more than {budget:,} independence tests, because "
        "the graph stays dense. Lower alpha, to 1 / N or less among hundreds of variables, or "
        "raise max_tests (--max-tests, or discovery.max_tests in an experiment)."
    )


class OverBudget(Exception):
    """The search needs more tests than its budget allows."""
