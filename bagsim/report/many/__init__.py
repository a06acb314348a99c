"""The tables of a result of many series: each cell's links, and how many cells have each link."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.analysis.dataset import from_dataset
from bagsim.analysis.result import LINK
from bagsim.errors import InputError
from bagsim.many.cells import ANALYSED, OF_CELL
from bagsim.report.discovery import links
from bagsim.report.markup import escape_formula
from bagsim.report.progress import printable

MOST_ROWS = 40  # of a table that is printed or shown


def cell_dims(dataset: xr.Dataset) -> list[str]:
    """Return the dims that lead a result of many series. Any other Dataset has none."""
    if "status" not in dataset or "graph" not in dataset:
        return []
    return [str(dim) for dim in dataset["status"].dims if dim not in ("alpha", *LINK, "edge")]


def one_cell(dataset: xr.Dataset) -> xr.Dataset:
    """Return a selected cell as `discover` gives a single series. Refuse one without a result."""
    if "status" not in dataset or dataset["status"].ndim:
        return dataset
    if (status := dataset["status"].item()) != ANALYSED:
        why = dataset["reason"].item() if "reason" in dataset else ""
        raise InputError(f"That series is marked {status!r}, and has no result. {why}")
    facts = {key: dataset[key].item() for key in OF_CELL if key in dataset.data_vars}
    facts |= {key: int(facts[key]) for key in ("windows", "degenerate_runs") if key in facts}
    return dataset.drop_vars([*facts, "status", "reason"], errors="ignore").assign_attrs(facts)


def cell_links(dataset: xr.Dataset, near_misses: bool = False, pairs: bool = False) -> pd.DataFrame:
    """Return the table of `links`, with each cell's labels in the first columns."""
    dims = cell_dims(dataset) + ["alpha"] * ("alpha" in dataset.dims)
    labels = pd.MultiIndex.from_product([dataset[dim].values for dim in dims], names=dims)
    # A result's α values are tabled one by one, so the cells take their place.
    variables = {}
    for key, array in dataset.items():
        if others := [dim for dim in array.dims if dim not in dims]:
            values = array.transpose(*dims, *others).values
            variables[key] = (("alpha", *others), values.reshape(-1, *values.shape[len(dims) :]))
        elif key not in (*OF_CELL, "status", "reason"):  # one link has been selected
            variables[key] = (("alpha",), array.transpose(*dims).values.ravel())
    coords: dict[Any, Any] = {"alpha": np.arange(len(labels))}
    coords |= {
        key: dataset[key].variable for key in (*LINK, "edge", "step") if key in dataset.coords
    }
    stacked = from_dataset(xr.Dataset(variables, coords, dataset.attrs))
    table = (links.pair_table if pairs else links.link_table)(stacked, near_misses)
    own = labels[table.pop("alpha").to_numpy(int)].to_frame(index=False)
    return pd.concat([own, table], axis=1)


def to_csv(table: pd.DataFrame) -> str:
    """As for one series, with labels kept whole, and kept from running as formulas."""
    labels = table.iloc[:, : list(table).index("cause")]
    texts = {
        key: column.astype(str).map(escape_formula if column.dtype.kind == "O" else str)
        for key, column in labels.items()
    }
    return links.to_csv(table.assign(**texts))


def link_shares(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a row for each possible link and α, the commonest first and own lags last.

    `share` is that of the analysed cells whose graph has any edge there, and `strength` is the mean
    over all of them. A lag-0 pair stands once, in the order in which more of its arrows point.
    """
    dims, columns = cell_dims(dataset), ["share", "arrows", "strength"]
    dataset = dataset[["graph", "strength", "status"]]
    dataset = dataset.expand_dims([dim for dim in LINK if dim not in dataset.dims])
    graph, count = dataset["graph"].fillna(""), (dataset["status"] == ANALYSED).sum(dims)
    found = (
        (graph != "").sum(dims) / count,
        (graph == "-->").sum(dims),
        dataset["strength"].mean(dims),
    )
    table = xr.Dataset(dict(zip(columns, found, strict=True))).to_dataframe()[columns].reset_index()
    table["own"] = table["cause"] == table["effect"]
    table = table[~table["own"] | (table["lag"] > 0)]
    table = table.sort_values(
        ["own", "share", "arrows"], ascending=[True, False, False], kind="stable"
    )
    ends = zip(table["cause"], table["effect"], table["lag"], strict=True)
    table["link"] = [(a, b, lag) if lag else frozenset((a, b)) for a, b, lag in ends]
    table = table.drop_duplicates(["link", *["alpha"] * ("alpha" in table)])
    return table.drop(columns=["own", "arrows", "link"]).reset_index(drop=True)


def readable_shares(dataset: xr.Dataset) -> pd.DataFrame:
    """Format the commonest links of `link_shares`."""
    table = link_shares(dataset).query("share > 0").head(MOST_ROWS)
    columns = {
        "alpha": [f"{alpha:g}" for alpha in table.get("alpha", [])],
        **{end: [printable(name) for name in table[end]] for end in ("cause", "effect")},
        "lag": [str(lag) for lag in table["lag"]],
        "share of series": [f"{share:.1%}" for share in table["share"]],
        "mean strength": [f"{strength:+.2f}" for strength in table["strength"]],
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if cells})


def description(dataset: xr.Dataset) -> str:
    sizes = " × ".join(f"{dim} ({dataset.sizes[dim]:,})" for dim in cell_dims(dataset))
    counts = pd.Series(dataset["status"].values.ravel()).value_counts().sort_index()
    return f"Series by {sizes}: " + ", ".join(f"{n:,} {status}" for status, n in counts.items())
