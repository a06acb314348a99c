"""`bagsim discover`: from a user's files to a table of links, or a folder of outputs."""

import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bagsim.analysis.spec import Spec
from bagsim.cli.flags import from_flags, shell_command, with_flags
from bagsim.cli.output import print_table, say
from bagsim.ingest.options import Reading
from bagsim.options import options_of
from bagsim.report.progress import printable

if TYPE_CHECKING:
    from bagsim.ingest import Prepared
    from bagsim.report.discovery import AnnotatedResult

OPTIONS = {key: one for key, one in options_of(Spec).items() if key not in options_of(Reading)}
OPTIONS |= options_of(Reading)


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


@with_flags(OPTIONS)
def discover(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="CSV or other text, Excel, Parquet, NetCDF, Zarr, .npy, .npz or .mat.",
        ),
    ],
    *,
    form: Annotated[
        Format, typer.Option("--format", help="How the links are printed.")
    ] = Format.TABLE,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="Print pairs of cause and effect, whatever the lag.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write the result, pictures and a page here."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier result in DIR.")
    ] = False,
    **flags: Any,
) -> None:
    """Find the causal graph of your own time series, with a confidence for each link."""
    options = from_flags(OPTIONS, flags)

    from bagsim.report.discovery.folder import check_folder, write_folder

    if output is not None:
        check_folder(output, overwrite)
    analysis = _analyse(files, options)
    try:
        _print(analysis, form, pairs)
    finally:  # a closed pipe must not cost the result
        if output is not None:
            write_folder(analysis, output, overwrite)
            say(f"Wrote the result. Open {output / 'index.html'}")


def _analyse(files: list[Path], options: dict[str, Any]) -> "AnnotatedResult":
    from bagsim.api.discovery import discover_prepared, split_options
    from bagsim.ingest import prepare
    from bagsim.report.progress import progress_display

    spec, reading = split_options(options)
    prepared = prepare(files, tau_max=spec.tau_max, keep_gaps=spec.keeps_gaps, **reading)
    _introduce(prepared)
    with progress_display("replicas") as update:
        analysis = discover_prepared(prepared, spec, update)
    _note(analysis.notes[len(prepared.notes) :])
    _warn(analysis.result.warnings)
    attrs = analysis.result.attrs  # they hold what took effect
    used = [key for key in options if key in attrs and (key in reading or attrs[key] != "none")]
    return replace(
        analysis,
        files=tuple(map(str, files)),
        settings={key: options[key] for key in used},
        command=shell_command("discover", files, OPTIONS, options),
    )


def _introduce(prepared: "Prepared") -> None:
    for line in prepared.description.split("\n"):
        say(printable(line))
    _note(prepared.notes)
    _warn(prepared.warnings)


def _note(notes: tuple[str, ...]) -> None:
    for note in notes:
        say(printable(f"Note: {note}"))


def _warn(warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        say(f"Warning: {printable(warning)}")


def _print(analysis: "AnnotatedResult", form: Format, pairs: bool) -> None:
    from bagsim.report.discovery import links

    if form is Format.JSON:
        sys.stdout.write(links.to_json(analysis))
        return
    found = (links.pair_table if pairs else links.link_table)(analysis.result)
    if form is Format.CSV:
        sys.stdout.write(links.to_csv(found))
        return
    if found.empty:
        print("No links were found.")
    else:
        print_table(links.readable_pairs(found) if pairs else links.readable(found))
    if not pairs and not (misses := links.readable_misses(analysis.result)).empty:
        print(f"\nNear misses: {links.near_misses_are(analysis.result)}")
        print_table(misses)
