"""Join experiments on the same models into one, so that their stores can be read together."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bagsim.errors import InputError
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.grid import ALPHA, CASE, GROUP, SHARED, Place, Tables, swept_keys
from bagsim.study.experiment.growth import Values, other_models, there_and_here, values_of
from bagsim.study.experiment.tables import TopLevel

Members = list[tuple[int, Setting]]  # settings, each with the position of its experiment


@dataclass
class _Analysis:
    """Settings that differ only in the keys that all the experiments sweep alike."""

    label: str  # empty unless they are of a case
    values: Values
    alphas: set[Any]
    members: Members


def joined(
    experiments: Sequence[Experiment], names: Sequence[str]
) -> tuple[Experiment, list[Members]]:
    """Return one experiment with the settings of all, and for each setting those it stands for.

    Keys in which the experiments differ become sweeps if they form a grid, and else cases.
    Raises InputError unless they share their models. `names` are those of their stores.
    """
    first = experiments[0]
    for name, other in zip(names[1:], experiments[1:], strict=True):
        if changes := other_models(first, other) or _other_families(first, other):
            raise InputError(
                f"{names[0]} and {name} do not share their models, so they cannot be read "
                f"together: {'; '.join(changes)} ({name})."
            )
    ours, *theirs = (swept_keys(TopLevel.checked(one.tables())) for one in experiments)
    sweeps = {at: v for at, v in ours.items() if all(_alike(v, t.get(at, ())) for t in theirs)}
    analyses = _analyses(experiments, sweeps)
    varied = [
        place
        for place in {place: None for one in analyses for place in one.values}
        if len(_distinct(analyses, place)) > 1
    ]
    common = {at: value for at, value in analyses[0].values.items() if at not in varied} | sweeps
    common["bagging", "replicas"] = sorted({size for one in experiments for size in one.replicas})
    common["bagging", "aggregation"] = [*{r: None for one in experiments for r in one.aggregations}]
    labels = _labels(analyses, varied, names)
    grid = _as_grid(first, analyses, common, varied, sweeps)
    tables = _tables(first, common) | {"cases": _cases(analyses, labels, varied)}
    tables = (grid or tables) | {"survey": _survey(experiments)}
    whole = Experiment.sized_like(tables, [s for one in experiments for s in one.settings])

    members = defaultdict(list)
    for label, one in zip(labels, analyses, strict=True):
        for position, setting in one.members:
            members[None if grid else label, _identity(setting)].append((position, setting))
    return whole, [members[one.swept.get(CASE), _identity(one)] for one in whole.settings]


def _other_families(first: Experiment, other: Experiment) -> list[str]:
    """Name the keys of [model] in which two experiments differ."""
    there, here = (
        [{at: v for at, v in values_of(s).items() if at[0] == "model"} for s in one.settings]
        for one in (first, other)
    )
    if all(one in here for one in there) and all(one in there for one in here):
        return []
    changes = []
    for place in {place: None for one in there + here for place in one}:
        old, new = (_unique([one.get(place) for one in side]) for side in (there, here))
        if not _alike(old, new):
            old, new = (values if len(values) > 1 else values[0] for values in (old, new))
            changes.append(there_and_here(".".join(place), old, new))
    return changes or ["their cases combine the keys of [model] differently"]


def _analyses(experiments: Sequence[Experiment], sweeps: Mapping[Place, Any]) -> list[_Analysis]:
    found: dict[str, _Analysis] = {}
    shared = {CASE, GROUP, *(place[-1] for place in sweeps)}
    for position, experiment in enumerate(experiments):
        for setting in experiment.settings:
            values = {at: v for at, v in _own_values(setting).items() if at not in sweeps}
            swept = [_phrase(key, v) for key, v in setting.swept.items() if key not in shared]
            label = ", ".join([setting.swept[CASE], *swept]) if CASE in setting.swept else ""
            key = json.dumps([label, setting.spec.chooses_alpha, sorted(values.items())])
            analysis = found.setdefault(key, _Analysis(label, values, set(), []))
            analysis.alphas.update(setting.alphas)
            analysis.members.append((position, setting))
    return list(found.values())


def _as_grid(
    first: Experiment,
    analyses: list[_Analysis],
    common: Values,
    varied: list[Place],
    sweeps: Mapping[Place, Any],
) -> Tables | None:
    """Return tables in which the varied keys are swept, if that gives just these analyses."""
    lists = {place: _distinct(analyses, place) for place in varied}
    if (
        len(analyses) == math.prod(map(len, lists.values()))
        and all(not one.label and one.alphas == analyses[0].alphas for one in analyses)
        and all(None not in values for values in lists.values())
    ):
        tables = _tables(first, common | lists | {ALPHA: _alpha_value(analyses[0])})
        with suppress(InputError):  # a name that a summary cannot have as a dim
            if swept_keys(TopLevel.checked(tables)).keys() == {*sweeps, *varied}:
                return tables
    return None


def _cases(analyses: list[_Analysis], labels: list[str], varied: list[Place]) -> Tables:
    own = ({at: one.values[at] for at in varied if at in one.values} for one in analyses)
    return {
        label: _nested(values | {ALPHA: _alpha_value(one)})
        for label, values, one in zip(labels, own, analyses, strict=True)
    }


def _labels(analyses: list[_Analysis], varied: list[Place], names: Sequence[str]) -> list[str]:
    """Name each analysis by its case, or else by its own values. A repeated name gets its store."""
    labels = [
        one.label
        or ", ".join(_phrase(at[-1], one.values[at]) for at in varied if at in one.values)
        or names[one.members[0][0]]
        for one in analyses
    ]
    counts = Counter(labels)
    return [
        f"{label} ({names[one.members[0][0]]})" if counts[label] > 1 else label
        for label, one in zip(labels, analyses, strict=True)
    ]


def _tables(first: Experiment, values: Values) -> Tables:
    outer = ("kind", "seed", "models", "data", first.kind.name)
    return {key: value for key, value in first.tables().items() if key in outer} | _nested(values)


def _survey(experiments: Sequence[Experiment]) -> Tables:
    """Join what was found of the data sets, which they share, and of their methods."""
    surveys = [one.tables().get("survey", {}) for one in experiments]
    methods = {name: facts for one in surveys for name, facts in one.get("methods", {}).items()}
    return surveys[0] | {"methods": methods}


def _nested(values: Values) -> Tables:
    tables: Tables = {}
    for (*parents, key), value in values.items():
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[key] = value
    return tables


def _own_values(setting: Setting) -> Values:
    return {at: v for at, v in values_of(setting).items() if at not in SHARED and v is not None}


def _identity(setting: Setting) -> str:
    return json.dumps([setting.swept.get(GROUP), sorted(_own_values(setting).items())])


def _alpha_value(analysis: _Analysis) -> Any:
    alphas = sorted(analysis.alphas)
    return alphas[0] if isinstance(alphas[0], str) else alphas


def _distinct(analyses: list[_Analysis], place: Place) -> list[Any]:
    return _unique([one.values.get(place) for one in analyses])


def _unique(values: list[Any]) -> list[Any]:
    return list({json.dumps(value, sort_keys=True): value for value in values}.values())


def _alike(values: Sequence[Any], others: Sequence[Any]) -> bool:
    return len(values) == len(others) and all(value in others for value in values)


def _phrase(key: str, value: Any) -> str:
    return value if isinstance(value, str) else f"{key} = {value}"
