"""The stack as Python calls it."""

import numpy as np

from bagsim.discovery.independence.spline.stack import Stack, load_replica, partial_fit
from bagsim.jit import kernel
from bagsim.jit.borrow import borrow


@kernel
def load(stack: Stack, rows: np.ndarray, weights: np.ndarray, nodes: int) -> None:
    load_replica(borrow(stack), rows, weights, nodes)


@kernel
def fit(stack: Stack, nodes: np.ndarray, y: int) -> tuple[float, int, int]:
    return partial_fit(borrow(stack), nodes, y)
