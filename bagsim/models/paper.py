"""The paper's random stationary models: their distribution, how one is drawn, and their family."""

import math
import warnings
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, Literal, Never, Self

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from pydantic import Field, model_validator

from bagsim.errors import BagsimWarning, InputError
from bagsim.models.dynamics import LINK
from bagsim.models.family import Detail, Drivers, Family, Seeds, Size, Tails
from bagsim.models.model import (
    LINK_FIELDS,
    STATIONARY_BELOW,
    Model,
    Seed,
    check_model_seed,
    simulate_all,
    simulate_observed,
    true_graph,
)
from bagsim.options import unused_warnings
from bagsim.schema import Schema

ATTEMPTS = 20_000
TRIAL_STEPS = 10_000
HIGHEST_CORRELATION = 0.999


class ModelSpec(Schema):
    """The distribution that models are drawn from."""

    variables: int = Field(ge=2, le=1000)
    autocorrelation: float = Field(0.95, ge=0, le=1)
    max_lag: int = Field(5, ge=1, le=1000)
    cross_links: int | None = Field(None, ge=0)
    contemporaneous: float = Field(0.3, ge=0, le=1)
    nonlinear: float = Field(0.0, ge=0, le=1)
    weibull: float = Field(0.0, ge=0, le=1)
    observed: float = Field(1.0, gt=0, le=1)
    draw: Literal["uniform", "grid"] = "uniform"

    @property
    def link_count(self) -> int:
        if self.cross_links is not None:
            return self.cross_links
        return 1 if self.variables == 2 else 3 * self.variables // 2

    @property
    def lagged_count(self) -> int:
        return math.floor((1 - _as_typed(self.contemporaneous)) * self.link_count)

    @property
    def observed_count(self) -> int:
        return math.ceil(_as_typed(self.observed) * self.variables)

    def unused_options(self) -> dict[str, str]:
        """Return the keys that are set and have no effect, each with the reason."""
        unused, links = {}, self.link_count
        if self.observed_count == self.variables:
            why = f"the number of seen variables is rounded up, to all {self.variables}"
            unused["observed"] = why
        if not links:
            keys = ("contemporaneous", "nonlinear", "max_lag")
            unused |= dict.fromkeys(keys, "there are no cross links")
        elif links == 1 and 0 < self.contemporaneous < 1:
            if self.contemporaneous != 0.5:
                why = "a fair coin places a single cross link, unless it is 0 or 1"
                unused["contemporaneous"] = why
        elif not self.lagged_count:
            unused["max_lag"] = "no cross link is lagged"
        return self.among_changed(unused)

    @model_validator(mode="after")
    def _links_fit(self) -> Self:
        pairs = self.variables * (self.variables - 1)
        if self.link_count > pairs:
            raise ValueError(
                f"cross_links = {self.link_count} is more links than the {pairs} ordered pairs of "
                f"{self.variables} variables. Lower cross_links or raise variables"
            )
        if self.link_count - self.lagged_count > pairs // 2:
            raise ValueError(
                f"{self.link_count - self.lagged_count} contemporaneous links are more than the "
                f"{pairs // 2} pairs of {self.variables} variables. Lower cross_links or "
                "contemporaneous, or raise variables"
            )
        return self


def _as_typed(share: float) -> Fraction:
    """Return a share as an exact fraction: in floating point, (1 - 0.3) * 90 is below 63."""
    return Fraction(share).limit_denominator(10**6)


