"""What bagging one sample finds, as plain arrays and as the Dataset that `discover` returns.

The command line works on the arrays, because xarray imports Dask, which takes a second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bagsim import __version__
from bagsim.bagging.aggregation import RULES, confidence, cycles
from bagsim.bagging.parallel import Job
from bagsim.bagging.strength import strengths
from bagsim.bagging.votes import Tally
from bagsim.discovery.batch import Batch
from bagsim.discovery.methods import edge_count
from bagsim.graph import EDGES, NONE, to_strings

if TYPE_CHECKING:
    import xarray as xr

_DIMS = ("alpha", "cause", "effect", "lag", "edge")


@dataclass(frozen=True)
class Result:
    names: tuple[str, ...]
    arrays: dict[str, np.ndarray]  # the Dataset's variables
    alphas: tuple[float, ...] = ()  # empty if the arrays have no alpha dim
    attrs: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __getitem__(self, key: str) -> np.ndarray:
        return self.arrays[key]

    @property
    def is_bagged(self) -> bool:
        """False for the base method alone, which has no frequencies."""
        return not np.isnan(self["confidence"]).all()

    def by_alpha(self) -> dict[float | None, "Result"]:
        """The result at each α, or under None if it has no alpha dim."""
        parts: dict[float | None, Result] = {
            alpha: Result(self.names, {key: array[at] for key, array in self.arrays.items()})
            for at, alpha in enumerate(self.alphas)
        }
        return parts or {None: self}

    def to_dataset(self) -> "xr.Dataset":
        shapes = tuple((key, array.shape) for key, array in self.arrays.items())
        dataset = _blank_dataset(self.names, self.alphas, shapes).copy(data=self.arrays)
        dataset.attrs = dict(self.attrs)
        return dataset


@lru_cache(maxsize=8)  # making a Dataset takes as long as twenty replicas; filling one does not
def _blank_dataset(
    names: tuple[str, ...], alphas: tuple[float, ...], shapes: tuple[tuple[str, Any], ...]
) -> "xr.Dataset":
    import xarray as xr

    dims = _DIMS if alphas else _DIMS[1:]
    blank = xr.Dataset(
        {key: (dims[: len(shape)], np.broadcast_to(0, shape)) for key, shape in shapes}
    )
    labels = dict(zip(_DIMS, (alphas, names, names, range(blank.sizes["lag"]), EDGES), strict=True))
    return blank.assign_coords(
        {dim: list(labels[str(dim)][:size]) for dim, size in blank.sizes.items()}
    )


def conclude(
    job: Job, names: Sequence[str], rule: str, base: Batch, tally: Tally | None, listed: bool
) -> Result:
    """The graph that the votes give under `rule`, with a leading alpha dim if α was `listed`."""
    graph, edges = base.graphs[0], edge_count(job.method)
    degenerate, cyclic = int(base.degenerate.sum()), []
    if tally is None:
        frequency, winning = np.full((*graph.shape, edges), np.nan), np.full(graph.shape, np.nan)
    else:
        graph = RULES[rule](tally.votes)
        frequency, winning = tally.votes / job.replicas, confidence(tally.votes, graph)
        degenerate += int(tally.degenerate.sum())
        cyclic = [names[at] for at in np.flatnonzero(cycles(graph).any(axis=(0, 1))).tolist()]
    strength, low, high = strengths(job, graph)
    arrays = {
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
    return Result(
        tuple(names),
        arrays if listed else {key: array[0] for key, array in arrays.items()},
        tuple(job.alphas) if listed else (),
        _settings(job, listed) | {"aggregation": rule, "degenerate_runs": degenerate},
        _warnings(cyclic, degenerate, runs=(job.replicas + 1) * len(job.alphas)),
    )


def _warnings(cyclic: list[str], degenerate: int, runs: int) -> tuple[str, ...]:
    found = []
    if cyclic:
        found.append(
            f"The bagged graph has a cycle at lag 0 among {', '.join(map(repr, cyclic))}. "
            "The aggregation rules 'acyclic' and 'shd' never give one."
        )
    if degenerate:
        found.append(
            f"In {degenerate:,} of {runs:,} runs, conditions explained a variable exactly. Such a "
            "test counts as independence, so links may be missing. The usual causes are collinear "
            "columns, series without noise, and too few windows."
        )
    return tuple(found)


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
    unused = set() if job.resampling.resampling == "subsample" else {"subsample"}
    return settings | job.resampling.model_dump(exclude=unused, exclude_none=True)
