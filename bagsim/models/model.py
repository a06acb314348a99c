"""One structural causal model: the checks on its fields, its samples and its true graph."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bagsim.edges import BACKWARD, FORWARD
from bagsim.errors import BagsimWarning, InputError
from bagsim.graph import reachable, to_strings
from bagsim.models.dynamics import LINK, run_forward, spectral_radius
from bagsim.models.family import Drivers, Tails
from bagsim.schema import check_seed

Seed = int | np.random.SeedSequence

WEIBULL_MEAN, WEIBULL_DEVIATION = math.sqrt(math.pi) / 2, math.sqrt(1 - math.pi / 4)  # shape 2
BURN_IN_DECAY = 1e-4  # the factor by which the slowest mode decays during the burn-in
STATIONARY_BELOW = 1 - 1e-9  # a spectral radius
LONGEST_BURN_IN = 1_000_000
LINK_FIELDS = LINK.names or ()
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
        noise = _checked_noise(self.noise)
        vars(self).update(  # past the guard of a frozen dataclass
            links=_checked_links(self.links, len(noise)),
            noise=noise,
            weibull=_checked_weibull(self.weibull, len(noise)),
            observed=_checked_observed(self.observed, len(noise)),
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
        return simulate_observed(self, length, seed)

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


def simulate_observed(
    model: Model,
    length: int,
    seed: Seed,
    tails: Tails | None = None,
    drivers: Drivers | None = None,
) -> np.ndarray:
    """Return the observed variables after a burn-in, with dims (time, variable)."""
    check_sample_size(length, len(model.noise))
    burn_in = _burn_in(model)
    return np.ascontiguousarray(
        simulate_all(model, burn_in + length, seed, tails, drivers)[burn_in:, model.observed]
    )


def check_sample_size(length: int, variables: int) -> None:
    if length * variables > MOST_VALUES:
        raise InputError(
            f"length = {length:,} with {variables} variables is more than "
            f"{MOST_VALUES:,} values. Lower length."
        )


def _burn_in(model: Model) -> int:
    """Return the number of steps after which the initial zeros no longer matter."""
    radius = max(model.spectral_radius, 0.5)
    steps = math.log(BURN_IN_DECAY) / math.log(radius) if radius < 1 else 0  # or it never decays
    # The initial zeros also travel along chains of lagged links, whatever the spectral radius.
    return min(math.ceil(steps), LONGEST_BURN_IN) + int(model.links["lag"].sum())


def simulate_all(
    model: Model, steps: int, seed: Seed, tails: Tails | None = None, drivers: Drivers | None = None
) -> np.ndarray:
    """Return all variables, hidden ones too, from zeros and without burn-in: (time, variable)."""
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((steps, len(model.noise)))
    if model.weibull.any():
        from scipy.special import log_ndtr

        # Inverse transform of the same normals, so that each step uses a fixed share of the stream.
        weibull = np.sqrt(-log_ndtr(-series[:, model.weibull]))
        series[:, model.weibull] = (weibull - WEIBULL_MEAN) / WEIBULL_DEVIATION
    series *= model.noise * tails(series.shape) if tails else model.noise
    if drivers:
        series += drivers(*series.shape)
    run_forward(model.links, series)
    return series


def true_graph(model: Model, tau_max: int, max_lag: int = 0) -> np.ndarray:
    """Return the coded true graph over the observed variables, with dims (cause, effect, lag).

    Its lags reach the largest of `tau_max`, `max_lag` and the model's own. Beyond `tau_max` it
    holds the direct links among observed variables, which no method can find.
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


def _checked_noise(given: Any) -> np.ndarray:
    noise = _numbers("noise", given)
    if noise.ndim != 1 or not noise.size:
        raise InputError("noise should list one deviation for each variable, such as [1.0, 0.5].")
    return noise


def _checked_weibull(given: Any, variables: int) -> np.ndarray:
    flags = _numbers("weibull", given)
    if not flags.ndim or not flags.any():
        flags = np.full(variables, flags.max(initial=0))
    if flags.shape != (variables,) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"weibull should hold True or False for each of {variables} variables.")
    return flags.astype(bool)


