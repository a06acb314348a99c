"""The report's files, and the page that shows them."""

from pathlib import Path

import pandas as pd
import xarray as xr
from jinja2 import ChoiceLoader, PackageLoader

from bagsim.report.html import environment
from bagsim.report.study import tables
from bagsim.report.study.figures import report_pictures
from bagsim.report.study.labels import span, usual_alpha
from bagsim.report.study.subject import Study
from bagsim.report.style import save, style

_MOST_FAILURES = 5  # shown on the page

_OWN_TEMPLATES = PackageLoader("bagsim.report.study")
_environment = environment.overlay(
    loader=ChoiceLoader([_OWN_TEMPLATES, PackageLoader("bagsim.report")])
)


def write_page(study: Study, folder: Path) -> Path:
    """Write the report into a folder that exists, and return the path of its index.html."""
    summary, experiment, store = study.summary, study.experiment, study.store
    is_calibration = experiment.kind == "calibration"
    figures, points = _write_figures(study, folder)
    numbers = tables.csv_tables(summary) | points
    table_1 = tables.table_1(summary) if is_calibration else None
    if table_1 is not None:
        numbers["table_1"] = table_1
    failures = list(dict.fromkeys(store.failures() if store else ()))
    page = _environment.get_template("study.html").render(
        name=store.path.name if store else "a summary",
        largest=int(summary.replicas[-1]),
        experiment=experiment,
        models=span(summary.models),
        failed=int(summary.failed.sum()),
        degenerate=int(summary.degenerate.isel(replicas=_distinct_runs(summary)).sum()),
        resamples=summary.attrs["resamples"],
        shortfalls=tables.shortfalls(summary),
        headline=tables.headline(summary),
        matched=None if is_calibration else tables.matched_table(summary),
        ranking=tables.ranking_table(summary),
        table_1=table_1,
        alpha=f"{usual_alpha(summary):g}",
        share_table=tables.share_table(summary),
        figures=figures,
        csv_files=_write_tables(numbers, folder),
        failures=failures[:_MOST_FAILURES],
        more_failures=len(failures[_MOST_FAILURES:]),
        definition=experiment.as_toml(),
        versions=store.versions if store else {},
    )
    index = folder / "index.html"
    index.write_text(page, encoding="utf-8")
    return index


def _write_figures(
    study: Study, folder: Path
) -> tuple[list[tuple[str, str, str]], dict[str, pd.DataFrame]]:
    """Each figure's name, data URI and caption; and the points of the scatter figures."""
    saved, points = [], {}
    with style():
        for picture in report_pictures(study):
            saved.append(
                (picture.name, save(picture.figure, folder / picture.name), picture.caption)
            )
            if picture.points is not None:
                points[picture.name] = picture.points
    return saved, points


def _write_tables(numbers: dict[str, pd.DataFrame], folder: Path) -> list[str]:
    for name, table in numbers.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
    return [f"{name}.csv" for name in numbers]


def _distinct_runs(summary: xr.Dataset) -> list[int]:
    """The positions along `replicas` that count each run once: a B includes all smaller ones."""
    last = summary.sizes["replicas"] - 1
    return sorted({0, last}) if 0 in summary.replicas else [last]
