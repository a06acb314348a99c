"""Write the folder of `bagsim report`: a study's page, figures and tables."""

import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from bagsim.errors import InputError
from bagsim.report.markup import csv_text, format_table
from bagsim.report.pages import OVERWRITE, list_writable_folder, render
from bagsim.report.study import Study, tables
from bagsim.report.study.labels import asked, compares_methods, span, usual_alphas

MANIFEST = ".bagsim-report"  # marks a folder as a report: its id, then its files, one a line


def write_folder(
    score: Callable[[], Study],
    folder: Path,
    report_id: str,
    overwrite: bool,
    tables_only: bool = False,
) -> Path:
    """Check the folder, then call `score` and write its report. Return the path of index.html.

    An earlier report there is replaced if it has the same `report_id`, or with `overwrite`.
    """
    _check_folder(folder, report_id, overwrite)
    study = score()
    try:
        with TemporaryDirectory() as fresh:
            page = write_page(study, Path(fresh), tables_only)
            _replace_report(folder, Path(fresh), report_id)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return folder / page.name


def _replace_report(folder: Path, fresh: Path, report_id: str) -> None:
    """Move the files of `fresh` into the folder, and delete only the earlier report's files."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _manifest(folder)[1:]:
        (folder / Path(name).name).unlink(missing_ok=True)
    names = sorted(file.name for file in fresh.iterdir())
    (folder / MANIFEST).write_text("\n".join([report_id, *names]), "utf-8")
    for name in names:
        shutil.move(fresh / name, folder / name)


def _manifest(folder: Path) -> list[str]:
    path = folder / MANIFEST
    return path.read_text("utf-8").splitlines() if path.is_file() else []


def _check_folder(folder: Path, report_id: str, overwrite: bool) -> None:
    if not list_writable_folder(folder):
        return
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} already holds something else. Choose another folder.")
    if _manifest(folder)[:1] != [report_id] and not overwrite:
        raise InputError(f"{folder} holds another report. Choose another folder, or {OVERWRITE}.")


_MOST_FAILURES = 5  # shown on the page


def write_page(study: Study, folder: Path, tables_only: bool = False) -> Path:
    """Write the report into a folder that exists, and return the path of its index.html."""
    summary, experiment, store = study.summary, study.experiment, study.store
    figures, points = ([], {}) if tables_only else _write_figures(study, folder)
    shown, numbers = _page_tables(study), tables.csv_tables(summary) | points
    if "table_1" in shown:
        numbers["table_1"] = shown["table_1"]
    for name, table in numbers.items():
        (folder / f"{name}.csv").write_text(csv_text(table, digits=6), "utf-8")
    for name, table in shown.items():
        table.attrs["caption"] = experiment.scale_note()
        for form, suffix in (("latex", "tex"), ("markdown", "md")):
            (folder / f"{name}.{suffix}").write_text(format_table(table, form), "utf-8")
    failures = list(dict.fromkeys(store.failures() if store else ()))
    page = render(
        "study.html",
        name=store.name if store else "a summary",
        largest=int(summary.replicas[-1]),
        experiment=experiment,
        models=span(asked(summary, "models")),
        failed=int(summary.failed.sum()),
        degenerate=int(summary.degenerate.isel(replicas=_distinct_runs(summary)).sum()),
        resamples=summary.attrs["resamples"],
        missing_models=tables.missing_models(summary),
        tables=shown,
        compares=compares_methods(summary) and experiment.kind.scores_graphs,
        alpha=usual_alphas(summary),
        figures=figures,
        csv_files=[f"{name}.csv" for name in numbers],
        failures=failures[:_MOST_FAILURES],
        more_failures=len(failures[_MOST_FAILURES:]),
        definition=experiment.as_toml(),
        versions=store.versions if store else {},
        plugins=store.plugins if store else {},
    )
    index = folder / "index.html"
    index.write_text(page, encoding="utf-8")
    return index


def _page_tables(study: Study) -> dict[str, pd.DataFrame]:
    """Return the tables that the page shows, by the names of their files."""
    summary = study.summary
    found = {"result": tables.headline(summary), "average_precision": tables.ranking_table(summary)}
    if not study.experiment.kind.scores_graphs:
        found["table_1"] = tables.table_1(summary)
    else:
        found["matched_precision"] = tables.matched_table(summary)
        if compares_methods(summary):
            found["common_precision"] = tables.matched_table(summary, "common")
    if summary.replicas.any():
        found["share"] = tables.share_table(summary)
    return {name: table for name, table in found.items() if table is not None}


def _write_figures(
    study: Study, folder: Path
) -> tuple[list[tuple[str, str, str]], dict[str, pd.DataFrame]]:
    """Save the figures. Return each one's (name, data URI, caption), and the scatters' points."""
    from bagsim.report.study.figures import report_pictures  # matplotlib is slow to import
    from bagsim.report.style import save, style

    saved, points = [], {}
    with style(str(label) for labels in study.experiment.sweeps.values() for label in labels):
        for picture in report_pictures(study):
            uri = save(picture.figure, folder / picture.name)
            saved.append((picture.name, uri, picture.caption))
            if picture.points is not None:
                points[picture.name] = picture.points
    return saved, points


def _distinct_runs(summary: xr.Dataset) -> list[int]:
    """Return the indices along `replicas` that count each run once: a B includes smaller ones."""
    last = summary.sizes["replicas"] - 1
    return sorted({0, last}) if 0 in summary.replicas else [last]
