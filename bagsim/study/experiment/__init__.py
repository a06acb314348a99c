"""An experiment: its checked tables, and the settings that its sweeps stand for."""

import copy
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import tomli_w

from bagsim import isolation
from bagsim.analysis.checks import unused_options
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import AUTO, Spec
from bagsim.discovery.declaration import Declaration
from bagsim.errors import InputError
from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Size
from bagsim.options import changed_options, options_of, unused_warnings
from bagsim.study.experiment.grid import (
    ALPHA,
    CASE,
    GROUP,
    SHARED,
    Place,
    Tables,
    as_json,
    check_cases,
    swept_keys,
    tables_at,
)
from bagsim.study.experiment.plugins import survey_plugins
from bagsim.study.experiment.setting import FEWEST_WINDOWS, Setting
from bagsim.study.experiment.source import SampleSource, Simulated
from bagsim.study.experiment.suite import DataSet, Suite, survey_index
from bagsim.study.experiment.tables import (
    KINDS,
    Analyses,
    DataTable,
    Kind,
    TopLevel,
    check_placement,
    checked_alphas,
)


@dataclass(frozen=True)
class Experiment:
    kind: Kind
    seed: int
    sweeps: dict[str, tuple[Any, ...]]  # by the key's own name
    settings: tuple[Setting, ...]  # the grid of `sweeps`, in C order
    data_sets: tuple[DataSet, ...]  # the rows of [data]'s index
    _tables: Tables
    reference_samples: int  # both are 1 in a benchmark
    bagged_samples: int
    uncut_replicas: tuple[int, ...] = ()  # each B before `--scale` lowered them, if it did

    @cached_property
    def models(self) -> int:
        """Those of each setting. Of outside data, the data sets of the largest group."""
        return max(setting.source.models for setting in self.settings)

    @cached_property
    def alphas(self) -> tuple[Any, ...]:
        """The labels along the dim `alpha`: those of all cases, rising, and then any "auto"."""
        labels = {alpha for setting in self.settings for alpha in setting.alphas}
        return (*sorted(labels - {AUTO}), *labels & {AUTO})

    @property
    def replicas(self) -> tuple[int, ...]:
        """Each B, rising, without the base method's 0."""
        return self.settings[0].replicas

    @property
    def aggregations(self) -> tuple[str, ...]:
        return self.settings[0].aggregations

    @classmethod
    def surveyed(cls, tables: Mapping[str, Any]) -> "Experiment":
        """From a file's tables. It reads the data that they list, and tries the user's code."""
        isolation.close()  # the code may have been edited since it last ran
        top, swept = _checked({**tables, "survey": {}})
        if top.data is None:
            survey: dict[str, Any] = {"sizes": tried_sizes(list(settings_of(top, swept, ())))}
        else:
            index = Path(DataTable.checked(top.data, "data").index).absolute()
            survey = {"data_sets": [one.model_dump() for one in survey_index(index)]}
            tables = {**tables, "data": {"index": str(index)}}
        experiment = cls.of({**tables, "survey": survey})
        if methods := survey_plugins(experiment.settings):
            return cls.of({**tables, "survey": survey | {"methods": methods}})
        return experiment

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Experiment":
        """From what `tables` gave. It imports and reads nothing that they name."""
        top, swept = _checked(tables)
        rows = top.survey["data_sets"] if top.data is not None else ()
        data_sets = tuple(DataSet.checked(row) for row in rows)
        unsized = list(settings_of(top, swept, data_sets))
        settings = tuple(with_sizes(unsized, top.survey.get("sizes", {})))
        written = _written_out(top, swept, settings[0])
        samples = written.get(top.kind, {}).values() or (1, 1)
        dims = dims_of(top, swept, data_sets)
        return cls(KINDS[top.kind], top.seed, dims, settings, data_sets, written, *samples)

    @classmethod
    def sized_like(cls, tables: Mapping[str, Any], known: Sequence[Setting]) -> "Experiment":
        """Like `of`, but a generator's models take the size of the first `known` that has them."""
        top, swept = _checked(tables)
        if top.data is not None:
            return cls.of(tables)
        sizes = tried_sizes(list(settings_of(top, swept, ())), known)
        return cls.of({**tables, "survey": top.survey | {"sizes": sizes}})

    def tables(self) -> Tables:
        """The experiment as a file would give it, with defaults written out, and its survey."""
        return copy.deepcopy(self._tables)

    def scale_note(self) -> str:
        """Return the text that says how `--scale` has lowered B, or nothing if it has not."""
        if not self.uncut_replicas:
            return ""
        now, planned = (
            ", ".join(map(str, sizes)) for sizes in (self.replicas, self.uncut_replicas)
        )
        return (
            f"--scale has cut the replicas: B is {now} in place of {planned}. The gains of bagging "
            "depend on B, and with few replicas they are smaller or even negative. To keep B, "
            "lower only the models: --set models=N."
        )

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
    swept = swept_keys(top)
    check_cases(top, swept)
    return top, swept


