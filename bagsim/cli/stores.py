"""`bagsim status` and `report`."""

from pathlib import Path
from typing import Annotated

import typer

from bagsim.bagging.rules import RULES
from bagsim.cli.options import StorePath
from bagsim.cli.output import print_rows
from bagsim.report.text import duration


def status(store: StorePath) -> None:
    """Show how far a run has come."""
    from bagsim.api import stores

    now = stores.status(store)
    rows = [
        ["state", now.state + "; `bagsim run` resumes it" * (now.state == "stopped")],
        ["tiles done", f"{now.done:,} of {now.total:,}"],
        [
            "tiles failed",
            f"{now.failed:,}" + f" (in part: {now.failed_cells:,} cells)" * bool(now.failed),
        ],
        ["tiles left", f"{now.left:,}"],
        ["core time", duration(now.core_seconds)],
    ]
    if now.rate:
        rows.append(["rate", f"{60 * now.rate:,.1f} tiles a minute"])
        rows.append(["time left", f"about {duration(now.left / now.rate)}"])
    print_rows(rows)
    if now.first_failure:
        print(f"\nThe first failure was {now.first_failure}")


def report(
    store: StorePath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="The folder; by default NAME-report.")
    ] = None,
    aggregation: Annotated[
        list[str] | None,
        typer.Option(metavar="RULE", help=f"Score the votes by any of {', '.join(RULES)}."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace another report there.")
    ] = False,
) -> None:
    """Write a store's figures, CSV tables and one self-contained index.html."""
    from bagsim.api.showing import report_store

    rules = [rule.strip() for given in aggregation or () for rule in given.split(",")]
    print(report_store(store, output, rules or None, overwrite))
