"""What bagging one sample finds, as plain arrays.

The command line needs no Dataset of them, because xarray imports Dask, which takes a second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bagsim.analysis import checks as doubts
from bagsim.analysis.aggregation import aggregate, confidence
from bagsim.analysis.replicas import Job
from bagsim.analysis.strength import strengths
from bagsim.analysis.tallies import Tally
from bagsim.discovery.dispatch import method_record
from bagsim.discovery.engine import Batch
from bagsim.edges import NONE
from bagsim.graph import to_strings
from bagsim.version import __version__

# For a standard error; and for one of 0, which a few replicas reach by chance.
FEWEST_REPLICAS, FEWEST_UNANIMOUS = 10, 20

LONG_NAMES = {
    "graph": "edge in the bagged graph",
    "base_graph": "edge that the base method finds on the whole sample",
    "confidence": "share of replicas with this very edge",
    "confidence_se": "Monte Carlo standard error of the confidence",
    "adjacency": "share of replicas with any edge",
    "probability": "chance that the link is true, as learnt from twins",
    "frequency": "share of replicas with each edge",
    "strength": "partial correlation given the effect's other parents",
    "strength_low": "lower end of the strength's 90% interval",
    "strength_high": "upper end of the strength's 90% interval",
}
# Those with one number a link, in the order of a table's columns.
NUMBERS = ("confidence", "confidence_se", "adjacency", "strength", "strength_low", "strength_high")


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

    @property
    def numbers(self) -> tuple[str, ...]:
        """`NUMBERS`, with the probability beside the shares if it was asked for."""
        return (*NUMBERS[:3], *["probability"] * ("probability" in self.arrays), *NUMBERS[3:])

    def by_alpha(self) -> dict[float | None, "Result"]:
        """The result at each α, or under None if it has no alpha dim."""
        parts: dict[float | None, Result] = {
            alpha: Result(
                self.names,
                {key: array[at] for key, array in self.arrays.items()},
                attrs=self.attrs | {"alpha": alpha},
            )
            for at, alpha in enumerate(self.alphas)
        }
        return parts or {None: self}


def conclude(
    job: Job, names: Sequence[str], rule: str, base: Batch, tally: Tally | None, listed: bool
) -> Result:
    """The graph that the votes give under `rule`, with a leading alpha dim if α was `listed`."""
    graph, edges = base.graphs[0], method_record(job.method).edges
    degenerate, found = int(base.degenerate.sum()), list[str]()
    if tally is None:
        frequency, winning = np.full((*graph.shape, edges), np.nan), np.full(graph.shape, np.nan)
    else:
        graph = aggregate(rule, tally.votes, job.method.assumptions)
        frequency, winning = tally.votes / job.replicas, confidence(tally.votes, graph)
        degenerate += int(tally.degenerate.sum())
        found += doubts.alike_replicas(job.resampling, len(job.windows))
        found += doubts.forced_arrows(graph, tally.votes, names, job.alphas, rule)
    found += doubts.lag_0_cycles(graph, names, is_bagged=tally is not None)
    found += doubts.degenerate_runs(degenerate, runs=(job.replicas + 1) * len(job.alphas))
    strength = strengths(job.windows, graph)
    if tally is None:  # the base method alone makes no claim of precision
        strength[1:] = np.nan
    arrays = {
        "graph": to_strings(graph),
        "base_graph": to_strings(base.graphs[0]),
        "confidence": winning,
        "confidence_se": standard_error(winning, job.replicas),
        "adjacency": 1 - frequency[..., NONE],
        "frequency": frequency,
        **dict(zip(("strength", "strength_low", "strength_high"), strength, strict=True)),
    }
    return Result(
        tuple(names),
        arrays if listed else {key: array[0] for key, array in arrays.items()},
        tuple(job.alphas) if listed else (),
        {"windows": len(job.windows), "degenerate_runs": degenerate, "bagsim_version": __version__},
        tuple(found),
    )


def standard_error(share: np.ndarray, replicas: int) -> np.ndarray:
    """The binomial one, or NaN where too few replicas stand behind it to claim any precision."""
    error = np.sqrt(share * (1 - share) / max(replicas, 1))
    if replicas >= FEWEST_UNANIMOUS:
        return error
    return np.where((replicas >= FEWEST_REPLICAS) & (error > 0), error, np.nan)
