"""One structural causal model."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bagsim.errors import InputError
from bagsim.graph import BACKWARD, FORWARD, to_strings
from bagsim.models.dynamics import run_forward, spectral_radius
from bagsim.schema import check_seed

Seed = int | np.random.SeedSequence

WEIBULL_MEAN, WEIBULL_DEVIATION = math.sqrt(math.pi) / 2, math.sqrt(1 - math.pi / 4)  # shape 2
FORGOTTEN = 1e-4  # what the burn-in leaves of the start, in the slowest mode
LONGEST_BURN_IN = 1_000_000
MOST_VALUES = 250_000_000  # of one sample: 2 GB


@dataclass(frozen=True, eq=False)
class Model:
    """X^j(t) = Σ coefficient · f(X^cause(t − lag)) + noise^j(t). See `random_model`.

    Attributes
    ----------
    links
        A record array with fields cause, effect, lag, coefficient and nonlinear, own lags
        included, sorted by the causal order of the effects.
    noise
        Each variable's noise deviation.
    weibull
        Which variables have Weibull noise; the others have Gaussian.
    observed
        The variables that are seen, rising. `simulate` and `graph` number them from 0.
    """

    links: np.ndarray
    noise: np.ndarray
    weibull: np.ndarray
    observed: np.ndarray

    @cached_property
    def spectral_radius(self) -> float:
        """The factor by which the slowest mode decays in a step."""
        return spectral_radius(self.links, len(self.noise))

    def simulate(self, length: int, seed: Seed = 0) -> np.ndarray:
        """A sample of the observed variables, with dims (time, variable).

        With one seed, a shorter sample is the beginning of a longer one.
        """
        _check_count("length", length, 1)
        check_model_seed(seed)
        if length * len(self.noise) > MOST_VALUES:
            raise InputError(
                f"length = {length:,} with {len(self.noise)} variables is more than "
                f"{MOST_VALUES:,} values. Lower length."
            )
        burn_in = self._burn_in()
        return np.ascontiguousarray(run(self, burn_in + length, seed)[burn_in:, self.observed])

    def graph(self, tau_max: int) -> np.ndarray:
        """The true graph up to `tau_max`, in tigramite's strings with dims (cause, effect, lag).

        It is the DAG, or the PAG if some variables are hidden.
        """
        _check_count("tau_max", tau_max, 0)
        return to_strings(true_graph(self, tau_max)[:, :, : tau_max + 1])

    def _burn_in(self) -> int:
        steps = math.log(FORGOTTEN) / math.log(max(self.spectral_radius, 0.5))
        # Lagged chains pass the start along for a while even where no mode holds on to it.
        return min(math.ceil(steps), LONGEST_BURN_IN) + int(self.links["lag"].sum())


def check_model_seed(seed: Seed) -> None:
    if not isinstance(seed, np.random.SeedSequence):
        check_seed(seed)


def _check_count(key: str, value: object, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(
            f"{key} = {value!r} will not do: it should be a whole number from {least} up."
        )


def run(model: Model, steps: int, seed: Seed) -> np.ndarray:
    """All variables, hidden ones too, starting from zero."""
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((steps, len(model.noise)))
    if model.weibull.any():
        from scipy.special import log_ndtr

        # Inverse transform of the same normals, so that each step uses a fixed share of the stream.
        weibull = np.sqrt(-log_ndtr(-series[:, model.weibull]))
        series[:, model.weibull] = (weibull - WEIBULL_MEAN) / WEIBULL_DEVIATION
    series *= model.noise
    run_forward(model.links, series)
    return series


def true_graph(model: Model, tau_max: int, max_lag: int = 0) -> np.ndarray:
    """The coded truth, with lags up to the largest of `tau_max`, `max_lag` and the model's own.

    Beyond `tau_max` it holds the direct links among observed variables, which no method can find.
    """
    links, variables = model.links, len(model.noise)
    depth = max(tau_max, max_lag, links["lag"].max(initial=0))
    graph = np.zeros((variables, variables, depth + 1), np.uint8)
    graph[links["cause"], links["effect"], links["lag"]] = FORWARD
    graph[..., 0][graph[..., 0].T == FORWARD] = BACKWARD
    graph = graph[np.ix_(model.observed, model.observed)]
    if len(model.observed) < variables:
        from bagsim.models.pag import true_pag

        graph[..., : tau_max + 1] = true_pag(links, variables, model.observed, tau_max)
    return graph
