"""One structural causal model."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bagsim.edges import BACKWARD, FORWARD
from bagsim.errors import BagsimWarning, InputError
from bagsim.graph import to_strings
from bagsim.models.dynamics import run_forward, spectral_radius
from bagsim.models.family import Tails
from bagsim.models.fields import checked_links, checked_noise, checked_observed, checked_weibull
from bagsim.schema import check_seed

Seed = int | np.random.SeedSequence

WEIBULL_MEAN, WEIBULL_DEVIATION = math.sqrt(math.pi) / 2, math.sqrt(1 - math.pi / 4)  # shape 2
FORGOTTEN = 1e-4  # what the burn-in leaves of the start, in the slowest mode
STATIONARY_BELOW = 1 - 1e-9  # a spectral radius
LONGEST_BURN_IN = 1_000_000
MOST_VALUES = 250_000_000  # of one sample: 2 GB


@dataclass(frozen=True, eq=False)
class Model:
    """X^j(t) = Σ coefficient · f(X^cause(t − lag)) + noise^j(t). See `random_model`.

    Attributes
    ----------
    links
        Rows of (cause, effect, lag, coefficient) in any order, own lags included, each with an
        optional fifth entry that makes it nonlinear. Lags count back from 0 up, and lag-0 links
        form no cycle. They are kept as a record array, in the causal order of the effects.
    noise
        Each variable's noise deviation.
    weibull
        For each variable, whether its noise is Weibull; otherwise it is Gaussian.
    observed
        The variables that are seen, by number or as booleans. `simulate` and `graph` number them
        from 0.

    Examples
    --------
    >>> model = Model([(0, 1, 0, 0.5), (0, 0, 1, 0.9)], [1.0, 1.0], [False, False], [0, 1])
    >>> model.graph(1)[0].tolist()
    [['', '-->'], ['-->', '']]
    """

    links: np.ndarray
    noise: np.ndarray
    weibull: np.ndarray
    observed: np.ndarray

    def __post_init__(self) -> None:
        noise = checked_noise(self.noise)
        vars(self).update(  # past the guard of a frozen dataclass
            links=checked_links(self.links, len(noise)),
            noise=noise,
            weibull=checked_weibull(self.weibull, len(noise)),
            observed=checked_observed(self.observed, len(noise)),
        )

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
        if self.spectral_radius >= STATIONARY_BELOW:
            warnings.warn(
                f"The model is not stationary: its slowest mode is multiplied by "
                f"{self.spectral_radius:.4g} a step. Lower its coefficients until spectral_radius "
                "is below 1.",
                BagsimWarning,
                stacklevel=2,
            )
        return observe(self, length, seed)

    def graph(self, tau_max: int) -> np.ndarray:
        """The true graph up to `tau_max`, in tigramite's strings with dims (cause, effect, lag).

        It is the DAG, or the PAG if some variables are hidden.
        """
        _check_count("tau_max", tau_max, 0)
        return to_strings(true_graph(self, tau_max)[:, :, : tau_max + 1])


def check_model_seed(seed: Seed) -> None:
    if not isinstance(seed, np.random.SeedSequence):
        check_seed(seed)


def _check_count(key: str, value: object, least: int) -> None:
    if not isinstance(value, int | np.integer) or value < least:
        raise InputError(
            f"{key} = {value!r} will not do: it should be a whole number from {least} up."
        )


def observe(model: Model, length: int, seed: Seed, tails: Tails | None = None) -> np.ndarray:
    """The observed variables, once the model has forgotten its start."""
    if length * len(model.noise) > MOST_VALUES:
        raise InputError(
            f"length = {length:,} with {len(model.noise)} variables is more than "
            f"{MOST_VALUES:,} values. Lower length."
        )
    burn_in = _burn_in(model)
    return np.ascontiguousarray(run(model, burn_in + length, seed, tails)[burn_in:, model.observed])


def _burn_in(model: Model) -> int:
    radius = max(model.spectral_radius, 0.5)
    steps = math.log(FORGOTTEN) / math.log(radius) if radius < 1 else 0  # it never forgets
    # Lagged chains pass the start along for a while even where no mode holds on to it.
    return min(math.ceil(steps), LONGEST_BURN_IN) + int(model.links["lag"].sum())


def run(model: Model, steps: int, seed: Seed, tails: Tails | None = None) -> np.ndarray:
    """All variables, hidden ones too, starting from zero."""
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((steps, len(model.noise)))
    if model.weibull.any():
        from scipy.special import log_ndtr

        # Inverse transform of the same normals, so that each step uses a fixed share of the stream.
        weibull = np.sqrt(-log_ndtr(-series[:, model.weibull]))
        series[:, model.weibull] = (weibull - WEIBULL_MEAN) / WEIBULL_DEVIATION
    series *= model.noise * tails(series.shape) if tails else model.noise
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
