"""`compare` of two results, and `scores`, `leaderboard` and `replay` of a store's models."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bagsim.cli.experiments import Stores
from bagsim.cli.output import Folder, LinkForm, LinkFormat, Overwrite, print_table, say
from bagsim.errors import InputError
from bagsim.options import output_path

if TYPE_CHECKING:
    import pandas as pd


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    MARKDOWN = "markdown"
    LATEX = "latex"


Where = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=LABEL", help="Keep one label, such as alpha=0.01. Repeatable."),
]
Form = Annotated[Format, typer.Option("--format", help="How the table is printed.")]


def compare(
    first: Annotated[Path, typer.Argument(help="A folder of `bagsim discover --effects H -o`.")],
    second: Annotated[Path, typer.Argument(help="Another, or a saved result.")],
    form: LinkForm = LinkFormat.TABLE,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw them to this .png, .pdf or .svg file.")
    ] = None,
) -> None:
    """Test which links differ between two results, such as two periods, seasons or groups."""
    from bagsim.api import showing
    from bagsim.report.discovery import links

    if figure and output_path(figure).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--figure takes a .png, .pdf or .svg file, not {figure}.")
    table = showing.compare(first, second)
    if form is LinkFormat.JSON:
        print(table.to_json(orient="records", indent=2))
    elif form is LinkFormat.CSV:
        sys.stdout.write(links.to_csv(table))
    elif table.empty:
        print("Neither result has a link.")
    else:
        print_table(links.readable_changes(table))
    if figure:
        try:
            showing.plot(table).savefig(figure, dpi=180)
        except OSError as error:
            raise InputError(f"Cannot write {figure}: {error.strerror}.") from error
        say(f"Wrote {figure}")


def scores(
    stores: Stores,
    where: Where = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODULE:FUNCTION", help="Add your own function(result, truth). Repeatable."
        ),
    ] = None,
    form: Form = Format.TABLE,
) -> None:
    """Print every model's own scores."""
    from bagsim.api import comparing
    from bagsim.schema import distinct

    names = distinct("--metric", [one.rpartition(":")[2] for one in metric]) if metric else ()
    metrics = dict(zip(names, metric or (), strict=True))
    _print(comparing.scores(stores, metrics=metrics, **_labels(where, "metrics")), form)


def leaderboard(
    stores: Stores,
    score: Annotated[
        str, typer.Option(help="A column of `bagsim scores`, or your own as module:function.")
    ] = "f1",
    links: Annotated[
        str, typer.Option(help="The class of links; cross is all between different variables.")
    ] = "cross",
    lower_is_better: Annotated[
        bool, typer.Option("--lower-is-better", help="For your own score.")
    ] = False,
    where: Where = None,
    form: Form = Format.TABLE,
) -> None:
    """Rank the methods of a store, with paired tests against the best.

    Each stands at its α nearest 0.01, unless --where names one. --where alpha=tuned takes each
    method's best α on half of the models, and scores the other half.
    """
    from bagsim.api import comparing

    labels = _labels(where, "score", "links", "lower_is_better")
    lower = lower_is_better or None
    table = comparing.leaderboard(stores, score, links=links, lower_is_better=lower, **labels)
    if form is Format.CSV:
        say(table.attrs["caption"])
    _print(table, form)


def replay(
    stores: Stores,
    model: Annotated[int, typer.Argument(help="The model's number, from 0.")],
    where: Where = None,
    form: Form = Format.TABLE,
    output: Folder = None,
    overwrite: Overwrite = False,
) -> None:
    """Show the links that a method found in one model, beside the true ones."""
    from bagsim.api import comparing, showing
    from bagsim.errors import BagsimError
    from bagsim.report.discovery.truth import against_truth

    result = comparing.replay(stores, model, **_labels(where, "model"))
    if "graph" not in result:
        raise BagsimError(f"Model {model} has no graph. In Python, replay gives its series.")
    _print(against_truth(result), form)
    if output is not None:
        say(f"Wrote the result. Open {showing.write_report(result, output, overwrite=overwrite)}")


def _labels(pairs: list[str] | None, *own_flags: str) -> dict[str, Any]:
    """Turn each KEY=LABEL into a keyword. A key that is repeated gets a list."""
    labels: dict[str, list[str]] = {}
    for pair in pairs or ():
        key, equals, label = pair.partition("=")
        if not equals or key in ("store", *own_flags):
            raise InputError(f"--where takes a swept key, as in alpha=0.01, and not {pair!r}.")
        labels.setdefault(key, []).append(label)
    return {key: found if found[1:] else found[0] for key, found in labels.items()}


def _print(table: "pd.DataFrame", form: Format) -> None:
    from bagsim.report.markup import format_table

    sys.stdout.write(format_table(table, "text" if form is Format.TABLE else form.value))
