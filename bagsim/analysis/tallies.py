"""The table of tallies: what replicas yield, and how that adds up.

A new record in `TALLIES` is counted by every analysis that wants it. `discover` returns it, and an
experiment keeps it in its store.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.jit import kernel


class Replicas(NamedTuple):
    """Some replicas of a sample, and what the base method found in them at one α."""

    graphs: np.ndarray  # coded, with dims (replica, cause, effect, lag)
    weights: np.ndarray  # how often each holds each window: (replica, window)
    seeds: np.ndarray  # by replica
    windows: Windows
    spec: Spec
    edges: int  # how many kinds of edge the base method can return


@dataclass(frozen=True)
class Tally:
    """One thing that is counted over replicas."""

    name: str  # of the array in a store
    long_name: str  # of the variable in a result
    dims: tuple[str, ...]  # at one α; `dim_sizes` has their lengths
    count: Callable[[Replicas], np.ndarray]  # returns the total of those replicas
    # Combines two totals, which may have further leading dims. Zeros must change nothing.
    add: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.add
    finish: Callable[[np.ndarray, int], np.ndarray] = np.divide  # (total, B) -> the result's values
    dtype: str = "uint16"  # in a store, which holds totals of up to 65,535 replicas
    wanted: Callable[[Spec], bool] = lambda spec: True
    shown_as: str = ""  # the variable's name in a result, where that is not `name`

    @property
    def sum_dtype(self) -> np.dtype:
        """A type that holds the total of any number of replicas."""
        return np.promote_types(self.dtype, np.int32)


def count_votes(graphs: np.ndarray, edges: int) -> np.ndarray:
    """Count coded graphs with dims (replica, ...) by edge, into an array of dims (..., edge)."""
    flat = np.ascontiguousarray(graphs, np.uint8).reshape(len(graphs), -1)
    if flat.max() >= edges:
        raise ValueError(f"edge code {flat.max()} is not one that this method can return")
    votes = np.zeros((flat.shape[1], edges), np.int32)
    _count(votes, flat)
    return votes.reshape(*graphs.shape[1:], edges)


@kernel
def _count(votes: np.ndarray, graphs: np.ndarray) -> None:
    for replica in range(len(graphs)):
        for link in range(len(votes)):
            votes[link, graphs[replica, link]] += 1


_RECORDS = (
    Tally(
        "votes",
        "share of replicas with each edge",
        ("cause", "effect", "lag", "edge"),
        lambda replicas: count_votes(replicas.graphs, replicas.edges),
        shown_as="frequency",
    ),
)
TALLIES = {record.name: record for record in _RECORDS}


def tallies_of(spec: Spec) -> list[Tally]:
    return [tally for tally in TALLIES.values() if tally.wanted(spec)]


def dim_sizes(spec: Spec, variables: int, edges: int) -> dict[str, int]:
    """Return the length of each dim that a tally can have."""
    return {"cause": variables, "effect": variables, "lag": spec.tau_max + 1, "edge": edges}


@dataclass(frozen=True)
class Totals:
    """The tallies of some replicas, by α. They are zeros at an α that failed in any replica."""

    tallies: Mapping[str, np.ndarray]  # by name, with dims (alpha, *Tally.dims)
    seconds: np.ndarray  # what each α would have taken alone
    degenerate: np.ndarray  # runs in which conditions explained a variable exactly
    failures: dict[int, Exception]  # by α's position

    @classmethod
    def zeros(cls, spec: Spec, variables: int, edges: int) -> "Totals":
        alphas, sizes = len(spec.alphas), dim_sizes(spec, variables, edges)
        tallies = {
            tally.name: np.zeros([alphas, *(sizes[dim] for dim in tally.dims)], tally.sum_dtype)
            for tally in tallies_of(spec)
        }
        return cls(tallies, np.zeros(alphas), np.zeros(alphas, int), {})

    @property
    def votes(self) -> np.ndarray:
        """The replicas with each edge, with dims (alpha, cause, effect, lag, edge)."""
        return self.tallies["votes"]

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            {
                name: TALLIES[name].add(own, other.tallies[name])
                for name, own in self.tallies.items()
            },
            self.seconds + other.seconds,
            self.degenerate + other.degenerate,
            self.failures | other.failures,
        )
