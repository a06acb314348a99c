"""Engines whose kernel runs many replicas at many α values in one call."""

from collections.abc import Callable, Sequence

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Batch, Engine, over_budget
from bagsim.discovery.search.state import PENDING, OverBudget
from bagsim.edges import NONE

MAX_TESTS = 10**10  # a minute or two

# Works through the batch's graphs in order, and fills in those that are `PENDING`.
Fill = Callable[[np.ndarray, Sequence[float], Batch], None]


def compiled_engine(fill: Fill, windows: Windows, budget: int) -> Engine:
    """An engine in which passing the budget fails one α and lets the others go on."""

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        graphs = np.full((len(weights), len(alphas), *windows.graph_shape), PENDING, np.uint8)
        batch = Batch(graphs, np.zeros(len(alphas)), np.zeros(len(alphas), int), {})
        weights = np.ascontiguousarray(weights, np.int32)
        while len(batch.failures) < len(alphas):
            try:
                fill(weights, alphas, batch)
                break
            except OverBudget:
                a = int(np.argwhere(graphs[:, :, 0, 0, 0] == PENDING)[0, 1])
                batch.failures[a] = over_budget(alphas[a], budget)
                graphs[:, a] = NONE
        return batch

    return run
