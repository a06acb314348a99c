"""Where a setting's series and true graphs come from, and the source that simulates them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bagsim.analysis.replicas import Sample
from bagsim.data.recording import Recording
from bagsim.data.series import usable_times
from bagsim.data.treatment import UNTREATED, Treatment
from bagsim.data.windows import Windows
from bagsim.models.distortions import Distortions
from bagsim.models.family import Detail, Family, SampleError, Seeds, Size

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
    def names(self) -> tuple[str, ...]:
        """Those of the variables, or none if they differ from model to model."""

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

    def sample(
        self,
        model: int,
        number: int,
        tau_max: int,
        keep_gaps: bool = False,
        treatment: Treatment = UNTREATED,
    ) -> Sample:
        """Raises SampleError if this one sample cannot be had."""

    def truth(self, model: int, tau_max: int) -> dict[str, np.ndarray]:
        """The coded `graph`, and each of `details`. Raises SampleError like `sample`."""

    def details(self) -> dict[str, Detail]: ...

    def truth_key(self) -> object:
        """Equal for two sources if they have the same true graphs."""

    def load_afresh(self, model: int, tau_max: int) -> None:
        """Do the work that a model's samples share, so that it can be timed."""

    def check(self, tau_max: int, check: Check, keep_gaps: bool = False) -> Iterator[str]:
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


MOST_TRIED = 64  # models, before any worker starts


@dataclass(frozen=True)
class Simulated:
    """The `SampleSource` of a family's models, seen through distortions."""

    family: Family
    distortions: Distortions
    seed: int
    models: int
    size: Size

    @property
    def length(self) -> int:
        return self.family.length

    @property
    def users(self) -> bool:
        return self.family.users

    @property
    def needs_pairs(self) -> bool:
        return self.distortions.step > 1 or not self.family.has_lags

    @property
    def steps(self) -> int:
        """Those of the model, of which `length` are observed."""
        return self.length * self.distortions.step

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(f"X{i}" for i in range(self.size.variables))

    def seeds(self, model: int) -> Seeds:
        return self._first_seeds._replace(model=model)

    @cached_property
    def _first_seeds(self) -> Seeds:
        return Seeds.of(self.seed, self.family.identity(), 0)

    def trial(self) -> Size:
        return self.family.trial(map(self.seeds, range(min(self.models, MOST_TRIED))), self.steps)

    def variables(self, model: int) -> int:
        return self.size.variables

    def has_lags(self, model: int) -> bool:
        return not self.needs_pairs

    def sample(
        self,
        model: int,
        number: int,
        tau_max: int,
        keep_gaps: bool = False,
        treatment: Treatment = UNTREATED,
    ) -> Sample:
        series = self.distortions.series(self.family, self.seeds(model), number)
        self._check_size(model, series.shape[1], 0)
        series = treatment.apply([Recording(f"model {model}", series, self.names)])[0][0].values
        windows = Windows.of(series, tau_max)
        if self.distortions.missing or self.distortions.gaps:
            times = usable_times(np.isnan(series), windows.times, tau_max, keep_gaps)
            windows = Windows(series, times, tau_max)
        return Sample(windows, self.names, self.seeds(model).of_replicas(number))

    def truth(self, model: int, tau_max: int) -> dict[str, np.ndarray]:
        truth = self.family.truth(self.seeds(model), self.steps, tau_max)
        variables, _, lags = truth["graph"].shape
        self._check_size(model, variables, lags - 1 if lags - 1 > tau_max else 0)
        return truth

    def details(self) -> dict[str, Detail]:
        return self.family.details()

    def truth_key(self) -> object:
        return self.family.truth_key(self.steps)

    def load_afresh(self, model: int, tau_max: int) -> None:
        self.family.draw_afresh(self.seeds(model))

    def check(self, tau_max: int, check: Check, keep_gaps: bool = False) -> Iterator[str]:
        for model in range(min(self.models, MOST_TRIED)):
            with suppress(SampleError):  # that fails its own cells, as do too many gaps
                sample = self.sample(model, 0, tau_max, keep_gaps)
                if len(sample.windows) == self.length - 2 * tau_max:
                    yield from check(sample)
                return

    def described(self) -> dict[str, Any]:
        return self.family.described() | self._distorted

    def chosen(self) -> dict[str, Any]:
        chosen = self.family.model_dump(exclude_defaults=True)
        return in_table("model", chosen) | in_table("distortions", self._distorted)

    def effective(self) -> dict[str, Any]:
        return in_table("model", self.family.effective()) | in_table("distortions", self._distorted)

    def unused(self) -> dict[str, str]:
        distortions = self.distortions.unused_options(self.family)
        return in_table("model", self.family.unused_options()) | in_table(
            "distortions", distortions
        )

    @property
    def _distorted(self) -> dict[str, Any]:
        return self.distortions.model_dump(exclude_defaults=True)

    def _check_size(self, model: int, variables: int, lag: int) -> None:
        if variables != self.size.variables:
            raise SampleError(
                f"Model {model} has {variables} variables, and those that were tried first have "
                f"{self.size.variables}. Make their number an option, which can be swept."
            )
        if lag > self.size.max_lag:
            raise SampleError(
                f"Model {model} has a link at lag {lag}. After the models that were tried first, "
                f"the store has room for lags up to {self.size.max_lag}."
            )
