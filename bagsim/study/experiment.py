"""An experiment: its keys, their checks, and the settings that its sweeps stand for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bagsim.bagging.aggregation import check_rule
from bagsim.bagging.draws import Resampling
from bagsim.discovery.batch import Method
from bagsim.errors import InputError
from bagsim.models import ModelSpec
from bagsim.schema import Alpha, Schema, distinct

FEWEST_WINDOWS = 10

# The keys that a list sweeps, by table. Lists under `alpha`, `replicas` and `aggregation` are
# not sweeps: their values share their work, and each is a dim of every summary.
SWEEPABLE = {
    "model": ("variables", "length", *list(ModelSpec.model_fields)[1:]),
    "discovery": ("method", "test", "tau_max", "engine"),
    "bagging": tuple(Resampling.model_fields),
}


class ModelTable(ModelSpec):
    length: int = Field(200, ge=1)

    @cached_property
    def spec(self) -> ModelSpec:
        return ModelSpec(**self.model_dump(exclude={"length"}))


class DiscoveryTable(Schema):
    method: str = "pcmciplus"
    test: str = "parcorr"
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
    aggregation: tuple[str, ...] = Field(("majority",), min_length=1)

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


class TopLevel(Schema):
    kind: Literal["benchmark", "calibration"] = "benchmark"
    seed: int = Field(0, ge=0)
    models: int = Field(ge=1)
    model: dict[str, Any]
    discovery: dict[str, Any]
    bagging: dict[str, Any] = Field(default_factory=dict)
    calibration: dict[str, Any] = Field(default_factory=dict)


_TABLES: dict[str, type[Schema]] = {
    "model": ModelTable,
    "discovery": DiscoveryTable,
    "bagging": BaggingTable,
    "calibration": CalibrationTable,
}


@dataclass(frozen=True)
class Setting:
    """One point of the grid that the sweeps span."""

    index: int
    swept: dict[str, Any]
    model: ModelTable
    discovery: DiscoveryTable
    bagging: BaggingTable

    @cached_property
    def method(self) -> Method:
        table = self.discovery
        return Method(table.method, table.test, table.engine, table.test_options, table.max_tests)

    @property
    def graph_shape(self) -> tuple[int, int, int]:
        return self.model.observed_count, self.model.observed_count, self.discovery.tau_max + 1

    @property
    def windows(self) -> int:
        return self.model.length - 2 * self.discovery.tau_max


@dataclass(frozen=True)
class Experiment:
    """A checked experiment. Reading one imports nothing that it names."""

    kind: str
    seed: int
    models: int
    sweeps: dict[str, tuple[Any, ...]]  # by the key's own name
    settings: tuple[Setting, ...]  # the grid of `sweeps`, in C order
    reference_samples: int  # both are 1 in a benchmark
    bagged_samples: int

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.settings[0].discovery.alpha

    @property
    def replicas(self) -> tuple[int, ...]:
        """Each B, rising, without the base method's 0."""
        return self.settings[0].bagging.replicas

    @property
    def aggregations(self) -> tuple[str, ...]:
        return self.settings[0].bagging.aggregation

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Experiment":
        _check_homes(tables)
        top = TopLevel.checked(tables)
        samples = (1, 1)
        if top.kind == "calibration":
            table = CalibrationTable.checked(top.calibration, "calibration")
            samples = (table.reference_samples, table.bagged_samples)
        elif top.calibration:
            raise InputError('The table [calibration] needs kind = "calibration".')
        sweeps = dict(_sweeps(top))
        settings = tuple(
            _setting(top, index, dict(zip(sweeps, values, strict=True)))
            for index, values in enumerate(product(*sweeps.values()))
        )
        if top.kind == "calibration" and not settings[0].bagging.replicas:
            raise InputError("A calibration needs bagging.replicas of at least 1.")
        return cls(top.kind, top.seed, top.models, sweeps, settings, *samples)

    def tables(self) -> dict[str, Any]:
        """The experiment as a file would give it, with every default written out."""
        tables: dict[str, Any] = {"kind": self.kind, "seed": self.seed, "models": self.models}
        for name in SWEEPABLE:
            values = getattr(self.settings[0], name).model_dump(mode="json")
            swept = {key: list(self.sweeps[key]) for key in values if key in self.sweeps}
            tables[name] = {k: v for k, v in (values | swept).items() if v is not None}
        if self.kind == "calibration":
            tables["calibration"] = {
                "reference_samples": self.reference_samples,
                "bagged_samples": self.bagged_samples,
            }
        return tables

    def dotted(self) -> dict[str, Any]:
        """The same values by the keys that `--set` takes, such as model.length."""
        values: dict[str, Any] = {}
        for name, value in self.tables().items():
            if isinstance(value, dict):
                values |= {f"{name}.{key}": inner for key, inner in value.items()}
            else:
                values[name] = value
        return values


def _check_homes(tables: Mapping[str, Any]) -> None:
    """A known key in the wrong table is a slip that no spelling suggestion would catch."""
    homes = {key: name for name, table in _TABLES.items() for key in table.model_fields}
    homes |= dict.fromkeys(("kind", "seed", "models"), "")
    for name, table in [("", tables), *((name, tables.get(name)) for name in _TABLES)]:
        for key in table if isinstance(table, Mapping) else ():
            if (home := homes.get(key, name)) != name:
                right = f"in [{home}], as {home}.{key}" if home else "above the first table"
                raise InputError(f"The key {key} is in the wrong place. It belongs {right}.")


def _sweeps(top: TopLevel) -> Iterator[tuple[str, tuple[Any, ...]]]:
    for table, keys in SWEEPABLE.items():
        for key in keys:
            values = getattr(top, table).get(key)
            if isinstance(values, list | tuple):
                if not values:
                    raise InputError(f"{table}.{key} is an empty list. Give it a value.")
                yield key, distinct(f"{table}.{key}", values)


def _setting(top: TopLevel, index: int, swept: dict[str, Any]) -> Setting:
    def table(name: str) -> dict[str, Any]:
        return {key: swept.get(key, value) for key, value in getattr(top, name).items()}

    setting = Setting(
        index,
        swept,
        ModelTable.checked(table("model"), "model"),
        DiscoveryTable.checked(table("discovery"), "discovery"),
        BaggingTable.checked(table("bagging"), "bagging"),
    )
    for rule in setting.bagging.aggregation:
        check_rule(rule)
    if setting.model.observed_count < 2:
        raise InputError(
            f"model.observed = {setting.model.observed} leaves one of {setting.model.variables} "
            "variables. Raise it until at least two are seen."
        )
    if setting.windows < FEWEST_WINDOWS:
        tau_max = setting.discovery.tau_max
        raise InputError(
            f"model.length = {setting.model.length} is too short for discovery.tau_max = {tau_max}."
            f" Raise length to at least {2 * tau_max + FEWEST_WINDOWS}, or lower tau_max."
        )
    setting.bagging.check_fits(setting.windows)
    return setting
