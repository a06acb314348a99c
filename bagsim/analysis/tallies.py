"""The table of tallies: what replicas yield, and how that adds up.

A new record in `TALLIES` is counted by every analysis that wants it. `discover` returns it, and an
experiment keeps it in its store.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from bagsim.analysis.coefficients import Fits
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.graph import POINTS_FORWARD
from bagsim.jit import kernel


class Replicas(NamedTuple):
    """Some replicas of a sample, and what the base method found in them at one α."""

    graphs: np.ndarray  # coded, with dims (replica, cause, effect, lag)
    weights: np.ndarray  # how often each holds each window: (replica, window)
    seeds: np.ndarray  # by replica
    windows: Windows
    spec: Spec
    edges: int  # how many kinds of edge the base method can return
    drawn: Mapping[str, np.ndarray] = MappingProxyType({})  # as in `Batch`
    scores: np.ndarray | None = None  # like `graphs`, if the method gives scores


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
    # Whether a store that holds it stays open to the releases that lack it. Their tiles do too.
    optional: bool = False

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


def _count_pairs(replicas: Replicas) -> np.ndarray:
    votes = np.zeros(replicas.graphs.shape[1:3], np.int32)
    _count_any_lag(votes, np.ascontiguousarray(replicas.graphs, np.uint8), POINTS_FORWARD)
    return votes


@kernel
def _count_any_lag(votes: np.ndarray, graphs: np.ndarray, is_counted: np.ndarray) -> None:
    for replica in range(len(graphs)):
        for i in range(len(votes)):
            for j in range(len(votes)):
                is_linked = False
                for lag in range(graphs.shape[3]):
                    is_linked |= is_counted[graphs[replica, i, j, lag]]
                votes[i, j] += is_linked


def _chain_shares(chains: np.ndarray, edges: int) -> np.ndarray:
    """The largest percentage for each edge in any chain, of graphs with dims (chain, draw, ...)."""
    votes = (chains[..., None] == np.arange(edges)).sum(axis=1)
    return votes.max(axis=0, initial=0) * 100 // chains.shape[1]


def _of_draws(name: str, long_name: str, part: str, option: str) -> Tally:
    """A tally by variable of one part of a posterior's draws, if the method's `option` is on."""

    def count(replicas: Replicas) -> np.ndarray:
        # Sums of multiples of a power of two are exact, and so the same in any order.
        return np.rint(replicas.drawn[part] * 2.0**20).sum(axis=0) / 2**20

    def wanted(spec: Spec) -> bool:
        if not spec.chain_length or (option == "noise" and not spec.keeps_gaps):
            return False
        return bool((spec.method_options or {}).get(option, True))

    return Tally(name, long_name, ("effect",), count, dtype="float64", wanted=wanted)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Keep 24 bits of each, so that the order in which workers add them up does not show."""
    fractions, exponents = np.frexp(values)
    return np.ldexp(fractions.astype(np.float32).astype(float), exponents)


def _sum_scores(replicas: Replicas) -> np.ndarray:
    assert replicas.scores is not None
    return _rounded(replicas.scores).sum(axis=0)


_RECORDS = (
    Tally(
        "votes",
        "share of replicas with each edge",
        ("cause", "effect", "lag", "edge"),
        lambda replicas: count_votes(replicas.graphs, replicas.edges),
        shown_as="frequency",
    ),
    Tally(
        "pair_votes",
        "share of replicas in which the cause reaches the effect at any lag",
        ("cause", "effect"),
        _count_pairs,
        shown_as="pair_share",
        optional=True,
    ),
    _of_draws(
        "measurement_noise",
        "standard deviation of the measurement noise, as a share of the variable's",
        "noise",
        "noise",
    ),
    _of_draws("noisy", "chance that it has measurement noise", "noisy", "noise"),
    _of_draws("heavy_tails", "1 over the innovations' degrees of freedom", "tails", "tails"),
    _of_draws("hidden_driver", "chance that a hidden driver reaches it", "driven", "drivers"),
    Tally(
        "chain_frequency",
        "largest share that any one whole chain gives each edge",
        ("cause", "effect", "lag", "edge"),
        lambda replicas: _chain_shares(replicas.drawn["chain_graphs"], replicas.edges),
        add=np.maximum,
        finish=lambda percent, replicas: percent / 100,
        dtype="uint8",
        wanted=lambda spec: bool(spec.chain_length),
    ),
    Tally(
        "score_sum",
        "mean of the base method's scores on the replicas",
        ("cause", "effect", "lag"),
        _sum_scores,
        finish=lambda total, replicas: _rounded(total / replicas),
        dtype="float64",
        wanted=lambda spec: spec.declaration.gives_scores,
        shown_as="mean_score",
    ),
)
TALLIES = {record.name: record for record in _RECORDS}
OPTIONAL_TALLIES = frozenset(record.name for record in _RECORDS if record.optional)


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
    # With `effects`, by α's position: the replicas' models, in order. Quantiles do not add up.
    fits: dict[int, list[Fits]] = field(default_factory=dict)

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
            {a: fits + other.fits.get(a, []) for a, fits in self.fits.items()},
        )
