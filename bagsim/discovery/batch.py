"""What every engine takes and gives: a `Method`, and a `Batch` of graphs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bagsim.errors import BudgetError
from bagsim.graph import FORWARD, NONE, UNORIENTED


@dataclass(frozen=True)
class Assumptions:
    """Background knowledge, with dims (cause, effect, lag)."""

    start: np.ndarray  # coded: each link that may exist, with the orientation it must have
    required: np.ndarray  # links that exist for certain

    @classmethod
    def none(cls, shape: tuple[int, int, int]) -> "Assumptions":
        start = np.full(shape, FORWARD, np.uint8)
        start[:, :, 0] = np.where(np.eye(shape[0]), NONE, UNORIENTED)
        return cls(start, np.zeros(shape, bool))


@dataclass(frozen=True)
class Method:
    """A base method with all its options but α. Making one imports and checks nothing."""

    name: str | Callable[..., Any] = "pcmciplus"
    test: str = "parcorr"
    engine: str = "auto"
    test_options: Mapping[str, Any] = field(default_factory=dict)
    max_tests: int | None = None  # of one run; None for the engine's default
    assumptions: Assumptions | None = None


@dataclass(frozen=True)
class Batch:
    """The graphs of some replicas at some α values."""

    graphs: np.ndarray  # coded, dims (replica, alpha, cause, effect, lag); void where α failed
    seconds: np.ndarray  # by α: what it would have taken alone, summed over the replicas
    degenerate: np.ndarray  # by α: runs in which conditions explained a variable exactly
    failures: dict[int, Exception]  # by α's position: why a replica has no graph


# (weights with dims (replica, window), α values, a seed for each replica) -> their graphs.
# An engine belongs to one thread and one set of windows. It raises `Stopped` when asked to stop.
Engine = Callable[[np.ndarray, Sequence[float], np.ndarray], Batch]


def over_budget(alpha: float, budget: int) -> BudgetError:
    return BudgetError(
        f"At alpha = {alpha:g} the search needs more than {budget:,} independence tests, because "
        "the graph stays dense. Lower alpha, or raise max_tests (--max-tests)."
    )
