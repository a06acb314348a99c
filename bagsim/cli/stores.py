"""`bagsim status` and `report`."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from bagsim.cli.options import StorePath
from bagsim.cli.output import duration, print_rows
from bagsim.errors import InputError
from bagsim.report.folders import names_in_writable

MANIFEST = ".bagsim-report"  # marks a folder as a report, and says of what, then lists its files


def status(store: StorePath) -> None:
    """Show how far a run has come."""
    from bagsim.study.store import Store

    opened = Store.open(store)
    progress = opened.progress()
    state = "running" if progress.running else "stopped" if progress.left else "complete"
    if state == "stopped" and (store / "run" / "slurm").is_dir():
        from bagsim.cluster.slurm.submission import waiting_driver

        state = waiting_driver(store) or state
    rows = [
        ["state", state + ("; `bagsim run` resumes it" if state == "stopped" else "")],
        ["tiles done", f"{progress.done:,} of {progress.total:,}"],
        [
            "tiles failed",
            f"{progress.failed:,}"
            + f" (in part: {progress.failed_cells:,} cells)" * bool(progress.failed),
        ],
        ["tiles left", f"{progress.left:,}"],
        ["core time", duration(progress.core_seconds)],
    ]
    if progress.rate:
        rows.append(["rate", f"{60 * progress.rate:,.1f} tiles a minute"])
        rows.append(["time left", f"about {duration(progress.left / progress.rate)}"])
    print_rows(rows)
    if progress.failed:
        print(f"\nThe first failure was {opened.failures()[0]}")


def report(
    store: StorePath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The folder; by default NAME-report.")
    ] = None,
    aggregation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RULE", help="Score the votes by majority, adjacency, acyclic or shd."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another report there.")
    ] = False,
) -> None:
    """Write a store's figures, CSV tables and one self-contained index.html."""
    from bagsim.bagging.aggregation import check_rule
    from bagsim.report.study import write_report
    from bagsim.study.results import summary_of
    from bagsim.study.store import Store

    opened = Store.open(store)
    rules = list(dict.fromkeys(r.strip() for given in aggregation or () for r in given.split(",")))
    for rule in rules:
        check_rule(rule)
    named = store if store.stem else store.resolve()
    folder = output or named.with_name("-".join([named.stem, *rules, "report"]))
    subject = " ".join([opened.attributes["id"], *rules])
    _check_folder(folder, subject, overwrite)
    summary = summary_of(opened, rules or None)
    try:
        with TemporaryDirectory() as fresh:
            page = write_report(opened, summary, Path(fresh))
            _replace_report(folder, Path(fresh), subject)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    print(folder / page.name)


def _replace_report(folder: Path, fresh: Path, subject: str) -> None:
    """No figure of an earlier report stays behind, and the user's own files all do."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in _manifest(folder)[1:]:
        (folder / Path(name).name).unlink(missing_ok=True)
    names = sorted(file.name for file in fresh.iterdir())
    (folder / MANIFEST).write_text("\n".join([subject, *names]), "utf-8")
    for name in names:
        shutil.move(fresh / name, folder / name)


def _manifest(folder: Path) -> list[str]:
    path = folder / MANIFEST
    return path.read_text("utf-8").splitlines() if path.is_file() else []


def _check_folder(folder: Path, subject: str, overwrite: bool) -> None:
    """A report may bring itself up to date, but it replaces nothing else unasked."""
    if not names_in_writable(folder):
        return
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} already holds something else. Choose another folder with -o.")
    if _manifest(folder)[:1] != [subject] and not overwrite:
        raise InputError(
            f"{folder} holds another report. Choose another folder, or add --overwrite."
        )
