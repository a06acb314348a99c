"""Distortions of any family's series, such as noise, gaps and trends, that break assumptions."""

from functools import partial

import numpy as np
from pydantic import Field

from bagsim.models.family import Family, Seeds
from bagsim.schema import Schema

# Each kind has its own stream, so that it is the same whichever others are set.
_DRIVING_TAILS, _NOISE, _NOISE_TAILS, _PHASE, _MISSING, _GAPS = range(6)


class Distortions(Schema):
    """An experiment's `[distortions]` table.

    `measurement_noise`, `trend` and `season` are standard deviations, as a share of each variable's
    own. `missing` and `gaps` are shares of the values; `gap_length` and `period` are in steps.
    """

    measurement_noise: float = Field(0.0, ge=0)
    missing: float = Field(0.0, ge=0, lt=1)
    gaps: float = Field(0.0, ge=0, lt=1)
    gap_length: int = Field(10, ge=1, le=10**6)
    stride: int = Field(1, ge=1, le=1000)
    averaging: int = Field(1, ge=1, le=1000)
    heavy_tails: float = Field(0.0, ge=0, lt=0.5)  # 1 over Student's degrees of freedom
    trend: float = Field(0.0, ge=0)
    season: float = Field(0.0, ge=0)
    period: float = Field(12.0, gt=2)

    @property
    def step(self) -> int:
        """The model's steps in one observed step. Above 1, the true lags no longer apply."""
        return self.stride * self.averaging

    def unused_options(self, family: Family) -> dict[str, str]:
        """Return the keys that are set and have no effect, each with the reason."""
        needs = {"gap_length": "gaps", "period": "season"}
        unused = {
            key: f"it needs {of} above 0" for key, of in needs.items() if not getattr(self, of)
        }
        if not (family.takes_tails or self.measurement_noise):
            why = "a generator draws its own noise, so it needs measurement_noise above 0"
            unused["heavy_tails"] = why
        return self.among_changed(unused)

    def series(self, family: Family, seeds: Seeds, sample: int) -> np.ndarray:
        """Return a distorted sample, with dims (time, variable) and NaN where it is missing."""

        def rng(kind: int) -> np.random.Generator:
            return np.random.default_rng(seeds.of_distortion(sample, kind))

        tails = partial(self._tail_factors, rng(_DRIVING_TAILS)) if self.heavy_tails else None
        series = family.sample(seeds, sample, family.length * self.step, tails)
        if self.step > 1:
            series = series.reshape(family.length, self.step, -1)[:, : self.averaging].mean(axis=1)
        if self.trend or self.season or self.measurement_noise:
            noise = self.measurement_noise * rng(_NOISE).standard_normal(series.shape)
            noise *= self._tail_factors(rng(_NOISE_TAILS), series.shape)
            shared = self._trend_and_season(len(series), rng(_PHASE).random())
            series = series + series.std(axis=0) * (shared[:, None] + noise)
        if self.missing or self.gaps:
            lost = rng(_MISSING).random(series.shape) < self.missing
            series = np.where(lost | self._in_gaps(rng(_GAPS), *series.shape), np.nan, series)
        return series

    def _tail_factors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Factors that turn Gaussian noise into Student's t of the same variance."""
        if not self.heavy_tails:
            return np.ones(shape)
        freedom = 1 / self.heavy_tails
        return np.sqrt((freedom - 2) / rng.chisquare(freedom, shape))

    def _trend_and_season(self, length: int, phase: float) -> np.ndarray:
        time = np.arange(length)
        cycle = np.sqrt(2) * np.sin(2 * np.pi * (time / self.period + phase))
        return self.trend * (time - time.mean()) / time.std() + self.season * cycle

    def _in_gaps(self, rng: np.random.Generator, length: int, variables: int) -> np.ndarray:
        """Return a mask (time, variable) of random gaps, which may overlap and cover `gaps`."""
        rate = 1 - (1 - self.gaps) ** (1 / self.gap_length)
        begun = np.cumsum(rng.random((length + self.gap_length, variables)) < rate, axis=0)
        return begun[self.gap_length :] > begun[:length]
