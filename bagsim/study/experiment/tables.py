"""The tables of an experiment file, and their keys."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bagsim.analysis.draws import Resampling
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.discovery.independence import DEFAULT_TEST
from bagsim.discovery.methods import DEFAULT_METHOD
from bagsim.errors import InputError
from bagsim.models import FAMILIES
from bagsim.models.distortions import Distortions
from bagsim.schema import Alpha, Schema, distinct


class DiscoveryTable(Schema):
    method: str = DEFAULT_METHOD
    test: str = DEFAULT_TEST
    tau_max: int = Field(ge=0)
    alpha: tuple[Alpha, ...] = Field(min_length=1)
    engine: Literal["auto", "native", "tigramite"] = "auto"
    test_options: dict[str, Any] = Field(default_factory=dict)
    max_tests: int | None = Field(None, ge=1, le=10**18)

    @field_validator("alpha", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> tuple[Any, ...]:
        return distinct("discovery.alpha", value)

    @field_validator("alpha")
    @classmethod
    def _rising(cls, alphas: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(alphas))


class BaggingTable(Resampling):
    replicas: tuple[Annotated[int, Field(ge=0, le=10**9)], ...] = (100,)
    aggregation: tuple[str, ...] = Field((DEFAULT_RULE,), min_length=1)

    @field_validator("replicas", "aggregation", mode="before")
    @classmethod
    def _listed(cls, value: Any, info: Any) -> tuple[Any, ...]:
        return distinct(f"bagging.{info.field_name}", value)

    @field_validator("replicas")
    @classmethod
    def _rising(cls, replicas: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(replicas) - {0}))  # 0, the base method, is always run


class CalibrationTable(Schema):
    reference_samples: int = Field(100, ge=2)
    bagged_samples: int = Field(100, ge=1)

    @model_validator(mode="after")
    def _bagged_among_reference(self) -> Self:
        if self.bagged_samples > self.reference_samples:
            raise ValueError(
                f"calibration.bagged_samples = {self.bagged_samples} is more than "
                f"reference_samples = {self.reference_samples}, of which they are the first"
            )
        return self


class DataTable(Schema):
    index: str = Field(min_length=1)


class TopLevel(Schema):
    kind: Literal["benchmark", "calibration"] = "benchmark"
    seed: int = Field(0, ge=0)
    models: int | None = Field(None, ge=1)
    model: dict[str, Any] = Field(default_factory=dict)
    data: dict[str, Any] | None = None
    distortions: dict[str, Any] = Field(default_factory=dict)
    discovery: dict[str, Any] = Field(default_factory=dict)
    bagging: dict[str, Any] = Field(default_factory=dict)
    calibration: dict[str, Any] = Field(default_factory=dict)
    cases: dict[str, dict[str, Any]] | None = None
    # What was found by reading the data or trying the generator. bagsim writes it, for stores.
    survey: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.data is None:
            if self.models is None:
                raise ValueError("The key models is missing. Add it")
            return self
        cases = (self.cases or {}).values()
        for name in ("models", "model", "distortions"):
            if getattr(self, name) or any(name in case for case in cases):
                raise ValueError(f"[data] takes the place of {name}. Remove one of the two")
        if self.kind == "calibration":
            raise ValueError("A calibration needs fresh samples of a model, and [data] has none")
        return self


def keys_by_table() -> dict[str, tuple[str, ...]]:
    families = [key for family in reversed(FAMILIES) for key in family.model_fields]
    return {
        "model": tuple(dict.fromkeys(["variables", "length", *families])),
        "distortions": tuple(Distortions.model_fields),
        "discovery": tuple(DiscoveryTable.model_fields),
        "bagging": tuple(BaggingTable.model_fields),
        "calibration": tuple(CalibrationTable.model_fields),
        "data": tuple(DataTable.model_fields),
    }


def check_homes(tables: Mapping[str, Any]) -> None:
    """A known key in the wrong table is a slip that no spelling suggestion would catch."""
    known = keys_by_table()
    homes = {key: name for name, keys in known.items() for key in keys}
    homes |= dict.fromkeys(("kind", "seed", "models"), "")
    for name, table in [("", tables), *((name, tables.get(name)) for name in known)]:
        for key in table if isinstance(table, Mapping) else ():
            if (home := homes.get(key, name)) != name:
                right = f"in [{home}], as {home}.{key}" if home else "above the first table"
                raise InputError(f"The key {key} is in the wrong place. It belongs {right}.")