def _checked_observed(given: Any, variables: int) -> np.ndarray:
    observed = _numbers("observed", given)
    if np.asarray(given).dtype == bool:
        fits, observed = observed.shape == (variables,), np.flatnonzero(observed)
    else:
        fits, observed = observed.ndim == 1, _variable_indices("observed", observed, variables)
    if not (fits and 0 < observed.size == np.unique(observed).size):
        raise InputError(
            "observed should list the variables that are seen, each once, such as [0, 2]; or hold "
            f"True or False for each of {variables} variables."
        )
    return observed


def _checked_links(given: Any, variables: int) -> np.ndarray:
    """Return the links as `LINK` records in causal order, without those that have no effect."""
    table = _link_table(given)
    links = np.zeros(len(table), LINK)
    for name, column in zip(LINK_FIELDS, table.T, strict=False):
        is_variable = name in ("cause", "effect")
        links[name] = (
            _variable_indices(f"A link's {name}", column, variables) if is_variable else column
        )
    for lag in table[(table[:, 2] < 0) | (table[:, 2] % 1 != 0), 2]:
        raise InputError(
            f"A link has lag {lag:g}. Count whole steps back from 0 up: tigramite's lag -1 is 1."
        )
    return _in_causal_order(_without_zero_links(links), variables)


def _link_table(given: Any) -> np.ndarray:
    """Return the links as an array with rows of four or five numbers."""
    names = getattr(getattr(given, "dtype", None), "names", None)
    if names and set(LINK_FIELDS[:4]) <= set(names):
        given = np.column_stack([given[name] for name in LINK_FIELDS if name in names])
    elif isinstance(given, list | tuple):
        rows = [tuple(row) if np.iterable(row) else () for row in given]
        given = [(*row, False) if len(row) == 4 else row for row in rows]
    table = _numbers("links", given)
    if not len(np.atleast_1d(table)):
        return np.zeros((0, 4))
    if table.ndim != 2 or table.shape[1] not in (4, 5):
        raise InputError(
            "links should list (cause, effect, lag, coefficient), each with an optional fifth "
            "entry that is True for a nonlinear link."
        )
    return table


def _without_zero_links(links: np.ndarray) -> np.ndarray:
    """Drop links whose coefficient is 0, and repeats of a link that cancel out."""
    rows = links.tolist()
    totals: dict[tuple[Any, ...], float] = {}
    for *link, coefficient, nonlinear in rows:
        totals[*link, nonlinear] = totals.get((*link, nonlinear), 0) + coefficient
    return links[[i for i, row in enumerate(rows) if row[3] and totals[*row[:3], row[4]]]]


def _in_causal_order(links: np.ndarray, variables: int) -> np.ndarray:
    """Order links so that those into a variable precede the lag-0 links out of it.

    Links that are already in such an order keep it. Raises InputError for a cycle at lag 0.
    """
    instant, complete_at = np.flatnonzero(links["lag"] == 0), np.full(variables, -1)
    np.maximum.at(complete_at, links["effect"], np.arange(len(links)))
    if (complete_at[links["cause"][instant]] < instant).all():
        return links
    arrows = np.zeros((variables, variables), bool)
    arrows[links["cause"][instant], links["effect"][instant]] = True
    ancestors = reachable(arrows)
    if looped := np.flatnonzero(ancestors.diagonal()).tolist():
        raise InputError(
            f"The lag-0 links form a cycle through the variables {looped}. Give one of its links "
            "a lag of 1 or more, or remove it."
        )
    return links[np.argsort(ancestors.sum(axis=0)[links["effect"]], kind="stable")]


def _numbers(field: str, given: Any) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{field} should hold numbers, in rows of one length.") from None
    if not np.isfinite(numbers).all():
        raise InputError(f"{field} should hold finite numbers.")
    return numbers


def _variable_indices(what: str, numbers: np.ndarray, variables: int) -> np.ndarray:
    """Check that numbers are indices of variables, and return them from 0 up (-1 is the last)."""
    for number in numbers[(numbers % 1 != 0) | (numbers < -variables) | (numbers >= variables)]:
        raise InputError(
            f"{what} names variable {number:g}, but noise gives {variables} variables, from 0 to "
            f"{variables - 1}."
        )
    return numbers.astype(np.int64) % variables