def _written_out(top: TopLevel, swept: dict[Place, tuple[Any, ...]], first: Setting) -> Tables:
    """The tables in one spelling. Those that format 1 lacks are left out unless they are used."""
    varied = Analyses(first.spec, first.replicas, first.aggregations).tables()
    varied = copy.deepcopy(varied)  # the sweeps are written into it
    if isinstance(source := first.source, Simulated):
        distortions = source.distortions.model_dump(exclude_defaults=True)
        varied = {"model": source.family.model_dump(), "distortions": distortions} | varied
    if ("model", "family") in swept:  # the first family's defaults would not suit the others
        varied["model"] = dict(top.model)
    if top.cases:  # the first setting has its case's values, so only the shared keys can serve
        shared: dict[Place, Any] = {(name, key): varied[name][key] for name, key in SHARED}
        del shared[ALPHA]  # which a case may have too
        if "alpha" in top.discovery:
            shared[ALPHA] = checked_alphas(top.discovery["alpha"])
        varied = tables_at(top, shared)
    tables = {name: {k: v for k, v in of.items() if v is not None} for name, of in varied.items()}
    for (*parents, key), values in swept.items():
        (tables[parents[0]][parents[1]] if parents[1:] else tables[parents[0]])[key] = list(values)
    if samples := KINDS[top.kind].samples:
        tables[top.kind] = samples.checked(getattr(top, top.kind), top.kind).model_dump()
    survey = {key: value for key, value in top.survey.items() if value}
    optional = {"models": top.models, "data": top.data} | tables | {"cases": top.cases}
    used = {name: value for name, value in (optional | {"survey": survey}).items() if value}
    return as_json("The experiment", {"kind": top.kind, "seed": top.seed} | used)


def _writable(value: Any) -> Any:
    """TOML has no None, which a sweep or an option that is given from Python may hold."""
    if isinstance(value, dict):
        empty = [key for key in ("survey", "options", "test_options") if value.get(key) == {}]
        return {key: _writable(inner) for key, inner in value.items() if key not in empty}
    if isinstance(value, list):
        return [_writable(inner) for inner in value]
    return "None" if value is None else value


_UNTRIED = Size(0, 0)
MOST_SETTINGS = 100_000
LONGEST_SEGMENT = 2**16 - 1  # replicas whose votes a store can sum, as uint16


def dims_of(
    top: TopLevel, swept: Mapping[Place, tuple[Any, ...]], data_sets: Sequence[DataSet]
) -> dict[str, tuple[Any, ...]]:
    """The labels along each dim of the grid."""
    named = {
        GROUP: tuple(dict.fromkeys(one.group for one in data_sets if one.group)),
        CASE: tuple(top.cases or ()),
    }
    dims = {name: labels for name, labels in named.items() if labels}
    return dims | {place[-1]: values for place, values in swept.items()}


def settings_of(
    top: TopLevel, swept: Mapping[Place, tuple[Any, ...]], data_sets: Sequence[DataSet]
) -> Iterator[Setting]:
    """In the grid's C order. A generator's size is unknown until `with_sizes`."""
    dims = dims_of(top, swept, data_sets)
    if (count := math.prod(map(len, dims.values()))) > MOST_SETTINGS:
        raise InputError(
            f"The lists of {', '.join(dims)} form a grid of {count:,} settings, and an experiment "
            f"takes up to {MOST_SETTINGS:,}. Shorten them, or name the settings under [cases]."
        )
    for index, values in enumerate(product(*dims.values())):
        point = dict(zip(dims, values, strict=True))
        tables = tables_at(top, {place: point[place[-1]] for place in swept}, point.get(CASE))
        members = tuple(one for one in data_sets if one.group == point.get(GROUP, ""))
        try:
            source = _source(top, tables, members)
            spec, replicas, rules = Analyses.of(tables, top.seed)
            declared = Declaration(**top.survey.get("methods", {}).get(str(spec.method), {}))
            if isinstance(source, Simulated):
                source = replace(source, family=source.family.with_timeout(spec.timeout))
            setting = Setting(
                index, point, source, replace(spec, declared=declared), replicas, rules
            )
            _check(setting, top.kind)
        except InputError as error:
            where = f"In the case {point[CASE]!r}: " if CASE in point else ""
            raise InputError(f"{where}{error}") from None
        yield setting


