"""`bagsim simulate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bagsim.cli.output import print_rows, say
from bagsim.errors import InputError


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
    import csv

    import numpy as np

    from bagsim.graph import EDGES, NONE, from_strings, link_classes
    from bagsim.models import random_model

    beside = output and output.with_name(f"{output.stem}-graph.csv")
    for path in (output, beside):
        if path and path.exists():
            raise InputError(f"{path} exists already. Choose another file with -o.")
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
    graph = from_strings(model.graph(max_lag))
    links: list[list[object]] = [["cause", "effect", "lag", "edge"]]
    for i, j, lag in np.argwhere((graph != NONE) & link_classes(len(names), max_lag)[0]):
        if EDGES[graph[i, j, lag]].startswith("<"):
            i, j = j, i
        links.append([names[i], names[j], int(lag), EDGES[graph[i, j, lag]]])

    if not (output and beside):
        csv.writer(sys.stdout, lineterminator="\n").writerows([names, *series.tolist()])
        say(
            "\n".join(
                ["True links:", *(f"{c} {edge} {e} at lag {lag}" for c, e, lag, edge in links[1:])]
            )
        )
        return
    try:
        for path, rows in ((output, [names, *series.tolist()]), (beside, links)):
            with path.open("x", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from None
    print_rows(links)
    say(f"Wrote {output} and {beside}")
