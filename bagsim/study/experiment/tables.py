"""The tables of an experiment file, and their keys."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from bagsim.analysis.resampling import BOOTSTRAP_SHARE
from bagsim.analysis.spec import AUTO, Spec
from bagsim.discovery.declaration import Declaration
from bagsim.errors import InputError, unknown_name
from bagsim.models import FAMILIES
from bagsim.models.distortions import Distortions
from bagsim.options import Option, changed_options, options_of
from bagsim.plugins import late
from bagsim.schema import Schema, checked_options, distinct
from bagsim.study.experiment.source import SampleSource

# [discovery] and [bagging] hold the options of `Spec`. Every store writes out these keys, with
# their defaults, and numbers its settings in this order. Any other key stands only where it is set.
# This list is fixed: a new option does not belong in it.
FORMAT_1_KEYS = {
    "discovery": ("method", "test", "tau_max", "alpha", "engine", "test_options", "max_tests"),
    "bagging": ("resampling", "block_length", "subsample", "replicas", "aggregation"),
}
_FORMAT_2_DISTORTIONS = {
    *("measurement_noise", "missing", "gaps", "gap_length", "stride", "averaging", "heavy_tails"),
    *("trend", "season", "period"),
}
_NONE_IS_STORED_AS = {"test_options": {}, "subsample": BOOTSTRAP_SHARE}


class Analyses(NamedTuple):
    """What [discovery] and [bagging] ask for. The base method alone is always run too."""

    spec: Spec  # with the largest B and the first rule
    replicas: tuple[int, ...]  # each B, rising, without 0
    aggregations: tuple[str, ...]

    @classmethod
    def of(cls, tables: Mapping[str, Mapping[str, Any]], seed: int) -> "Analyses":
        """Check the two tables, in which `alpha`, `replicas` and `aggregation` may be lists."""
        discovery, bagging = (
            {k: v for k, v in tables[name].items() if v != _NONE_IS_STORED_AS.get(k, ...)}
            for name in FORMAT_1_KEYS
        )
        if bagging.get("replicas") in ([], ()):
            bagging["replicas"] = 0
        lists = {}
        for key in ("replicas", "aggregation"):
            values = distinct(f"bagging.{key}", bagging.pop(key, options_of(Spec)[key].default))
            lists[key] = tuple(_checked("bagging", {key: one}).get(key, one) for one in values)
        options = _checked("discovery", discovery) | _checked("bagging", bagging)
        if "alpha" not in discovery:
            raise InputError("The key discovery.alpha is missing. Add it.")
        options["alpha"] = checked_alphas(discovery["alpha"])
        replicas, rules = tuple(sorted(set(lists["replicas"]) - {0})), lists["aggregation"]
        spec = Spec(**options, replicas=max(replicas, default=0), aggregation=rules[0], seed=seed)
        return cls(spec, replicas, rules)

    def tables(self) -> dict[str, dict[str, Any]]:
        """Return the two tables as a store keeps them."""
        values = vars(self.spec) | {"replicas": self.replicas, "aggregation": self.aggregations}
        values |= {key: value for key, value in _NONE_IS_STORED_AS.items() if not values[key]}
        changed = changed_options(self.spec)
        return {
            name: {key: values[key] for key in _options_in(name) if key in {*always, *changed}}
            for name, always in FORMAT_1_KEYS.items()
        }


def checked_alphas(given: Any) -> tuple[float, ...] | str:
    """Return the value of `discovery.alpha` as rising numbers, or as "auto"."""
    alpha = checked_options({"alpha": options_of(Spec)["alpha"]}, {"alpha": given}, "discovery.")
    given = alpha.get("alpha", given)
    return AUTO if given == AUTO else tuple(sorted(distinct("discovery.alpha", given)))


def needs_format_3(spec: Spec) -> bool:
    """Return whether a store needs keys or arrays for this spec that formats 1 and 2 lack."""
    known = {"seed", *(key for keys in FORMAT_1_KEYS.values() for key in keys)}
    is_declared = spec.declaration != Declaration()
    return spec.needs_twins or is_declared or not changed_options(spec).keys() <= known


def has_format_3_source(tables: Mapping[str, Any]) -> bool:
    """Return whether [model] or [distortions], also of a case, has a key that format 2 lacks."""
    return any(
        "family" in part.get("model", ()) or {*part.get("distortions", ())} - _FORMAT_2_DISTORTIONS
        for part in (tables, *tables.get("cases", {}).values())
    )


def _options_in(table: str) -> dict[str, Option]:
    declared = {key: option for key, option in options_of(Spec).items() if option.table == table}
    return {key: declared[key] for key in (*FORMAT_1_KEYS[table], *declared)}


def _checked(table: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return checked_options(_options_in(table), values, f"{table}.")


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


def _check_calibration(spec: Spec, source: SampleSource) -> None:
    if not spec.replicas:
        raise InputError("A calibration needs bagging.replicas of at least 1.")
    if source.needs_pairs or spec.needs_twins or spec.declaration.lagless:
        raise InputError(
            "A calibration compares edges lag by lag at a fixed α, so it cannot have "
            "distortions.stride, distortions.averaging, discovery.probability, alpha = 'auto' or "
            'a model.family or method without lags. Remove it, or use kind = "benchmark".'
        )


class Kind(NamedTuple):
    """A kind of experiment. Each figure's record says which kinds it is for."""

    name: str
    # (experiment, a reader of blocks, rules) -> the scores of each setting
    summaries: Callable[..., Any]
    scores_graphs: bool  # whether its main result compares graphs with the true ones
    # Its own table in the file, under its name, if it analyses several samples of each model.
    samples: type[CalibrationTable] | None = None
    check: Callable[[Spec, SampleSource], None] = lambda spec, source: None  # raises InputError


