"""The table of a study's figures. Some show a whole sweep, and others a few of its settings."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from bagsim.errors import InputError, unknown_name
from bagsim.report.layout import Layout
from bagsim.report.study import Study, benchmark, calibration
from bagsim.report.study.benchmark import MOST_VARIABLES
from bagsim.report.study.labels import (
    COMPARED,
    axis_label,
    evenly_spaced,
    grid,
    name_of,
    own_alphas,
    pair_links,
    phrase,
    shows_lags,
    swept,
    usual_alpha,
    with_rule_dim,
)
from bagsim.report.study.plotting import Picture, View
from bagsim.report.style import style
from bagsim.study.experiment.tables import BENCHMARK, CALIBRATION, Kind
from bagsim.study.store.opening import Readable

MOST_SETTINGS = 4  # drawn in detail
MOST_SCATTERS = 6
_LONGEST_NAME = 245  # bytes; with a number and a suffix it stays within a file system's 255
_OR_A_SCORE = (
    'Or name a score: plot(summary, "f1", x="alpha") for one of the summary, and '
    'plot(bagsim.scores(store), "shd", x="alpha") for a mean over models.'
)

Draw = Callable[[Study], Iterator[Picture]]  # draws lazily, one picture for each setting


@dataclass(frozen=True)
class FigureRecord:
    """One figure of a study: how it is drawn, and when."""

    name: str  # in `plot`, and the start of its files' names
    kinds: tuple[Kind, ...]  # of experiment
    draw: Draw
    applies: Callable[[Study], bool] = lambda study: True
    needs: str = ""  # what `applies` checks, in words for the error
    reported: Callable[[Study], bool] = lambda study: True  # otherwise only `plot` draws it
    comes_first: Callable[[Study], bool] = lambda study: False  # in the report
    is_default: bool = False  # of `plot`
    by_alpha: bool = False  # the report has one for each α, and `plot` takes that nearest 0.01


def pictures(store: Readable, summary: xr.Dataset) -> Iterator[Picture]:
    """Return the `report_pictures` of a store and its summary."""
    return report_pictures(Study(summary, store.experiment, store))


def report_pictures(study: Study) -> Iterator[Picture]:
    """Yield the report's figures, none until a model is done. Iterate inside `with style():`."""
    records = _records(study).values() if study.summary.models.any() else ()
    taken: set[str] = set()
    for record in sorted(records, key=lambda record: not record.comes_first(study)):
        if record.applies(study) and record.reported(study):
            for picture in record.draw(study):
                yield picture._replace(name=_free_name(picture.name, taken))


def _free_name(name: str, taken: set[str]) -> str:
    """Return a file name that is short enough and not `taken`, in any letter case, and take it."""
    if len(name.encode()) > _LONGEST_NAME:
        name = name.encode()[:100].decode(errors="ignore")
    numbered = chain([name], (f"{name}-{number}" for number in count(2)))
    name = next(one for one in numbered if one.casefold() not in taken)
    taken.add(name.casefold())
    return name


def study_figure(study: Study, name: str | None, layout: Layout) -> Figure:
    """Draw the figure of that name, for `plot`. If it has one for each setting, the first."""
    records = _records(study)
    if name is None:
        name = next(record.name for record in records.values() if record.is_default)
    if name not in records:
        error = unknown_name(f"figure of a {study.experiment.kind.name}", name, records)
        raise InputError(f"{error} {_OR_A_SCORE}")
    if layout.ax:
        raise InputError(
            f"The figure {name!r} has several panels, so it takes no ax. {_OR_A_SCORE}"
        )
    if not study.summary.models.any():
        raise InputError("No model is done, so there is nothing to draw yet.")
    record = records[name]
    if record.by_alpha:
        study = replace(study, summary=study.summary.sel(alpha=[usual_alpha(study.summary)]))
    texts = {str(key): text for key, text in layout.labels.items()}
    texts |= {shown(key): text for key, text in texts.items() for shown in (name_of, axis_label)}
    summary = study.summary
    known = [*summary.dims, *(one for key in swept(summary) for one in summary[key].values)]
    known += [name for one in study.experiment.settings for name in one.described().values()]
    with style([*texts.values(), *map(str, known)]):
        for picture in record.draw(study) if record.applies(study) else ():
            return layout.finish(picture.figure, texts, known)
    raise InputError(f"The figure {name!r} needs {record.needs}.")


def _records(study: Study) -> dict[str, FigureRecord]:
    return {name: one for name, one in FIGURES.items() if study.experiment.kind in one.kinds}


