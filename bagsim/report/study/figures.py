"""The table of a study's figures. A sweep is drawn whole, and a few of its settings in detail."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from bagsim.errors import BagsimWarning, InputError, unknown_name
from bagsim.report.study import Study, benchmark, calibration
from bagsim.report.study.benchmark import MOST_VARIABLES, example
from bagsim.report.study.calibration import reliability
from bagsim.report.study.labels import (
    grid,
    name_of,
    pair_links,
    phrase,
    shows_lags,
    span,
    spread_out,
    swept,
    usual_alpha,
    with_rules,
)
from bagsim.report.study.plotting import COMPARED, Picture
from bagsim.report.style import settled, style
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.store import Store

MOST_SETTINGS = 4  # drawn in detail
MOST_SCATTERS = 6

Draw = Callable[[Study], Iterator[Picture]]  # one for each setting that is drawn, when asked for


@dataclass(frozen=True)
class FigureRecord:
    name: str  # in `plot`, and the start of its files' names
    kinds: tuple[str, ...]  # of experiment
    draw: Draw
    suits: Callable[[Study], bool] = lambda study: True
    needs: str = ""  # what `suits` asks for
    reported: Callable[[Study], bool] = lambda study: True  # otherwise only `plot` draws it
    leads: Callable[[Study], bool] = lambda study: False  # it stands first in the report
    is_default: bool = False  # of `plot`
    by_alpha: bool = False  # the report has one for each of several α, and `plot` takes the usual


def pictures(store: Store, summary: xr.Dataset) -> Iterator[Picture]:
    return report_pictures(Study(summary, store.experiment, store))


def report_pictures(study: Study) -> Iterator[Picture]:
    """One at a time, to be taken inside `with style():`. There are none until a model is done."""
    records = _records(study).values() if study.summary.models.any() else ()
    for record in sorted(records, key=lambda record: not record.leads(study)):
        if record.suits(study) and record.reported(study):
            yield from record.draw(study)


def study_figure(study: Study, name: str | None) -> Figure:
    """Where the report has one for each of several settings, the first."""
    records = _records(study)
    if name is None:
        name = next(record.name for record in records.values() if record.is_default)
    if name not in records:
        raise unknown_name(f"figure of a {study.experiment.kind}", name, records)
    if not study.summary.models.any():
        raise InputError("No model is done, so there is nothing to draw yet.")
    record = records[name]
    if record.by_alpha:
        study = replace(study, summary=study.summary.sel(alpha=[usual_alpha(study.summary)]))
    with style():
        for picture in record.draw(study) if record.suits(study) else ():
            return settled(picture.figure)
    raise InputError(f"The figure {name!r} needs {record.needs}.")


def _records(study: Study) -> dict[str, FigureRecord]:
    return {name: one for name, one in FIGURES.items() if study.experiment.kind in one.kinds}


def _panels(study: Study) -> list[str]:
    """The swept keys whose values get a figure of curves each."""
    return [key for key in swept(study.summary) if key not in COMPARED]


def _is_bagged(study: Study) -> bool:
    return bool(study.summary.replicas.any())


def _curves(draw: Callable[[xr.Dataset, str, str], Picture]) -> Draw:
    def each(study: Study) -> Iterator[Picture]:
        base = _base_name(study.experiment)
        for where, part in _parts(study.summary, _panels(study), MOST_SETTINGS):
            yield _of(where, draw(part, base, _title(study.experiment, part, where)))

    return each


def _by_setting(draw: Callable[[xr.Dataset, str], Picture]) -> Draw:
    def each(study: Study) -> Iterator[Picture]:
        summary = with_rules(study.summary)
        for where, part in _parts(summary, swept(summary), MOST_SETTINGS // 2):
            yield _of(where, draw(part, _title(study.experiment, part, where)))

    return each


def _areas(study: Study) -> Iterator[Picture]:
    title = _title(study.experiment, study.summary, {})
    yield benchmark.pr_auc_bars(study.summary, _base_name(study.experiment), title)


def _pairs(study: Study) -> Iterator[Picture]:
    title = _title(study.experiment, study.summary, {})
    yield benchmark.pair_bars(study.summary, _base_name(study.experiment), title)


def _bias(study: Study) -> Iterator[Picture]:
    title = _title(study.experiment, study.summary, {})
    yield calibration.bias_by_key(with_rules(study.summary), title)


def _scatters(study: Study) -> Iterator[Picture]:
    experiment, summary = study.experiment, with_rules(study.summary)
    largest = summary.isel(replicas=-1, aggregation=0)
    rule, size = str(largest.aggregation.item()), int(largest.replicas)
    for where, cell in _parts(largest, [*swept(summary), "alpha"], MOST_SCATTERS):
        alpha = where["alpha"]
        title = f"{_title(experiment, cell, where)}; {phrase({'alpha': alpha, 'replicas': size})}"
        if study.store:
            setting = _setting(experiment, where)
            table = calibration.scatter_points(study.store, setting, alpha, rule, size)
            picture = calibration.scatter(table, cell, title)
        else:
            warnings.warn(_WITHOUT_STORE, BagsimWarning, stacklevel=4)
            picture = calibration.scatter_of_means(cell, title)
        yield _of({key: where[key] for key in where if summary.sizes[key] > 1}, picture)


_WITHOUT_STORE = (
    "Single links are kept in the store, and this summary does not lead to it, so the scatter "
    "shows their means. For every link, give the store's path or what open_results returns."
)


def _examples(study: Study) -> Iterator[Picture]:
    assert study.store
    summary = study.summary
    alpha, rule = usual_alpha(summary), str(summary.aggregation.values[0])
    for where, part in _parts(summary, swept(summary), MOST_SETTINGS):
        setting, size = _setting(study.experiment, where), int(summary.replicas[-1])
        title = f"{_title(study.experiment, part, where)}; {phrase({'alpha': alpha})}"
        base = name_of(setting.spec.method)
        for picture in example(study.store, setting, alpha, rule, base, title, size):
            yield _of(where, picture)


_BENCHMARK, _CALIBRATION = ("benchmark",), ("calibration",)
_RECORDS = (
    FigureRecord(
        "example",
        _BENCHMARK,
        _examples,
        suits=lambda study: study.store is not None and _is_bagged(study),
        needs=f"the store, and a finished first model with lags, replicas and N ≤ {MOST_VARIABLES}",
        reported=lambda study: study.experiment.models == 1,
        leads=lambda study: True,
    ),
    FigureRecord("pr_curves", _BENCHMARK, _curves(benchmark.pr_curves), is_default=True),
    FigureRecord(
        "alpha_panel",
        _BENCHMARK,
        _curves(benchmark.alpha_panel),
        suits=lambda study: study.summary.sizes["alpha"] > 1,
        needs="several α",
    ),
    FigureRecord(
        "pairs",
        _BENCHMARK,
        _pairs,
        suits=lambda study: bool(pair_links(study.summary)),
        needs="outside data, or a truth whose lags are lost",
        leads=lambda study: True,
    ),
    FigureRecord(
        "pr_auc",
        _BENCHMARK,
        _areas,
        suits=lambda study: shows_lags(study.summary),
        needs="a truth with lags",
        leads=lambda study: bool(_panels(study)),
    ),
    FigureRecord(
        "bias",
        _CALIBRATION,
        _bias,
        suits=lambda study: bool(swept(study.summary)),
        needs="a swept key",
    ),
    FigureRecord("scatter", _CALIBRATION, _scatters, is_default=True, by_alpha=True),
    FigureRecord(
        "error_against_replicas",
        _CALIBRATION,
        _by_setting(calibration.error_against_replicas),
        suits=lambda study: study.summary.sizes["replicas"] > 1,
        needs="several B",
    ),
    FigureRecord("winner_bias", _CALIBRATION, _by_setting(calibration.winner_bias)),
    FigureRecord(
        "reliability",
        _BENCHMARK + _CALIBRATION,
        _by_setting(reliability),
        suits=_is_bagged,
        needs="replicas",
    ),
)
FIGURES = {record.name: record for record in _RECORDS}


def _parts(
    summary: xr.Dataset, dims: list[str], most: int
) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """A few of the points of a grid at which something is done, each with its summary."""
    started = [where for where in grid(summary, dims) if summary.models.sel(where).any()]
    for where in spread_out(started, most):
        yield where, summary.sel(where)


def _of(where: Mapping[str, Any], picture: Picture) -> Picture:
    """The picture, named for its setting."""
    name = picture.name + "".join(f"_{key}-{value}" for key, value in where.items())
    caption = f"{phrase(where)}. {picture.caption}" if where else picture.caption
    return picture._replace(name=re.sub(r"[^\w.-]", "-", name), caption=caption)


def _setting(experiment: Experiment, where: Mapping[str, Any]) -> Setting:
    return _settings(experiment, where)[0]


def _settings(experiment: Experiment, where: Mapping[str, Any]) -> list[Setting]:
    def matches(setting: Setting) -> bool:
        return all(
            where.get(key, value) in (value, str(value)) for key, value in setting.swept.items()
        )

    return list(filter(matches, experiment.settings))


def _base_name(experiment: Experiment) -> str:
    methods = {setting.spec.method for setting in experiment.settings}
    return "base method" if len(methods) > 1 else name_of(methods.pop())


def _title(experiment: Experiment, summary: xr.Dataset, where: Mapping[str, Any]) -> str:
    """What a figure's settings have in common, and how many models it rests on."""
    settings = _settings(experiment, where)
    first, *others = (setting.described() for setting in settings)
    values = {
        key: value
        for key, value in first.items()
        if key not in experiment.sweeps and all(other.get(key) == value for other in others)
    }
    values |= {key: value for key, value in where.items() if key in experiment.sweeps}
    planned = [setting.source.models for setting in settings]
    models = span(summary.models)
    if models != span(xr.DataArray(planned)):
        models += f" of {max(planned)}"
    noun = "data set" if experiment.data_sets else "model"
    return f"{phrase(values)}; {models} {noun}{'s' * (max(planned) > 1)}"
