"""The base class of model families, and the seeds from which an experiment draws its models."""

import hashlib
import json
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from bagsim.errors import BagsimError
from bagsim.schema import Schema

Tails = Callable[[tuple[int, ...]], np.ndarray]  # a shape -> factors that make noise heavy-tailed
# (steps, variables) -> what hidden drivers add to each variable, with dims (time, variable)
Drivers = Callable[[int, int], np.ndarray]


class SampleError(BagsimError):
    """One sample cannot be made or used. Its cells fail, and the experiment goes on."""


class Seeds(NamedTuple):
    """The seeds of one model: for its parameters, each sample, its replicas and its distortions.

    Each depends only on what it is for. So workers, tiling, order and retries cannot change a
    result, and settings with the same `Family.identity` share their models and samples.
    """

    seed: int
    fingerprint: int
    model: int

    @classmethod
    def of(cls, seed: int, identity: dict[str, Any], model: int) -> "Seeds":
        digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).digest()
        return cls(seed, int.from_bytes(digest[:8]), model)

    def of_model(self) -> np.random.SeedSequence:
        return self._sequence(0)

    def of_sample(self, sample: int) -> np.random.SeedSequence:
        return self._sequence(1, sample)

    def of_replicas(self, sample: int) -> np.random.SeedSequence:
        return self._sequence(2, sample)

    def of_distortion(self, sample: int, kind: int) -> np.random.SeedSequence:
        return self._sequence(3, sample, kind)

    def of_driver(self, driver: int) -> np.random.SeedSequence:
        """For a hidden driver's links, which all samples of the model share."""
        return self._sequence(4, driver)

    def _sequence(self, purpose: int, *rest: int) -> np.random.SeedSequence:
        key = (self.fingerprint, purpose, self.model, *rest)
        return np.random.SeedSequence(self.seed, spawn_key=key)


class Size(NamedTuple):
    variables: int  # those that are seen
    max_lag: int  # that a true link may have


class Detail(NamedTuple):
    """A table of numbers that a store keeps on each model, beside its graph."""

    row: str
    rows: int
    fields: tuple[str, ...]


class Family(Schema):
    """An experiment's `[model]` table, validated. Creating one imports none of the user's code."""

    key: ClassVar[str]  # the key that selects this family
    users: ClassVar[bool] = False  # whether it runs the user's code, which may fail
    takes_tails: ClassVar[bool] = False  # whether bagsim draws the noise that drives its series
    has_lags: ClassVar[bool] = True  # whether the lags of its true graphs mean anything

    length: int = Field(200, ge=1)

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """Return the values that are hashed into its seeds."""

    @abstractmethod
    def sample(self, seeds: Seeds, sample: int, steps: int, tails: Tails | None) -> np.ndarray:
        """Return one sample of a model, with dims (time, variable)."""

    @abstractmethod
    def truth(self, seeds: Seeds, steps: int, tau_max: int) -> dict[str, np.ndarray]:
        """Return a model's coded true `graph`, and an array for each of `details`."""

    def driven_sample(
        self, seeds: Seeds, sample: int, steps: int, tails: Tails | None, drivers: Drivers
    ) -> np.ndarray:
        """Return one sample under hidden drivers. A family overrides this to let them act inside
        its dynamics; here their effect is added afterwards, in each variable's deviations.
        """
        series = self.sample(seeds, sample, steps, tails)
        return series + series.std(axis=0) * drivers(*series.shape)

    def size(self) -> Size | None:
        """Return the size of its models, or None if `trial` must find it out."""
        return None

    def trial(self, models: Iterable[Seeds], steps: int) -> Size:
        """Generate some models and return their size. Raises InputError if they are unusable."""
        raise TypeError(f"{type(self).__name__} must give its `size`, or define a `trial`.")

    def with_timeout(self, seconds: float | None) -> "Family":
        """Return the family with that limit on each call of the user's code, if it runs any."""
        return self

    def details(self) -> dict[str, Detail]:
        """Return the tables that a store keeps on each model, by name."""
        return {}

    def truth_key(self, steps: int) -> object:
        """Return a value that is equal for two families if they have the same true graphs."""
        return self, steps

    def draw_afresh(self, seeds: Seeds) -> None:
        """Draw a model without using any cache, so that the plan can time it."""

    def described(self) -> dict[str, Any]:
        """Return the values that a figure's title shows."""
        return self.model_dump(exclude_defaults=True) | {"length": self.length}

    def effective(self) -> dict[str, Any]:
        """Return values that are equal for two families that draw alike, unused options aside."""
        return self.model_dump(exclude_defaults=True)

    def unused_options(self) -> dict[str, str]:
        """Return the keys that are set and have no effect, each with the reason."""
        return {}