def _uncompared_keys(summary: xr.Dataset) -> list[str]:
    """Return the swept keys whose values each get a figure, rather than a curve in one figure."""
    return [key for key in swept(summary) if key not in COMPARED]


def _is_bagged(study: Study) -> bool:
    return bool(study.summary.replicas.any())


def _for_each(
    draw: Callable[[View], Picture | None],
    dims: Callable[[xr.Dataset], list[str]] = lambda summary: [],
    most: int = MOST_SETTINGS,
) -> Draw:
    """Return a `Draw` with one figure for each of some combinations of `dims`: by default, one."""

    def each(study: Study) -> Iterator[Picture]:
        summary = with_rule_dim(study.summary)
        for view in _views(study, summary, dims(summary), most):
            if picture := draw(view):
                yield _named_for(view.where, picture)

    return each


def _scatters(study: Study) -> Iterator[Picture]:
    """Draw a scatter plot for some settings and α, at the largest B and under the first rule."""
    summary = with_rule_dim(study.summary).isel(replicas=-1, aggregation=0)
    for view in _views(study, summary, [*swept(summary), "alpha"], MOST_SCATTERS):
        varied = {key: label for key, label in view.where.items() if summary.sizes[key] > 1}
        yield _named_for(varied, calibration.scatter(view))


def _views(study: Study, summary: xr.Dataset, dims: list[str], most: int) -> list[View]:
    """Return at most `most` evenly spaced combinations of `dims` for which a model is done."""
    started = [where for where in grid(summary, dims) if summary.models.sel(where).any()]
    return [
        View(study, own_alphas(summary.sel(where)), where) for where in evenly_spaced(started, most)
    ]


def _named_for(where: Mapping[str, Any], picture: Picture) -> Picture:
    """Add the labels of its setting to a picture's file name and caption."""
    name = picture.name + "".join(f"_{key}-{value}" for key, value in where.items())
    caption = f"{phrase(where)}. {picture.caption}" if where else picture.caption
    return picture._replace(name=re.sub(r"[^\w.-]", "-", name), caption=caption)


_BENCHMARK, _CALIBRATION = (BENCHMARK,), (CALIBRATION,)
_RECORDS = (
    FigureRecord(
        "example",
        _BENCHMARK,
        _for_each(benchmark.example, swept),
        applies=lambda study: study.store is not None and _is_bagged(study),
        needs=f"the store, and a finished first model with lags, replicas and N ≤ {MOST_VARIABLES}",
        reported=lambda study: study.experiment.models == 1,
        comes_first=lambda study: True,
    ),
    FigureRecord(
        "pr_curves", _BENCHMARK, _for_each(benchmark.pr_curves, _uncompared_keys), is_default=True
    ),
    FigureRecord(
        "alpha_panel",
        _BENCHMARK,
        _for_each(benchmark.alpha_panel, _uncompared_keys),
        applies=lambda study: study.summary.sizes["alpha"] > 1,
        needs="several α",
    ),
    FigureRecord(
        "pairs",
        _BENCHMARK,
        _for_each(benchmark.pair_bars),
        applies=lambda study: bool(pair_links(study.summary)),
        needs="outside data, or a truth whose lags are lost",
        comes_first=lambda study: True,
    ),
    FigureRecord(
        "pr_auc",
        _BENCHMARK,
        _for_each(benchmark.pr_auc_bars),
        applies=lambda study: shows_lags(study.summary),
        needs="a truth with lags",
        comes_first=lambda study: bool(_uncompared_keys(study.summary)),
    ),
    FigureRecord(
        "bias",
        _CALIBRATION,
        _for_each(calibration.bias_by_key),
        applies=lambda study: bool(swept(study.summary)),
        needs="a swept key",
    ),
    FigureRecord("scatter", _CALIBRATION, _scatters, is_default=True, by_alpha=True),
    FigureRecord(
        "error_against_replicas",
        _CALIBRATION,
        _for_each(calibration.error_against_replicas, swept, most=2),
        applies=lambda study: study.summary.sizes["replicas"] > 1,
        needs="several B",
    ),
    FigureRecord("winner_bias", _CALIBRATION, _for_each(calibration.winner_bias, swept, most=2)),
    FigureRecord(
        "reliability",
        _BENCHMARK + _CALIBRATION,
        _for_each(calibration.reliability, swept, most=2),
        applies=_is_bagged,
        needs="replicas",
    ),
)
FIGURES = {record.name: record for record in _RECORDS}
