"""From an experiment's tables to its settings, each one checked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from bagsim.errors import InputError
from bagsim.models import family_of
from bagsim.models.distortions import Distortions
from bagsim.models.family import Size
from bagsim.study.experiment.grid import CASE, GROUP, Place, Tables, tables_at
from bagsim.study.experiment.setting import FEWEST_WINDOWS, Setting
from bagsim.study.experiment.simulated import Simulated
from bagsim.study.experiment.source import SampleSource
from bagsim.study.experiment.suite import DataSet, Suite
from bagsim.study.experiment.tables import Analyses, DataTable, TopLevel

_UNTRIED = Size(0, 0)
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
    for index, values in enumerate(product(*dims.values())):
        point = dict(zip(dims, values, strict=True))
        tables = tables_at(top, {place: point[place[-1]] for place in swept}, point.get(CASE))
        members = tuple(one for one in data_sets if one.group == point.get(GROUP, ""))
        try:
            source = _source(top, tables, members)
            setting = Setting(index, point, source, *Analyses.of(tables, top.seed))
            _check(setting, top.kind)
        except InputError as error:
            where = f"In the case {point[CASE]!r}: " if CASE in point else ""
            raise InputError(f"{where}{error}") from None
        yield setting


def tried_sizes(settings: Sequence[Setting]) -> dict[str, list[int]]:
    """By index, the size of each setting's models where only running the user's code can tell."""
    sizes, tried = {}, list[tuple[object, Size]]()
    for setting in settings:
        if isinstance(source := setting.source, Simulated) and source.size is _UNTRIED:
            size = next((size for key, size in tried if key == source.truth_key()), None)
            if size is None:
                tried.append((source.truth_key(), size := source.trial()))
            sizes[str(setting.index)] = list(size)
    return sizes


def with_sizes(settings: Sequence[Setting], sizes: Mapping[str, list[int]]) -> Iterator[Setting]:
    pairs = any(setting.source.needs_pairs for setting in settings)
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
    if kind == "calibration" and not setting.replicas:
        raise InputError("A calibration needs bagging.replicas of at least 1.")
    if kind == "calibration" and (source.needs_pairs or spec.needs_twins):
        raise InputError(
            "A calibration compares edges lag by lag at a fixed α, so it cannot have "
            "distortions.stride, distortions.averaging, discovery.probability or alpha = 'auto'. "
            'Remove it, or use kind = "benchmark".'
        )
