"""PCMCI+ and PC with ParCorr, compiled from end to end."""

from collections.abc import Sequence

import numpy as np

from bagsim.discovery.batch import Assumptions, Batch, Engine, Method, over_budget
from bagsim.discovery.parcorr.independence import critical_values, new_test
from bagsim.discovery.parcorr.kernels import PENDING, find_graphs
from bagsim.discovery.search.state import OverBudget, new_search
from bagsim.discovery.windows import Windows
from bagsim.graph import NONE

MAX_TESTS = 10**10  # a minute or two


def compiled_engine(method: Method, windows: Windows, stop: np.ndarray) -> Engine:
    known = method.assumptions or Assumptions.none(windows.graph_shape)
    reach = windows.variables * (windows.tau_max + 1 if method.name == "pc" else 1)
    budget = method.max_tests or MAX_TESTS
    search = new_search(known.start, known.required, reach, budget, stop)
    test = new_test(windows, reach, stop)

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        size = int(weights[0].sum())
        critical = np.array([critical_values(alpha, size, windows.nodes) for alpha in alphas])
        graphs = np.full((len(weights), len(alphas), *windows.graph_shape), PENDING, np.uint8)
        batch = Batch(graphs, np.zeros(len(alphas)), np.zeros(len(alphas), int), {})
        weights = np.ascontiguousarray(weights, np.int32)
        while True:
            try:
                find_graphs(
                    test,
                    search,
                    windows.rows,
                    weights,
                    critical,
                    graphs,
                    batch.seconds,
                    batch.degenerate,
                )
                return batch
            except OverBudget:
                a = int(np.argwhere(graphs[:, :, 0, 0, 0] == PENDING)[0, 1])
                batch.failures[a] = over_budget(alphas[a], budget)
                graphs[:, a] = NONE

    return run
