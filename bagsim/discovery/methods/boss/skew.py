"""BOSS's option `skew`: orient lag-0 links by the skew of the residuals.

Take two standardised residuals u and v, each turned so that its skew is positive, with the
correlation r. If u causes v, the mean of r (u² v - u v²) is positive (Hyvärinen and Smith 2013).
"""

from collections.abc import Sequence

import numpy as np

from bagsim.discovery.engine import Batch, Engine
from bagsim.discovery.terms import Terms
from bagsim.edges import BACKWARD, FORWARD, UNORIENTED

CLEAR = 1.25  # standard errors. It is low, since the replicas' votes average out what is chance


def oriented_by_skew(engine: Engine, terms: Terms, start: np.ndarray) -> Engine:
    """Return an engine that turns the lag-0 links of `engine` whose direction is not known."""
    is_free, table = np.triu(start[:, :, 0] == UNORIENTED), terms.windows.table
    # The table's columns, with dims (variable, lag, term).
    columns = np.arange(start[0].size * terms.width).reshape(-1, len(start), terms.width)
    columns = columns.swapaxes(0, 1)

    def orient(graph: np.ndarray, rows: np.ndarray) -> None:
        for pair in np.argwhere(is_free & graph[:, :, 0].astype(bool)):
            parents = columns[:, 1:][graph[:, pair, 1:].any(axis=1)].ravel()
            z = skew_evidence(table[rows, columns[pair, 0, 0]], table[rows, parents])
            if abs(z) > CLEAR:
                graph[pair, pair[::-1], 0] = (FORWARD, BACKWARD) if z > 0 else (BACKWARD, FORWARD)

    def run(weights: np.ndarray, alphas: Sequence[float], seeds: np.ndarray) -> Batch:
        batch = engine(weights, alphas, seeds)
        for own, graphs in zip(weights, batch.graphs, strict=True):
            for graph in graphs:
                orient(graph, np.repeat(terms.windows.rows, own)[:, None])
        return batch

    return run


def skew_evidence(pair: np.ndarray, parents: np.ndarray) -> float:
    """Return by how many standard errors the first column of `pair` looks like the cause."""
    design = np.column_stack([parents, np.ones(len(pair))])
    left = pair - design @ np.linalg.lstsq(design, pair)[0]
    u, v = (left * np.sign((left**3).sum(axis=0)) / (left.std(axis=0) + 1e-12)).T
    r = u @ v / len(u)
    # The part with r sums to zero. It allows for the centring in the standard error.
    terms = np.sign(r) * (u * v - (2 * r - 1)) * (u - v)
    return float(terms.mean() * np.sqrt(len(terms)) / (terms.std() + 1e-12))
