"""Drawing replicas. Each is a pure function of a sample's key and the replica's index."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bagsim.errors import InputError
from bagsim.jit import inlined, kernel
from bagsim.schema import Schema

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Resampling(Schema):
    """How a replica is drawn from the windows."""

    resampling: Literal["bootstrap", "blocks", "subsample"] = "bootstrap"
    block_length: Annotated[int, Field(ge=1)] | None = None  # None for the cube root
    subsample: float = Field(0.632, gt=0, lt=1)  # the share that a bootstrap holds too

    def check_fits(self, windows: int) -> None:
        if self.resampling == "blocks" and 2 * self.block(windows) > windows:
            raise InputError(
                f"block_length = {self.block(windows)} leaves fewer than two blocks in "
                f"{windows} windows. Lower it to {windows // 2} or less."
            )
        if self.resampling == "subsample" and not 3 <= self.size(windows) < windows:
            raise InputError(
                f"subsample = {self.subsample} takes {self.size(windows)} of {windows} windows. "
                "Choose a share that takes at least 3, and not all."
            )

    def size(self, windows: int) -> int:
        """The number of windows in a replica, repeats included."""
        return round(self.subsample * windows) if self.resampling == "subsample" else windows

    def distinct(self, windows: int) -> int:
        """About how many different windows a replica holds."""
        return self.size(windows) if self.resampling == "subsample" else round(0.632 * windows)

    def weights(self, windows: int, seeds: np.ndarray) -> np.ndarray:
        """How often each replica holds each window, with dims (replica, window)."""
        weights = np.zeros((len(seeds), windows), np.int32)
        if self.resampling == "subsample":
            _draw_subsamples(weights, seeds, self.size(windows))
        elif self.resampling == "bootstrap":
            _draw_windows(weights, seeds)
        else:
            _draw_blocks(weights, seeds, self.block(windows))
        return weights

    def in_effect(self, windows: int) -> dict[str, float]:
        """The options that this kind of draw reads, with the values that it uses."""
        if self.resampling == "blocks":
            return {"block_length": self.block(windows)}
        return {"subsample": self.subsample} if self.resampling == "subsample" else {}

    def block(self, windows: int) -> int:
        """The length of a block."""
        return self.block_length or int(np.cbrt(windows) + 1e-9)


def replica_seeds(sample: np.random.SeedSequence, replicas: range) -> np.ndarray:
    """One seed a replica: the outputs of SplitMix64 at those positions.

    A numpy generator for each replica would cost half as much as a whole run of PCMCI+.
    """
    positions = np.arange(replicas.start + 1, replicas.stop + 1, dtype=np.uint64)
    return _mix(sample.generate_state(1, np.uint64) + _GOLDEN * positions)


@inlined
def _mix(state: np.ndarray) -> np.ndarray:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inlined
def _below(limit: int, seed: np.ndarray, position: int) -> int:
    """A uniform integer in range(limit), from that position of the seed's stream."""
    bits = _mix(seed + _GOLDEN * np.uint64(position + 1)) >> np.uint64(11)
    return int(np.int64(bits) * 2.0**-53 * limit)


@kernel
def _draw_windows(weights: np.ndarray, seeds: np.ndarray) -> None:
    """The plain bootstrap. Drawing apart from counting lets the draws run as vectors."""
    windows = weights.shape[1]
    drawn = np.empty(windows, np.uint32)
    for replica in range(len(seeds)):
        for position in range(windows):
            drawn[position] = _below(windows, seeds[replica], position)
        for window in drawn:
            weights[replica, window] += 1


@kernel
def _draw_blocks(weights: np.ndarray, seeds: np.ndarray, length: int) -> None:
    """Moving blocks, the last one cut to fit. Blocks of one window are the plain bootstrap."""
    windows = weights.shape[1]
    for replica in range(len(seeds)):
        for drawn in range(0, windows, length):
            first = _below(windows - length + 1, seeds[replica], drawn)
            for window in range(first, first + min(length, windows - drawn)):
                weights[replica, window] += 1


@kernel
def _draw_subsamples(weights: np.ndarray, seeds: np.ndarray, size: int) -> None:
    """Floyd's way to draw without replacement."""
    windows = weights.shape[1]
    for replica in range(len(seeds)):
        for last in range(windows - size, windows):
            window = _below(last + 1, seeds[replica], last)
            weights[replica, last if weights[replica, window] else window] = 1
