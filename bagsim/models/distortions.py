"""Distortions of any family's series, such as noise, gaps and trends, that break assumptions."""

from functools import partial

import numpy as np
from pydantic import Field

from bagsim.models.dynamics import LINK, run_forward
from bagsim.models.family import Family, Seeds
from bagsim.schema import Schema

# Each kind has its own stream, so that it is the same whichever others are set.
_DRIVING_TAILS, _NOISE, _NOISE_TAILS, _PHASE, _MISSING, _GAPS = range(6)
_OUTLIERS, _SHIFT, _FIRST_DRIVER = 6, 7, 100

WEAKEST_DRIVER = 4 / 9  # of `driver_strength`: by default, coefficients are from 0.4 to 0.9
_NEEDS = {
    "gap_length": "gaps",
    "period": "season",
    "outlier_size": "outliers",
    "driver_reach": "drivers",
    "driver_strength": "drivers",
    "driver_autocorrelation": "drivers",
    "driver_max_lag": "drivers",
}


class Distortions(Schema):
    """An experiment's `[distortions]` table.

    `measurement_noise`, `trend`, `season`, `outlier_size` and `level_shift` are in each variable's
    own standard deviations. `missing`, `gaps` and `outliers` are shares of the values. `gap_length`
    and `period` are in steps.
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
    drivers: int = Field(0, ge=0, le=100)
    driver_reach: float = Field(0.7, gt=0, le=1)  # the share of the variables that each acts on
    driver_strength: float = Field(0.9, gt=0, le=10)  # the largest coefficient
    driver_autocorrelation: float = Field(0.7, ge=0, lt=1)
    driver_max_lag: int = Field(2, ge=0, le=1000)
    outliers: float = Field(0.0, ge=0, lt=1)
    outlier_size: float = Field(5.0, gt=0)
    level_shift: float = Field(0.0, ge=0)

    @property
    def step(self) -> int:
        """The model's steps in one observed step. Above 1, the true lags no longer apply."""
        return self.stride * self.averaging

    def unused_options(self, family: Family) -> dict[str, str]:
        """Return the keys that are set and have no effect, each with the reason."""
        unused = {
            key: f"it needs {of} above 0" for key, of in _NEEDS.items() if not getattr(self, of)
        }
        if not (family.takes_tails or self.measurement_noise):
            who = (
                "a generator draws its own noise" if family.users else "these models have no noise"
            )
            why = f"{who}, so it needs measurement_noise above 0"
            unused["heavy_tails"] = why
        return self.among_changed(unused)

    def series(self, family: Family, seeds: Seeds, sample: int) -> np.ndarray:
        """Return a distorted sample, with dims (time, variable) and NaN where it is missing."""

        def rng(kind: int) -> np.random.Generator:
            return np.random.default_rng(seeds.of_distortion(sample, kind))

        tails = partial(self._tail_factors, rng(_DRIVING_TAILS)) if self.heavy_tails else None
        steps = family.length * self.step
        if self.drivers:
            drivers = partial(self._driver_effects, seeds, sample)
            series = family.driven_sample(seeds, sample, steps, tails, drivers)
        else:
            series = family.sample(seeds, sample, steps, tails)
        if self.step > 1:
            series = series.reshape(family.length, self.step, -1)[:, : self.averaging].mean(axis=1)
        deviation = series.std(axis=0)
        if self.trend or self.season or self.measurement_noise:
            noise = self.measurement_noise * rng(_NOISE).standard_normal(series.shape)
            noise *= self._tail_factors(rng(_NOISE_TAILS), series.shape)
            shared = self._trend_and_season(len(series), rng(_PHASE).random())
            series = series + deviation * (shared[:, None] + noise)
        if self.level_shift:
            start = len(series) * rng(_SHIFT).uniform(0.25, 0.75)
            series = (
                series + deviation * self.level_shift * (np.arange(len(series)) >= start)[:, None]
            )
        if self.outliers:
            chance, side = np.moveaxis(rng(_OUTLIERS).random((*series.shape, 2)), -1, 0)
            signs = (chance < self.outliers) * np.where(side < 0.5, -1, 1)
            series = series + deviation * self.outlier_size * signs
        if self.missing or self.gaps:
            lost = rng(_MISSING).random(series.shape) < self.missing
            series = np.where(lost | self._in_gaps(rng(_GAPS), *series.shape), np.nan, series)
        return series

    def driver_links(self, seeds: Seeds, driver: int, variables: int) -> np.ndarray:
        """Return a hidden driver's links into at least two variables, as `LINK` records."""
        rng = np.random.default_rng(seeds.of_driver(driver))
        links = np.zeros(variables, LINK)  # drawn for all, so that a wider reach only adds links
        links["cause"], links["effect"] = variables + driver, rng.permutation(variables)
        sizes = self.driver_strength * rng.uniform(WEAKEST_DRIVER, 1, variables)
        links["coefficient"] = sizes * rng.choice([-1, 1], variables)
        links["lag"] = rng.integers(0, self.driver_max_lag + 1, variables)
        return links[: max(2, int(self.driver_reach * variables + 0.5))]

    def _driver_effects(self, seeds: Seeds, sample: int, steps: int, variables: int) -> np.ndarray:
        """Return the sum of the drivers' effects, with dims (time, variable)."""
        effects, memory = np.zeros((steps, variables)), self.driver_autocorrelation
        for driver in range(self.drivers):
            rng = np.random.default_rng(seeds.of_distortion(sample, _FIRST_DRIVER + driver))
            values = rng.standard_normal((self.driver_max_lag + steps, 1))
            values[0] /= np.sqrt(1 - memory**2)  # so that it is stationary from the start
            run_forward(np.array([(0, 0, 1, memory, False)], LINK), values)
            for link in self.driver_links(seeds, driver, variables):
                lagged = values[self.driver_max_lag - link["lag"] :][:steps, 0]
                effects[:, link["effect"]] += link["coefficient"] * lagged
        return effects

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
