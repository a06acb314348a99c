"""The Lorenz 96 system, a chaotic flow on a ring of variables, as a family of models."""

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bagsim.edges import FORWARD
from bagsim.jit import kernel, step
from bagsim.models.family import Drivers, Family, Seeds, Size, Tails
from bagsim.models.model import check_sample_size

BURN_IN = 20.0  # units of time, in which the state reaches the attractor
STEP_TIMES_FORCING = 0.1  # the integrator's longest step is this over the forcing
PARENTS = (-2, -1, 0, 1)  # of variable i, as offsets from i


class Lorenz96(Family):
    """dxᵢ/dt = (xᵢ₊₁ − xᵢ₋₂) xᵢ₋₁ − xᵢ + forcing, observed every `interval` units of time.

    All models have the same graph, and differ in their initial state.
    """

    key = "family"
    has_lags = False

    family: Literal["lorenz96"]
    variables: int = Field(ge=4, le=1000)
    forcing: float = Field(10.0, ge=5, le=100)  # a weaker one gives a fixed point or a plain wave
    interval: float = Field(0.1, ge=0.001, le=10)

    def identity(self) -> dict[str, Any]:
        return {"family": self.family, "variables": self.variables}

    def size(self) -> Size:
        return Size(self.variables, 1)

    def sample(self, seeds: Seeds, sample: int, steps: int, tails: Tails | None) -> np.ndarray:
        return self.driven_sample(seeds, sample, steps, tails, None)

    def driven_sample(
        self, seeds: Seeds, sample: int, steps: int, tails: Tails | None, drivers: Drivers | None
    ) -> np.ndarray:
        """The drivers' effect is a share of the forcing, and holds for one interval."""
        shape = (math.ceil(BURN_IN / self.interval) + steps, self.variables)
        check_sample_size(steps, self.variables)
        forcing = self.forcing * (1 + (drivers(*shape) if drivers else np.zeros(shape)))
        start = np.random.default_rng(seeds.of_sample(sample)).standard_normal(self.variables)
        return integrate(start, forcing, self.interval)[-steps:]

    def truth(self, seeds: Seeds, steps: int, tau_max: int) -> dict[str, np.ndarray]:
        """Every link stands at lag 1, as in any truth without lags."""
        graph = np.zeros((self.variables, self.variables, 2), np.uint8)
        effects = np.arange(self.variables)
        for offset in PARENTS:
            graph[(effects + offset) % self.variables, effects, 1] = FORWARD
        return {"graph": graph}

    def truth_key(self, steps: int) -> object:
        return self.family, self.variables


def integrate(start: np.ndarray, forcing: np.ndarray, interval: float) -> np.ndarray:
    """Return the state after each interval, by the classical Runge-Kutta method.

    `forcing` and the result have dims (interval, variable).
    """
    substeps = math.ceil(interval * np.abs(forcing).max() / STEP_TIMES_FORCING)
    series = np.empty_like(forcing)
    _runge_kutta(
        start.copy(), forcing, interval / substeps, substeps, series, np.empty((5, len(start)))
    )
    return series


@kernel
def _runge_kutta(
    x: np.ndarray,
    forcing: np.ndarray,
    h: float,
    substeps: int,
    series: np.ndarray,
    scratch: np.ndarray,
) -> None:
    # Chaos would magnify any difference in rounding between two machines, so no fast math here.
    k1, k2, k3, k4, trial = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for t in range(len(series)):
        for _ in range(substeps):
            _slope(x, forcing[t], k1)
            for distance, before, slope in ((h / 2, k1, k2), (h / 2, k2, k3), (h, k3, k4)):
                for i in range(len(x)):
                    trial[i] = x[i] + distance * before[i]
                _slope(trial, forcing[t], slope)
            for i in range(len(x)):
                x[i] += h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i])
        for i in range(len(x)):
            series[t, i] = x[i]


@step
def _slope(x: np.ndarray, forcing: np.ndarray, slope: np.ndarray) -> None:
    for i in range(len(x)):  # a negative index goes round the ring
        slope[i] = (x[i + 1 - len(x)] - x[i - 2]) * x[i - 1] - x[i] + forcing[i]
