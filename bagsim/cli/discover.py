"""`bagsim discover`, from a user's files to their links."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bagsim.analysis.spec import Spec
from bagsim.cli.flags import from_flags, shell_command, with_flags, with_optional_values
from bagsim.cli.output import Folder, LinkForm, LinkFormat, Overwrite, print_table, say
from bagsim.errors import InputError
from bagsim.ingest.options import Reading
from bagsim.many.options import Many
from bagsim.options import options_of
from bagsim.report.progress import printable

if TYPE_CHECKING:
    from bagsim.ingest import Prepared
    from bagsim.report.discovery import AnnotatedResult

OPTIONS = {key: one for key, one in options_of(Spec).items() if key not in options_of(Reading)}
OPTIONS |= options_of(Many) | options_of(Reading)


def command(summary: str) -> Any:
    """Return `discover` as the command line runs it."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(cls=with_optional_values(OPTIONS), help=summary)(discover)
    return typer.main.get_command(app)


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
    form: LinkForm = LinkFormat.TABLE,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="Print pairs of cause and effect, whatever the lag.")
    ] = False,
    output: Folder = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    options = from_flags(OPTIONS, flags)

    from bagsim.report.discovery.folder import check_folder, write_folder

    if output is not None:
        check_folder(output, overwrite)
    if options.keys() & options_of(Many).keys():
        return _discover_many(files, options, form, pairs, output, overwrite)
    analysis = _analyse(files, options)
    try:
        _print(analysis, form, pairs)
    finally:  # a closed pipe must not cost the result
        if output is not None:
            write_folder(analysis, output, overwrite)
            say(f"Wrote the result. Open {output / 'index.html'}")


def _discover_many(
    files: list[Path],
    options: dict[str, Any],
    form: LinkFormat,
    pairs: bool,
    output: Path | None,
    overwrite: bool,
) -> None:
    from bagsim.api.discovery import discover_many
    from bagsim.report import many as tables
    from bagsim.report.many.folder import to_json, write_folder
    from bagsim.report.progress import progress_display

    command, many = shell_command("discover", files, OPTIONS, options), Many.taken_from(options)
    assert many
    if pairs and form is not LinkFormat.CSV:
        raise InputError("For many series, --pairs needs --format csv.")
    if output and many.store and many.store.resolve().is_relative_to(output.resolve()):
        raise InputError("--store must lie outside the folder of --output.")
    with progress_display("series") as update:
        result = discover_many(files, many, options, update).assign_attrs(command=command)
    say(printable(tables.description(result)))
    _note(result.attrs["notes"].splitlines())
    _warn(result.attrs["warnings"].splitlines())
    try:
        if form is LinkFormat.JSON:
            sys.stdout.write(to_json(result))
        elif form is LinkFormat.CSV:
            sys.stdout.write(tables.to_csv(tables.cell_links(result, pairs=pairs)))
        elif (shares := tables.readable_shares(result)).empty:
            print("No links were found.")
        else:
            print_table(shares)
            say("These are the commonest links. --format csv lists those of each series.")
    finally:  # a closed pipe must not cost the result
        if output is not None:
            say(f"Wrote the result. Open {write_folder(result, output, overwrite)}")


def _analyse(files: list[Path], options: dict[str, Any]) -> "AnnotatedResult":
    from bagsim.api.single import discover_choices, prepare_choices
    from bagsim.report.progress import progress_display

    choices, prepared = prepare_choices(files, options)
    _introduce(prepared)
    with progress_display("replicas") as update:
        analysis = discover_choices(choices, prepared, update)
    _note(tuple(note for note in analysis.notes if note not in prepared.notes))
    _warn(analysis.result.warnings)
    parts = [part for _, part in analysis.result.choices] or [analysis.result]
    took_effect = {
        key
        for part in parts
        for key, value in part.attrs.items()
        if key in options_of(Reading) or value != "none"
    }
    return replace(
        analysis,
        files=tuple(map(str, files)),
        settings={key: options[key] for key in options if key in took_effect},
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


def _print(analysis: "AnnotatedResult", form: LinkFormat, pairs: bool) -> None:
    from bagsim.report.discovery import links

    if form is LinkFormat.JSON:
        sys.stdout.write(links.to_json(analysis))
        return
    found = (links.pair_table if pairs else links.link_table)(analysis.result)
    if form is LinkFormat.CSV:
        sys.stdout.write(links.to_csv(found))
        return
    if found.empty:
        print("No links were found.")
    else:
        print_table(links.readable_pairs(found) if pairs else links.readable(found))
    if not pairs and not (misses := links.readable_misses(analysis.result)).empty:
        print(f"\nNear misses: {links.near_misses_are(analysis.result)}")
        print_table(misses)
    if "effects" in analysis.result.attrs:
        from bagsim.report.discovery.effects import readable_effects

        if not (effects := readable_effects(analysis.result)).empty:
            print("\nTotal effects: the response to one unit added to the cause once")
            print_table(effects)
