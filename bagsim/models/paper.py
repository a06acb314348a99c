"""The paper's random models, as a family."""

from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from pydantic import model_validator

from bagsim.idle import Idle
from bagsim.models.draw import ModelSpec, draw_model
from bagsim.models.dynamics import LINK
from bagsim.models.family import Detail, Family, Seeds, Size, Tails
from bagsim.models.model import Model, observe, true_graph


class PaperModels(Family, ModelSpec):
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
        model, seed = self.drawn(seeds), seeds.of_sample(sample)
        return observe(model, steps, seed, tails) if tails else model.simulate(steps, seed)

    def truth(self, seeds: Seeds, steps: int, tau_max: int) -> dict[str, np.ndarray]:
        model, room = self.drawn(seeds), self.details()["links"]
        links = np.full((room.rows, len(room.fields)), np.nan)  # an own lag of 0 leaves a row free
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
            "links": Detail("link", self.variables + self.link_count, LINK.names or ()),
            "variables": Detail("variable", self.variables, ("noise", "weibull", "observed")),
        }

    def truth_key(self, steps: int) -> object:
        return self.spec

    def described(self) -> dict[str, Any]:
        usual = {key: getattr(self, key) for key in ("variables", "length", "autocorrelation")}
        unusual = {"cross_links", "nonlinear", "weibull", "observed"}
        return usual | self.model_dump(include=unusual, exclude_defaults=True)

    def effective(self) -> dict[str, Any]:
        tossed = self.link_count == 1 and 0 < self.contemporaneous < 1
        counts = {"seen": self.observed_count, "lagged": -1 if tossed else self.lagged_count}
        shares = {"observed", "contemporaneous", "cross_links"}
        chosen = self.model_dump(exclude_defaults=True, exclude=shares)
        return chosen | counts | {"links": self.link_count}

    def idle(self) -> Idle:
        return self.idle_options()


@lru_cache(maxsize=64)
def _drawn(spec: ModelSpec, seeds: Seeds) -> Model:
    return draw_model(spec, seeds.of_model())
