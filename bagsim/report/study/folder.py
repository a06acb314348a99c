"""Write the folder of `bagsim report`: a study's page, figures and CSV tables."""

import shutil
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from bagsim.errors import InputError
from bagsim.report.pages import OVERWRITE, list_writable_folder, render
from bagsim.report.study import Study, tables
from bagsim.report.study.labels import asked, span, usual_alphas

MANIFEST = ".bagsim-report"  # marks a folder as a report: its id, then its files, one a line


def write_folder(score: Callable[[], Study], folder: Path, report_id: str, overwrite: bool) -> Path:
    """Check the folder, then call `score` and write its report. Return the path of index.html.

    An earlier report there is replaced if it has the same `report_id`, or with `overwrite`.
    """
    _check_folder(folder, report_id, overwrite)
    study = score()
    try:
        with TemporaryDirectory() as fresh:
            page = write_page(study, Path(fresh))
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


def write_page(study: Study, folder: Path) -> Path:
    """Write the report into a folder that exists, and return the path of its index.html."""
    summary, experiment, store = study.summary, study.experiment, study.store
    is_calibration = not experiment.kind.scores_graphs
    figures, points = _write_figures(study, folder)
    numbers = tables.csv_tables(summary) | points
    table_1 = tables.table_1(summary) if is_calibration else None
    if table_1 is not None:
        numbers["table_1"] = table_1
    for name, table in numbers.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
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
        headline=tables.headline(summary),
        matched=None if is_calibration else tables.matched_table(summary),
        ranking=tables.ranking_table(summary),
        table_1=table_1,
        alpha=usual_alphas(summary),
        share_table=tables.share_table(summary),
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


def _write_figures(
    study: Study, folder: Path
) -> tuple[list[tuple[str, str, str]], dict[str, pd.DataFrame]]:
    """Save the figures. Return each one's (name, data URI, caption), and the scatters' points."""
    from bagsim.report.study.figures import report_pictures  # matplotlib is slow to import
    from bagsim.report.style import save, style

    saved, points = [], {}
    with style():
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