def tried_sizes(settings: Sequence[Setting], known: Sequence[Setting] = ()) -> dict[str, list[int]]:
    """By index, the size of each setting's models where only running the user's code can tell."""
    sizes, tried = {}, [(one.source.truth_key(), one.source.size) for one in known]
    for setting in settings:
        if isinstance(source := setting.source, Simulated) and source.size is _UNTRIED:
            size = next((size for key, size in tried if key == source.truth_key()), None)
            if size is None:
                tried.append((source.truth_key(), size := source.trial()))
            sizes[str(setting.index)] = list(size)
    return sizes


def with_sizes(settings: Sequence[Setting], sizes: Mapping[str, list[int]]) -> Iterator[Setting]:
    pairs = any(one.source.needs_pairs or one.spec.declaration.lagless for one in settings)
    for setting in settings:
        if isinstance(source := setting.source, Simulated) and source.size is _UNTRIED:
            source = replace(source, size=Size(*map(int, sizes[str(setting.index)])))
        yield replace(setting, source=source, scores_pairs=pairs)


def _source(top: TopLevel, tables: Tables, members: tuple[DataSet, ...]) -> SampleSource:
    if top.models is None:
        return Suite(Path(DataTable.checked(top.data or {}, "data").index), members, top.seed)
    family = family_of(tables["model"])
    distortions = Distortions.checked(tables["distortions"], "distortions")
    return Simulated(family, distortions, top.seed, top.models, family.size() or _UNTRIED)


def _check(setting: Setting, kind: str) -> None:
    spec, source = setting.spec, setting.source
    if spec.needs_twins and spec.replicas > LONGEST_SEGMENT:
        raise InputError(f"With twins, bagging.replicas can be at most {LONGEST_SEGMENT:,}.")
    if spec.chooses_alpha and len(setting.aggregations) > 1:
        raise InputError("alpha = 'auto' is chosen for one rule. Give bagging.aggregation one.")
    if not isinstance(source, Simulated):  # each data set is checked with its row
        if spec.forbid or spec.require:
            raise InputError("With [data], variables differ by row, so no link can be named.")
        return
    if setting.windows < FEWEST_WINDOWS:
        raise InputError(
            f"model.length = {source.length} is too short for discovery.tau_max = {spec.tau_max}."
            f" Raise length to at least {2 * spec.tau_max + FEWEST_WINDOWS}, or lower tau_max."
        )
    spec.draw(setting.windows)
    KINDS[kind].check(spec, source)


def unused_key_warnings(experiment: Experiment) -> Iterator[str]:
    """Warn of keys that no setting uses, and of sweeps in which two settings are the same."""
    settings = experiment.settings
    each = [unused_keys(setting) for setting in settings]
    used = [_used(*pair) for pair in zip(settings, each, strict=True)]
    ignored = {key: why for found in each for key, why in found.items()}
    chosen = {key for s, found in zip(settings, each, strict=True) for key in _set(s) - {*found}}
    ignored = {key: why for key, why in ignored.items() if key not in chosen}
    yield from unused_warnings(ignored)

    alike: dict[str, list[Setting]] = {}
    for setting, values in zip(settings, used, strict=True):
        alike.setdefault(json.dumps(values, sort_keys=True), []).append(setting)
    told = {key.rpartition(".")[2] for key in ignored}
    for first, *others in alike.values():
        for other in others:
            if keys := {key for key in first.swept if first.swept[key] != other.swept[key]} - told:
                told |= keys
                yield (
                    f"The settings ({_named(first)}) and ({_named(other)}) repeat each other: "
                    f"{' and '.join(sorted(keys))} changes nothing between them. A table [cases] "
                    "can list just the settings that differ."
                )


def unused_keys(setting: Setting) -> dict[str, str]:
    """Return the dotted keys that are set and that this setting ignores, each with the reason."""
    spec = setting.spec
    if len(setting.aggregations) > 1:  # then the key differs from its default
        spec = replace(spec, aggregation=min(set(setting.aggregations) - {DEFAULT_RULE}))
    return setting.source.unused() | _dotted(unused_options(spec))


def _set(setting: Setting) -> set[str]:
    """Return the keys that differ from their defaults."""
    return {*setting.source.chosen(), *_dotted(changed_options(setting.spec))}


def _used(setting: Setting, unused: dict[str, str]) -> dict[str, Any]:
    values = setting.source.effective() | _dotted(changed_options(setting.spec))
    return {key: value for key, value in values.items() if key not in unused}


def _dotted(values: dict[str, Any]) -> dict[str, Any]:
    return {f"{options_of(Spec)[key].table}.{key}": value for key, value in values.items()}


def _named(setting: Setting) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in setting.swept.items())
