"""Sum tallies over models, with a bootstrap of the models that gives standard errors.

The sums, and all that is computed from them, have a dim `resample`. Its first entry weighs every
model once and is the estimate; the standard deviation of the others is the standard error.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bagsim.edges import PC_EDGES
from bagsim.metrics.reliability import LEVELS
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store.block import Block
from bagsim.study.tiling import layout

RESAMPLES = 200
CELL = ("model", "replicas", "alpha")  # the dims of a value that each run has once
OWN, PAIRED, BASE = range(3)  # along the dim `pairing`; see `paired_with_base`

ByModel = dict[str, xr.Variable]  # tallies by name, each with `model` as its first dim
BlockReader = Callable[[Setting], Iterable[Block]]

_SEED = 20240401
_GRID = 2.0**36  # multiples of 1/_GRID add up without rounding, so in any order alike
_ROWS = 256  # of the sums, updated at a time: few enough to stay in the cache
_ENTRIES = 2**22  # votes in a small block, unless one model has more
_WAITING_BYTES = 24 << 20


def with_dims(dims: Sequence[str], arrays: Mapping[str, ArrayLike]) -> ByModel:
    """Label arrays that all have the same dims."""
    return {name: xr.Variable(dims, array) for name, array in arrays.items()}


def resampling_weights(models: range) -> np.ndarray:
    """Return how often each resample holds each model, with dims (model, resample).

    This is the Poisson bootstrap. A model's weights follow from its index alone, so models can come
    in any grouping, and every setting and method is resampled in the same way.
    """
    draws = [np.random.default_rng([_SEED, model]).poisson(size=RESAMPLES) for model in models]
    return np.column_stack([np.ones(len(models)), draws])


class Pool:
    """Running sums of tallies over models, in memory that does not grow with their number."""

    def __init__(self) -> None:
        self._sums: ByModel = {}
        self._waiting: list[tuple[range, Mapping[str, xr.Variable]]] = []

    def add(self, models: range, tallies: Mapping[str, xr.Variable]) -> None:
        """Add the tallies of these models."""
        self._waiting.append((models, tallies))
        if sum(t.nbytes for _, each in self._waiting for t in each.values()) > _WAITING_BYTES:
            self._flush()

    def sums(self) -> xr.Dataset:
        """Return the sums so far, with the dim `resample` in place of `model`."""
        self._flush()
        return xr.Dataset(self._sums)

    def _flush(self) -> None:
        """Add the waiting tallies. They are batched, since dozens of models cost about as much as
        one.
        """
        if not self._waiting:
            return
        waiting, self._waiting = self._waiting, []
        weights = np.concatenate([resampling_weights(models) for models, _ in waiting])
        for name, first in waiting[0][1].items():
            if name not in self._sums:
                zeros = np.zeros((*first.shape[1:], 1 + RESAMPLES))
                self._sums[name] = xr.Variable((*first.dims[1:], "resample"), zeros)
            sums = self._sums[name].values.reshape(-1, 1 + RESAMPLES)
            values = np.concatenate([each[name].values.reshape(len(m), -1) for m, each in waiting])
            used = np.flatnonzero(values.any(axis=0))  # histograms are mostly empty
            for rows in np.split(used, range(_ROWS, len(used), _ROWS)):
                sums[rows] += (np.round(values[:, rows] * _GRID) / _GRID).T @ weights


def paired_with_base(tallies: ByModel, done: xr.Variable) -> ByModel:
    """Add a dim `pairing`, to compare each method with the base method on the same models.

    The base method is the first of `replicas`. OWN is a method's tally wherever it is done. PAIRED
    is the same where the base method is done too, and BASE the base method's tally there.
    """
    both = done & done.isel(replicas=0)
    paired = {}
    for name, tally in tallies.items():
        parts = (tally * done, tally * both, tally.isel(replicas=0) * both)
        values = np.stack([part.transpose(*tally.dims).values for part in parts], axis=1)
        paired[name] = xr.Variable(("model", "pairing", *tally.dims[1:]), values)
    return paired


def with_gains(scores: xr.Dataset) -> xr.Dataset:
    """Drop the dim `pairing`, and add each score's gain over the base method as `…_gain`."""
    gains = scores.isel(pairing=PAIRED) - scores.isel(pairing=BASE)
    return scores.isel(pairing=OWN).merge(suffixed(gains, "_gain"))


def with_errors(resampled: xr.Dataset) -> xr.Dataset:
    """Return each variable's estimate, and its standard error as `…_se`."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # slices of only NaN
        errors = resampled.isel(resample=slice(1, None)).reduce(np.nanstd, "resample", ddof=1)
    return estimates(resampled).merge(suffixed(errors, "_se"))


def estimates(resampled: xr.Dataset) -> xr.Dataset:
    return resampled.isel(resample=0).copy(deep=True)  # a view would keep every resample alive


def counts(resampled: xr.Dataset) -> xr.Dataset:
    """Return the estimates as whole numbers."""
    return estimates(resampled).astype(np.int64)


def resamples(resampled: xr.Dataset) -> xr.Dataset:
    """Return each variable's value in every resample, as `…_resampled`."""
    return suffixed(resampled.isel(resample=slice(1, None)), "_resampled").copy(deep=True)


def suffixed(dataset: xr.Dataset, suffix: str) -> xr.Dataset:
    return dataset.rename({name: f"{name}{suffix}" for name in dataset.data_vars})


def small_blocks(
    experiment: Experiment, setting: Setting, blocks: Iterable[Block]
) -> Iterator[Block]:
    """Yield the blocks, split so that scoring one takes little memory.

    An empty block comes first, so that the sums have a shape even if nothing is done yet.
    """
    yield _empty_block(experiment, setting)
    for block in blocks:
        histograms = 32 * LEVELS * len(experiment.alphas) * (1 + len(experiment.replicas))
        entries = (block.votes.size + block.base.size) // max(len(block.models), 1) + histograms
        step = max(_ENTRIES // entries, 1)
        for start in range(0, len(block.models), step):
            yield block.some(slice(start, start + step))


def _empty_block(experiment: Experiment, setting: Setting) -> Block:
    """Return a block of one model for which no run is done."""
    graph, alphas = setting.graph_shape, len(experiment.alphas)
    base = np.zeros((1, 1, alphas), bool)
    bagged = np.zeros((1, 1, len(experiment.replicas), alphas), bool)
    return Block(
        range(1),
        np.zeros((1, *graph), np.uint8),
        np.zeros((*base.shape, *graph), np.uint8),
        *(base,) * 4,
        np.zeros((*bagged.shape, *graph, PC_EDGES), np.uint8),
        *(bagged,) * 4,
        np.zeros((*base.shape, *graph), np.float32),
        layout.empty("bagged", setting, bagged.shape),
    )
