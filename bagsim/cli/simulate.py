"""`bagsim simulate`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from bagsim.cli.output import print_table, say
from bagsim.errors import InputError
from bagsim.options import output_path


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
    import pandas as pd

    from bagsim.models import random_model
    from bagsim.report.discovery.links import graph_table

    files = (
        () if output is None else (output_path(output), output.parent / f"{output.stem}-graph.csv")
    )
    for path in filter(os.path.lexists, files):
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
    series = pd.DataFrame(model.simulate(length, seed)).add_prefix("X")
    links = graph_table(model.graph(max_lag))
    if not files:
        series.to_csv(sys.stdout, index=False, lineterminator="\n")
        say("True links:")
        for cause, effect, lag, edge in links.itertuples(index=False):
            say(f"{cause} {edge} {effect} at lag {lag}")
        return
    for table, path in zip((series, links), files, strict=True):
        try:
            table.to_csv(path, mode="x", index=False, lineterminator="\n", compression=None)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    print_table(links)
    say(f"Wrote {files[0]} and {files[1]}")