def random_model(
    *,
    variables: int,
    seed: Seed = 0,
    autocorrelation: float = 0.95,
    max_lag: int = 5,
    cross_links: int | None = None,
    contemporaneous: float = 0.3,
    nonlinear: float = 0.0,
    weibull: float = 0.0,
    observed: float = 1.0,
    draw: str = "uniform",
    **unknown: Never,
) -> Model:
    """Draw a random stationary model, as the paper does.

    Parameters
    ----------
    variables, observed
        N, hidden variables included, and the share of them that is seen, rounded up.
    autocorrelation
        The largest own-lag coefficient.
    cross_links, contemporaneous, max_lag
        The number of links between variables (by default 1.5 N), their share at lag 0, and the
        longest lag of the others.
    nonlinear, weibull
        The chance that a cross link is nonlinear, and that a variable's noise is Weibull.
    draw
        "uniform", or "grid" for coefficients in the paper's steps.

    Examples
    --------
    >>> model = random_model(variables=4, seed=1)
    >>> model.simulate(200, seed=2).shape, model.graph(5).shape
    ((200, 4), (4, 4, 6))
    """
    check_model_seed(seed)
    spec = ModelSpec.checked(dict(
        variables=variables, autocorrelation=autocorrelation, max_lag=max_lag,
        cross_links=cross_links, contemporaneous=contemporaneous, nonlinear=nonlinear,
        weibull=weibull, observed=observed, draw=draw, **unknown,
    ))  # fmt: skip
    for text in unused_warnings(spec.unused_options()):
        warnings.warn(text, BagsimWarning, stacklevel=2)
    return draw_model(spec, seed)


def draw_model(spec: ModelSpec, seed: Seed) -> Model:
    """Draw models until one has a spectral radius below 1 and passes a trial run; return it."""
    rng = np.random.default_rng(seed)
    for _ in range(ATTEMPTS):
        model = _draw_candidate(spec, rng)
        if model.spectral_radius < STATIONARY_BELOW and _passes_trial(model, rng):
            return model
    raise InputError(
        f"No stationary model in {ATTEMPTS:,} draws with variables = {spec.variables}, "
        f"cross_links = {spec.link_count} and autocorrelation = {spec.autocorrelation}. "
        "Lower autocorrelation or cross_links."
    )


def _passes_trial(model: Model, rng: np.random.Generator) -> bool:
    """Whether a run stays finite, with no two variables correlated above the limit."""
    series = simulate_all(model, TRIAL_STEPS, int(rng.integers(2**63)))
    if not np.isfinite(series).all():
        return False
    return np.abs(np.triu(np.corrcoef(series.T), 1)).max() <= HIGHEST_CORRELATION


def _draw_candidate(spec: ModelSpec, rng: np.random.Generator) -> Model:
    """Draw one model, which may not be stationary."""
    variables, count = spec.variables, spec.link_count
    rank = rng.permutation(variables)  # each variable's place in the causal order

    own = np.zeros(variables, LINK)
    own["cause"] = own["effect"] = np.arange(variables)
    own["lag"] = 1
    lowest = max(0.0, spec.autocorrelation - 0.3)
    own["coefficient"] = _draw_between(lowest, spec.autocorrelation, 0.05, variables, spec, rng)

    lagged = spec.lagged_count
    if count == 1 and 0 < spec.contemporaneous < 1:  # one link cannot be split: toss a coin
        lagged = int(rng.integers(2))
    cross = np.zeros(count, LINK)
    cross["cause"], cross["effect"] = _draw_pairs(rank, count - lagged, lagged, rng)
    cross["lag"][count - lagged :] = rng.integers(1, spec.max_lag + 1, lagged)
    cross["coefficient"] = _draw_between(0.1, 0.5, 0.1, count, spec, rng) * rng.choice(
        [-1, 1], count
    )
    cross["nonlinear"] = rng.random(count) < spec.nonlinear

    links = np.concatenate([own[own["coefficient"] != 0], cross], dtype=LINK)
    return Model(
        links=links[np.argsort(rank[links["effect"]], kind="stable")],
        noise=rng.uniform(0.5, 2, variables),
        weibull=rng.random(variables) < spec.weibull,
        observed=np.sort(rng.permutation(variables)[: spec.observed_count]),
    )


