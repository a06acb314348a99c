"""`bagsim discover`: from a user's files to a table of links, or a folder of outputs."""

import csv
import shlex
import sys
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bagsim.analysis.rules import DEFAULT_RULE, RULES
from bagsim.cli.output import print_table, say
from bagsim.discovery.independence import DEFAULT_TEST, TESTS
from bagsim.discovery.methods import DEFAULT_METHOD, METHODS
from bagsim.errors import InputError
from bagsim.report.text import printable

if TYPE_CHECKING:
    from bagsim.ingest import Prepared
    from bagsim.report.discovery.analysis import Analysis

Words = list[str] | None  # of a flag that may be repeated


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def _flag(metavar: str | None, text: str, *spellings: str) -> Any:
    return typer.Option(*spellings, metavar=metavar, help=text)


# fmt: off
def discover(
    files: Annotated[list[Path], typer.Argument(
        metavar="FILE...", help="CSV or other text, Excel, Parquet, NetCDF, Zarr or .npy.")],
    tau_max: Annotated[int, _flag("K", "The largest lag, in time steps.")],
    alpha: Annotated[Words, _flag("A,...",
        "The level of each test: 0.01 unless given. Several give one graph each, and 'auto' "
        "chooses one.")] = None,
    probability: Annotated[bool, _flag(None,
        "Add the chance that each link is true. It takes some 17 times as long.",
        "--probability")] = False,
    method: Annotated[str, _flag("NAME",
        f"The base method: {', '.join(METHODS)}, or your own as package.module:function.",
        )] = DEFAULT_METHOD,
    test: Annotated[str, _flag("NAME",
        f"The independence test: {', '.join(TESTS)}, or your own as package.module:function.",
        )] = DEFAULT_TEST,
    test_option: Annotated[Words, _flag("KEY=VALUE",
        "An option of the test. Repeatable.")] = None,
    forbid: Annotated[Words, _flag("LINK",
        "Rule out 'A->B@1', 'A->B' (every lag) or 'A-B@0' (both ways). Repeatable.")] = None,
    require: Annotated[Words, _flag("LINK",
        "Take 'A->B@1' or 'A-B@0' (either way) as certain. Repeatable.")] = None,
    engine: Annotated[str, _flag("NAME", "auto, native or tigramite.")] = "auto",
    max_tests: Annotated[int | None, _flag("N",
        "Give up when one run needs more independence tests.")] = None,
    replicas: Annotated[int, _flag("B", "0 runs the base method alone.")] = 100,
    aggregation: Annotated[str, _flag("RULE",
        f"How votes become a graph: {', '.join(RULES)}.")] = DEFAULT_RULE,
    resampling: Annotated[str, _flag("KIND",
        "bootstrap, blocks or subsample.")] = "bootstrap",
    block_length: Annotated[int | None, _flag("N",
        "Windows in a block: the cube root of their number unless given.")] = None,
    subsample: Annotated[float | None, _flag("SHARE",
        "The share of the windows in a subsample: 0.632 unless given.")] = None,
    seed: Annotated[int, _flag("S", "The same seed gives the same result.")] = 0,
    workers: Annotated[int | None, _flag("N",
        "How many CPUs to use. It never changes the result.")] = None,
    columns: Annotated[Words, _flag("A,B",
        "The variables: every numeric column unless given.")] = None,
    missing: Annotated[Words, _flag("CODE",
        "A number or word that marks a missing value. Repeatable.")] = None,
    time: Annotated[Words, _flag("A,B",
        "The columns that hold time, or 'none' to take rows as consecutive steps.")] = None,
    mask: Annotated[str | None, _flag("COLUMN",
        "A column that is true or 1 at the target times.")] = None,
    months: Annotated[Words, _flag("12,1,2", "The months of the target times.")] = None,
    recordings: Annotated[str | None, _flag("COLUMN",
        "Pool recordings: the column that tells them apart, or 'files'.")] = None,
    detrend: Annotated[bool, _flag(None, "Remove a linear trend.", "--detrend")] = False,
    deseason: Annotated[bool, _flag(None,
        "Remove the seasonal and the daily cycle.", "--deseason")] = False,
    period: Annotated[int | None, _flag("STEPS",
        "The length of the cycle that --deseason removes.")] = None,
    date_format: Annotated[str | None, _flag("CODES",
        "How dates are spelled, such as %d/%m/%Y.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "Such as utf-16 or cp1251.")] = None,
    decimal: Annotated[str | None, _flag("MARK", "The decimal mark: '.' or ','.")] = None,
    header: Annotated[int | None, _flag("LINE",
        "The line with the column names, from 1, or 0 for none.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    layout: Annotated[str | None, _flag("SHAPE",
        "tidy, months, across, long or panel: recognised unless given.")] = None,
    form: Annotated[Format, _flag(None,
        "How the links are printed.", "--format")] = Format.TABLE,
    output: Annotated[Path | None, _flag("DIR",
        "Write the result, its table, pictures and a page here.", "--output", "-o")] = None,
    overwrite: Annotated[bool, _flag(None,
        "Replace an earlier result in DIR.", "--overwrite")] = False,
) -> None:
    """Find the causal graph of your own time series, with a confidence for each link."""
    search = _given(
        tau_max=tau_max, alpha=_alphas(alpha), method=method, test=test,
        test_options=_test_options(test_option), forbid=forbid, require=require, engine=engine,
        max_tests=max_tests, replicas=replicas, aggregation=aggregation, resampling=resampling,
        block_length=block_length, subsample=subsample, seed=seed, probability=probability,
    )
    reading = _given(
        columns=_split(columns), missing=missing, time=_split(time), mask=mask,
        months=_split(months), recordings=recordings, detrend=detrend, deseason=deseason,
        period=period, date_format=date_format, encoding=encoding, decimal=decimal, header=header,
        sheet=sheet, layout=layout,
    )

    from bagsim.report.discovery.folder import check_folder, write_folder

    if output is not None:
        check_folder(output, overwrite)
    analysis = _analyse(files, reading, search, workers)
    try:
        _print(analysis, form)
    finally:  # a closed pipe must not cost the result
        if output is not None:
            write_folder(analysis, output, overwrite)
            say(f"Wrote the result. Open {output / 'index.html'}")
# fmt: on


def _analyse(
    files: list[Path], reading: dict[str, Any], search: dict[str, Any], workers: int | None
) -> "Analysis":
    from bagsim.analysis.spec import DiscoverOptions
    from bagsim.api.discovery import analyse
    from bagsim.ingest import prepare
    from bagsim.report.progress import progress_display

    settings = DiscoverOptions.of(**search, workers=workers)
    prepared = prepare(files, tau_max=settings.tau_max, **reading)
    _introduce(prepared)
    with progress_display("replicas") as update:
        analysis = analyse(prepared, settings, update)
    _note(analysis.notes[len(prepared.notes) :])
    _warn(analysis.result.warnings)
    attrs = analysis.result.attrs  # they hold what took effect
    used = {key: value for key, value in search.items() if attrs.get(key, "none") != "none"}
    used |= {key: value for key, value in reading.items() if key in attrs}
    return replace(
        analysis,
        files=tuple(map(str, files)),
        settings=used,
        command=_command(files, search | reading),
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


def _print(analysis: "Analysis", form: Format) -> None:
    from bagsim.report.discovery import links

    if form is Format.JSON:
        sys.stdout.write(links.to_json(analysis))
        return
    found = links.link_table(analysis.result)
    if form is Format.CSV:
        sys.stdout.write(links.to_csv(found))
        return
    if found.empty:
        print("No links were found.")
    else:
        print_table(links.readable(found))
    if not (misses := links.readable_misses(analysis.result)).empty:
        print(f"\nNear misses: {links.near_misses_are(analysis.result)}")
        print_table(misses)


def _given(**options: Any) -> dict[str, Any]:
    return {
        key: value for key, value in options.items() if value is not False and value is not None
    }


def _split(words: Words) -> Words:
    """Lists with commas as one list. An item that holds a comma stands in double quotes."""
    if not words:
        return None
    rows = csv.reader((word.replace("\n", " ") for word in words), skipinitialspace=True)
    return [item.strip() for row in rows for item in row]


def _alphas(words: Words) -> float | str | list[float | str]:
    try:
        alphas = [word if word == "auto" else float(word) for word in _split(words) or ["0.01"]]
    except ValueError:
        raise InputError(f"--alpha takes numbers such as 0.01, or auto, not {words!r}.") from None
    return alphas if len(alphas) > 1 else alphas[0]


def _test_options(words: Words) -> dict[str, Any] | None:
    """A value is read as JSON if it can be, and is text otherwise."""
    import json

    options = {}
    for word in words or ():
        key, equals, value = word.partition("=")
        if not (key and equals):
            raise InputError(f"--test-option takes KEY=VALUE, not {word!r}.")
        try:
            options[key] = json.loads(value, parse_constant=str)
        except ValueError:
            options[key] = value
    return options or None


def _command(files: list[Path], settings: dict[str, Any]) -> str:
    """The shell command that computes the same result. It writes no folder."""
    paths = [f"./{file}" if str(file).startswith("-") else str(file) for file in files]
    flags = [word for key, value in settings.items() for word in _words(key, value)]
    return shlex.join(["bagsim", "discover", *paths, *flags])


def _words(key: str, value: Any) -> Iterator[str]:
    import json

    if value is True:
        yield _spelled(key)
    elif key == "test_options":
        for name, setting in value.items():
            yield from ("--test-option", f"{name}={json.dumps(setting)}")
    elif key in ("missing", "forbid", "require"):
        for item in value:
            yield from (_spelled(key), item)
    else:
        yield _spelled(key)
        yield ",".join(map(_quoted, map(str, value))) if isinstance(value, list) else str(value)


def _quoted(item: str) -> str:
    return '"{}"'.format(item.replace('"', '""')) if {",", '"'} & set(item) else item


def _spelled(key: str) -> str:
    return "--" + key.replace("_", "-")
