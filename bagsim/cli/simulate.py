"""`bagsim simulate`."""

import csv
import os
import sys
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from bagsim.cli.output import print_rows, say
from bagsim.errors import InputError

Rows = list[list[Any]]


def simulate(
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A CSV file. The true graph goes to NAME-graph.csv."),
    ] = None,
    variables: Annotated[int, typer.Option(help="N, hidden variables included.")] = 5,
    length: Annotated[int, typer.Option(help="T, the number of time steps.")] = 200,
    autocorrelation: Annotated[
        float, typer.Option(help="a, the largest own-lag coefficient.")
    ] = 0.95,
    max_lag: Annotated[int, typer.Option(help="The longest lag of a cross link.")] = 5,
    cross_links: Annotated[int | None, typer.Option(help="L; by default 1.5 N.")] = None,
    contemporaneous: Annotated[
        float, typer.Option(help="The share of cross links at lag 0.")
    ] = 0.3,
    nonlinear: Annotated[float, typer.Option(help="The chance that a link is nonlinear.")] = 0.0,
    weibull: Annotated[float, typer.Option(help="The chance that a noise is Weibull.")] = 0.0,
    observed: Annotated[float, typer.Option(help="The share of variables that are seen.")] = 1.0,
    draw: Annotated[str, typer.Option(help="uniform, or grid for the paper's steps.")] = "uniform",
    seed: Annotated[int, typer.Option(help="Of the model and of its noise.")] = 0,
) -> None:
    """Write one random model's series as CSV, and show its true graph."""
    from bagsim.models import random_model

    files = () if output is None else _free_files(output)
    model = random_model(
        variables=variables,
        seed=seed,
        autocorrelation=autocorrelation,
        max_lag=max_lag,
        cross_links=cross_links,
        contemporaneous=contemporaneous,
        nonlinear=nonlinear,
        weibull=weibull,
        observed=observed,
        draw=draw,
    )
    series = model.simulate(length, seed)
    names = [f"X{i}" for i in range(series.shape[1])]
    table, links = [names, *series.tolist()], _links(model.graph(max_lag), names)
    if not files:
        _write(table, sys.stdout)
        say("True links:")
        for cause, effect, lag, edge in links[1:]:
            say(f"{cause} {edge} {effect} at lag {lag}")
        return
    try:
        for path, rows in zip(files, (table, links), strict=True):
            with path.open("x", newline="") as file:
                _write(rows, file)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    print_rows(links)
    say(f"Wrote {files[0]} and {files[1]}")


def _free_files(output: Path) -> tuple[Path, ...]:
    """Where the series and the graph go."""
    files = output, output.parent / f"{output.stem}-graph.csv"
    for path in filter(os.path.lexists, files):
        raise InputError(f"{path} exists already. Choose another file with -o.")
    return files


def _links(graph: Any, names: list[str]) -> Rows:
    from bagsim.report.places import link_places

    places = link_places(graph != "", graph)
    rows = [[names[i], names[j], lag, str(graph[i, j, lag])] for i, j, lag in places]
    return [["cause", "effect", "lag", "edge"], *rows]


def _write(rows: Rows, file: TextIO) -> None:
    csv.writer(file, lineterminator="\n").writerows(rows)
