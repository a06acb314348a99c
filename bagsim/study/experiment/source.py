"""Where a setting's series and true graphs come from."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from bagsim.analysis.replicas import Sample
from bagsim.models.family import Detail, Size

# A sample -> warnings. Raises InputError if it cannot be analysed.
Check = Callable[[Sample], Iterable[str]]


class SampleSource(Protocol):
    """Numbered models, each with its samples. A listed data set is a model with one sample."""

    @property
    def models(self) -> int: ...

    @property
    def size(self) -> Size:
        """That of the largest model."""

    @property
    def length(self) -> int:
        """That of the longest series."""

    @property
    def users(self) -> bool:
        """Whether it runs the user's code."""

    @property
    def needs_pairs(self) -> bool:
        """Whether it is scored without lags too."""

    def variables(self, model: int) -> int: ...

    def has_lags(self, model: int) -> bool:
        """Whether the lags of its true graph are those of its series."""

    def sample(self, model: int, number: int, tau_max: int) -> Sample:
        """Raises SampleError if this one sample cannot be had."""

    def truth(self, model: int, tau_max: int) -> dict[str, np.ndarray]:
        """The coded `graph`, and each of `details`. Raises SampleError like `sample`."""

    def details(self) -> dict[str, Detail]: ...

    def truth_key(self) -> object:
        """Equal for two sources if they have the same true graphs."""

    def load_afresh(self, model: int, tau_max: int) -> None:
        """Do the work that a model's samples share, so that it can be timed."""

    def check(self, tau_max: int, check: Check) -> Iterator[str]:
        """Apply `check` to the samples that can be looked at before the run."""

    def described(self) -> dict[str, Any]:
        """The values that a figure's title gives."""

    def chosen(self) -> dict[str, Any]:
        """By dotted key, the values that differ from their defaults."""

    def effective(self) -> dict[str, Any]:
        """By dotted key. Equal for two sources if they draw alike, apart from `unused` keys."""

    def unused(self) -> dict[str, str]:
        """By dotted key, why each of the keys that are set and have no effect has none."""


def in_table(table: str, values: dict[str, Any]) -> dict[str, Any]:
    return {f"{table}.{key}": value for key, value in values.items()}