BENCHMARK = Kind("benchmark", late("study.summary.benchmark:benchmark_summaries"), True)
CALIBRATION = Kind(
    "calibration",
    late("study.summary.calibration:calibration_summaries"),
    scores_graphs=False,
    samples=CalibrationTable,
    check=_check_calibration,
)
KINDS = {kind.name: kind for kind in (BENCHMARK, CALIBRATION)}


class DataTable(Schema):
    index: str = Field(min_length=1)


class TopLevel(Schema):
    kind: str = BENCHMARK.name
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
    def _tables_go_together(self) -> Self:
        if self.kind not in KINDS:
            raise unknown_name("kind", self.kind, KINDS)
        if self.calibration and not KINDS[self.kind].samples:
            raise ValueError('The table [calibration] needs kind = "calibration"')
        if self.data is None:
            if self.models is None:
                raise ValueError("The key models is missing. Add it")
            return self
        cases = (self.cases or {}).values()
        for name in ("models", "model", "distortions"):
            if getattr(self, name) or any(name in case for case in cases):
                raise ValueError(f"[data] takes the place of {name}. Remove one of the two")
        if KINDS[self.kind].samples:
            raise ValueError("A calibration needs fresh samples of a model, and [data] has none")
        return self


def keys_by_table() -> dict[str, tuple[str, ...]]:
    families = [key for family in reversed(FAMILIES) for key in family.model_fields]
    return {
        "model": tuple(dict.fromkeys(["variables", "length", *families])),
        "distortions": tuple(Distortions.model_fields),
        **{name: tuple(_options_in(name)) for name in FORMAT_1_KEYS},
        "calibration": tuple(CalibrationTable.model_fields),
        "data": tuple(DataTable.model_fields),
    }


def check_placement(tables: Mapping[str, Any]) -> None:
    """Raise InputError if a known key stands in the wrong table, and say where it belongs."""
    known = keys_by_table()
    homes = {key: name for name, keys in known.items() for key in keys}
    homes |= dict.fromkeys(("kind", "seed", "models"), "")
    for name, table in [("", tables), *((name, tables.get(name)) for name in known)]:
        for key in table if isinstance(table, Mapping) else ():
            if (home := homes.get(key, name)) != name and key not in known.get(name, ()):
                right = f"in [{home}], as {home}.{key}" if home else "above the first table"
                raise InputError(f"The key {key} is in the wrong place. It belongs {right}.")