def _draw_pairs(
    rank: np.ndarray, contemporaneous: int, lagged: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw distinct ordered pairs, the lag-0 ones first. Returns their causes and effects."""
    instant = rng.choice(np.flatnonzero(rank[:, None] < rank), contemporaneous, replace=False)
    free = rank[:, None] != rank
    free.flat[instant] = False
    delayed = rng.choice(np.flatnonzero(free), lagged, replace=False)
    return np.divmod(np.concatenate([instant, delayed]), len(rank))


def _draw_between(
    low: float, high: float, spacing: float, size: int, spec: ModelSpec, rng: np.random.Generator
) -> np.ndarray:
    """Draw `size` numbers from `low` to `high`: uniform, or on a grid down from `high`."""
    if spec.draw == "uniform":
        return rng.uniform(low, high, size)
    steps = math.floor((high - low) / spacing + 1e-9)
    return np.round(high - spacing * rng.integers(0, steps + 1, size), 12)


class PaperModels(Family, ModelSpec):
    """The family of an experiment whose `[model]` table gives `variables`."""

    key = "variables"
    takes_tails = True

    @model_validator(mode="after")
    def _two_are_seen(self) -> Self:
        if self.observed_count < 2:
            raise ValueError(
                f"model.observed = {self.observed} leaves one of {self.variables} variables. "
                "Raise it until at least two are seen"
            )
        return self

    @cached_property
    def spec(self) -> ModelSpec:
        return ModelSpec(**self.model_dump(exclude={"length"}))

    def identity(self) -> dict[str, Any]:
        # Defaults are left out, so that a key added in a later release changes no model.
        return self.spec.model_dump(exclude_defaults=True) | {"cross_links": self.link_count}

    def drawn(self, seeds: Seeds) -> Model:
        return _drawn(self.spec, seeds)

    def draw_afresh(self, seeds: Seeds) -> None:
        _drawn.cache_clear()
        self.drawn(seeds)

    def sample(self, seeds: Seeds, sample: int, steps: int, tails: Tails | None) -> np.ndarray:
        return simulate_observed(self.drawn(seeds), steps, seeds.of_sample(sample), tails)

    def driven_sample(
        self, seeds: Seeds, sample: int, steps: int, tails: Tails | None, drivers: Drivers
    ) -> np.ndarray:
        """The drivers enter each variable's equation, as its other causes do."""
        return simulate_observed(self.drawn(seeds), steps, seeds.of_sample(sample), tails, drivers)

    def truth(self, seeds: Seeds, steps: int, tau_max: int) -> dict[str, np.ndarray]:
        model, table = self.drawn(seeds), self.details()["links"]
        # an own lag of 0 leaves a row free
        links = np.full((table.rows, len(table.fields)), np.nan)
        links[: len(model.links)] = structured_to_unstructured(model.links, np.float64)
        observed = np.isin(np.arange(self.variables), model.observed)
        return {
            "graph": true_graph(model, tau_max, self.max_lag),
            "links": links,
            "variables": np.column_stack([model.noise, model.weibull, observed]),
        }

    def size(self) -> Size:
        return Size(self.observed_count, self.max_lag)

    def details(self) -> dict[str, Detail]:
        return {
            "links": Detail("link", self.variables + self.link_count, LINK_FIELDS),
            "variables": Detail("variable", self.variables, ("noise", "weibull", "observed")),
        }

    def truth_key(self, steps: int) -> object:
        return self.spec

    def described(self) -> dict[str, Any]:
        usual = {key: getattr(self, key) for key in ("variables", "length", "autocorrelation")}
        unusual = {"cross_links", "nonlinear", "weibull", "observed"}
        return usual | self.model_dump(include=unusual, exclude_defaults=True)

    def effective(self) -> dict[str, Any]:
        by_chance = self.link_count == 1 and 0 < self.contemporaneous < 1
        counts = {"seen": self.observed_count, "lagged": -1 if by_chance else self.lagged_count}
        shares = {"observed", "contemporaneous", "cross_links"}
        chosen = self.model_dump(exclude_defaults=True, exclude=shares)
        return chosen | counts | {"links": self.link_count}

    unused_options = ModelSpec.unused_options


@lru_cache(maxsize=64)
def _drawn(spec: ModelSpec, seeds: Seeds) -> Model:
    return draw_model(spec, seeds.of_model())
