"""A replica as a plain matrix, for tests that answer one question at a time."""

from typing import NamedTuple

import numpy as np

from bagsim.data.windows import Windows


class Columns(NamedTuple):
    values: np.ndarray  # (node, distinct window), with mean 0 and variance 1 over the replica
    counts: np.ndarray  # how often the replica holds each distinct window
    constant: frozenset[int]  # the nodes that do not vary; their values are 0


def standard_columns(windows: Windows, weights: np.ndarray) -> Columns:
    held = weights > 0
    counts = weights[held]
    shares = counts / counts.sum()
    values = windows.table[windows.rows[held], : windows.nodes].T.copy()
    values -= values[:, :1].copy()  # makes a constant exactly 0, which its mean would not
    values -= (values @ shares)[:, None]
    spread = np.sqrt(values**2 @ shares)
    values /= np.where(spread > 0, spread, 1)[:, None]
    return Columns(values, counts, frozenset(np.flatnonzero(spread == 0).tolist()))
