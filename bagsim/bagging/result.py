"""The Dataset that `discover` returns."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from bagsim import __version__
from bagsim.bagging.aggregation import RULES, confidence
from bagsim.bagging.parallel import Job
from bagsim.bagging.strength import strengths
from bagsim.bagging.votes import Tally
from bagsim.discovery.batch import Batch
from bagsim.discovery.methods import edge_count
from bagsim.graph import EDGES, NONE, to_strings


def result_dataset(
    job: Job, names: Sequence[str], rule: str, base: Batch, tally: Tally | None, listed: bool
) -> xr.Dataset:
    """With a leading `alpha` dim if α was `listed`."""
    graph, edges = base.graphs[0], edge_count(job.method)
    if tally is None:
        frequency, winning = np.full((*graph.shape, edges), np.nan), np.full(graph.shape, np.nan)
    else:
        graph = RULES[rule](tally.votes)
        frequency, winning = tally.votes / job.replicas, confidence(tally.votes, graph)
    strength, low, high = strengths(job, graph)
    values = {
        "graph": to_strings(graph),
        "base_graph": to_strings(base.graphs[0]),
        "confidence": winning,
        "confidence_se": np.sqrt(winning * (1 - winning) / max(job.replicas, 1)),
        "adjacency": 1 - frequency[..., NONE],
        "frequency": frequency,
        "strength": strength,
        "strength_low": low,
        "strength_high": high,
    }
    dims, first = ("alpha", "cause", "effect", "lag", "edge"), 0 if listed else 1
    variables = {
        name: xr.Variable(dims[first : array.ndim], array if listed else array[0], fastpath=True)
        for name, array in values.items()
    }
    coords = _coordinates(
        tuple(names), job.windows.tau_max, edges, tuple(job.alphas) if listed else ()
    )
    degenerate = base.degenerate.sum() + (tally.degenerate.sum() if tally else 0)
    attrs = _settings(job, listed) | {"aggregation": rule, "degenerate_runs": int(degenerate)}
    return xr.Dataset(variables, coords, attrs)


@lru_cache(maxsize=8)  # making the indexes takes as long as twenty replicas
def _coordinates(
    names: tuple[str, ...], tau_max: int, edges: int, alphas: tuple[float, ...]
) -> xr.Coordinates:
    labels = {
        "alpha": alphas,
        "cause": names,
        "effect": names,
        "lag": range(tau_max + 1),
        "edge": EDGES[:edges],
    }
    return xr.Coordinates({dim: list(values) for dim, values in labels.items() if values})


def _settings(job: Job, listed: bool) -> dict[str, Any]:
    method, name = job.method, job.method.name
    settings = {
        "tau_max": job.windows.tau_max,
        "alpha": list(job.alphas) if listed else job.alphas[0],
        "replicas": job.replicas,
        "method": name if isinstance(name, str) else getattr(name, "__name__", "plug-in"),
        "test": method.test,
        "engine": method.engine,
        "seed": job.seed.entropy,
        "windows": len(job.windows),
        "bagsim_version": __version__,
    }
    return settings | job.resampling.model_dump(exclude_none=True)
