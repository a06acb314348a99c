"""An experiment: its checked tables, and the settings that its sweeps stand for."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from bagsim.errors import InputError
from bagsim.study.experiment import grid
from bagsim.study.experiment.building import dims_of, settings_of, tried_sizes, with_sizes
from bagsim.study.experiment.grid import Place, Tables
from bagsim.study.experiment.setting import Setting
from bagsim.study.experiment.simulated import Simulated
from bagsim.study.experiment.suite import DataSet, survey_index
from bagsim.study.experiment.tables import (
    Analyses,
    CalibrationTable,
    DataTable,
    TopLevel,
    check_placement,
)

__all__ = ["Experiment", "Setting"]


@dataclass(frozen=True)
class Experiment:
    kind: str
    seed: int
    sweeps: dict[str, tuple[Any, ...]]  # by the key's own name
    settings: tuple[Setting, ...]  # the grid of `sweeps`, in C order
    data_sets: tuple[DataSet, ...]  # the rows of [data]'s index
    _tables: Tables
    reference_samples: int  # both are 1 in a benchmark
    bagged_samples: int

    @cached_property
    def models(self) -> int:
        """Those of each setting. Of outside data, the data sets of the largest group."""
        return max(setting.source.models for setting in self.settings)

    @property
    def alphas(self) -> tuple[Any, ...]:
        """The labels along the dim `alpha`: rising numbers, or just "auto"."""
        spec = self.settings[0].spec
        return (spec.alpha,) if spec.chooses_alpha else spec.alphas

    @property
    def replicas(self) -> tuple[int, ...]:
        """Each B, rising, without the base method's 0."""
        return self.settings[0].replicas

    @property
    def aggregations(self) -> tuple[str, ...]:
        return self.settings[0].aggregations

    @classmethod
    def surveyed(cls, tables: Mapping[str, Any]) -> "Experiment":
        """From a file's tables. It reads the data that they list, and tries their generator."""
        top, swept = _checked({**tables, "survey": {}})
        if top.data is None:
            survey: dict[str, Any] = {"sizes": tried_sizes(list(settings_of(top, swept, ())))}
            return cls.of({**tables, "survey": survey})
        index = Path(DataTable.checked(top.data, "data").index).absolute()
        survey = {"data_sets": [one.model_dump() for one in survey_index(index)]}
        return cls.of({**tables, "data": {"index": str(index)}, "survey": survey})

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Experiment":
        """From what `tables` gave. It imports and reads nothing that they name."""
        top, swept = _checked(tables)
        rows = top.survey["data_sets"] if top.data is not None else ()
        data_sets = tuple(DataSet.checked(row) for row in rows)
        unsized = list(settings_of(top, swept, data_sets))
        settings = tuple(with_sizes(unsized, top.survey.get("sizes", {})))
        written = _written_out(top, swept, settings[0])
        samples = written.get("calibration", {}).values() or (1, 1)
        dims = dims_of(top, swept, data_sets)
        return cls(top.kind, top.seed, dims, settings, data_sets, written, *samples)

    def tables(self) -> Tables:
        """The experiment as a file would give it, with defaults written out, and its survey."""
        return copy.deepcopy(self._tables)

    def as_toml(self) -> str:
        """The text of a file that gives this experiment."""
        return tomli_w.dumps(_writable(self._tables | {"survey": {}}))

    def dotted(self) -> dict[str, Any]:
        """The file's values by the keys that `--set` takes, such as model.length."""
        values: dict[str, Any] = {}
        tables: Tables = self.tables() | {"survey": {}}
        for name, value in tables.items():
            if isinstance(value, dict):
                values |= {f"{name}.{key}": inner for key, inner in value.items()}
            else:
                values[name] = value
        return values


def _checked(tables: Mapping[str, Any]) -> tuple[TopLevel, dict[Place, tuple[Any, ...]]]:
    check_placement(tables)
    top = TopLevel.checked(tables)
    if top.calibration and top.kind != "calibration":
        raise InputError('The table [calibration] needs kind = "calibration".')
    CalibrationTable.checked(top.calibration, "calibration")
    swept = grid.swept_keys(top)
    grid.check_cases(top, swept)
    return top, swept


def _written_out(top: TopLevel, swept: dict[Place, tuple[Any, ...]], first: Setting) -> Tables:
    """The tables in one spelling. Those that format 1 lacks are left out unless they are used."""
    varied = Analyses(first.spec, first.replicas, first.aggregations).tables()
    if isinstance(source := first.source, Simulated):
        distortions = source.distortions.model_dump(exclude_defaults=True)
        varied = {"model": source.family.model_dump(), "distortions": distortions} | varied
    if top.cases:  # the first setting has its case's values, so only the shared keys can serve
        shared: dict[Place, Any] = {(name, key): varied[name][key] for name, key in grid.SHARED}
        varied = grid.tables_at(top, shared)
    tables = {name: {k: v for k, v in of.items() if v is not None} for name, of in varied.items()}
    for (*parents, key), values in swept.items():
        (tables[parents[0]][parents[1]] if parents[1:] else tables[parents[0]])[key] = list(values)
    if top.kind == "calibration":
        tables["calibration"] = CalibrationTable.checked(top.calibration).model_dump()
    survey = {key: value for key, value in top.survey.items() if value}
    optional = {"models": top.models, "data": top.data} | tables | {"cases": top.cases}
    used = {name: value for name, value in (optional | {"survey": survey}).items() if value}
    return grid.as_json("The experiment", {"kind": top.kind, "seed": top.seed} | used)


def _writable(value: Any) -> Any:
    """TOML has no None, which a sweep or an option that is given from Python may hold."""
    if isinstance(value, dict):
        empty = [key for key in ("survey", "options", "test_options") if value.get(key) == {}]
        return {key: _writable(inner) for key, inner in value.items() if key not in empty}
    if isinstance(value, list):
        return [_writable(inner) for inner in value]
    return "None" if value is None else value
