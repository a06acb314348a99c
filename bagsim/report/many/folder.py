"""Write the folder of `bagsim discover -o` for many series."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from bagsim.analysis.result import LINK
from bagsim.report.discovery.folder import staged, write_csv, write_zarr
from bagsim.report.many import (
    MOST_ROWS,
    cell_dims,
    cell_links,
    description,
    link_shares,
    readable_shares,
    to_csv,
)
from bagsim.report.pages import nearest_default_alpha, render

MOST_DRAWN = 4  # links, each on its own map or timeline


def to_json(dataset: xr.Dataset) -> str:
    """Return each link's share of the series, and the result's attrs, as a JSON document."""
    shares = json.loads(link_shares(dataset).to_json(orient="records"))
    document = {"variables": dataset["cause"].values.ravel().tolist(), "shares": shares}
    remarks = {key: dataset.attrs.get(key, "").splitlines() for key in ("notes", "warnings")}
    return (
        json.dumps(document | dataset.attrs | remarks, indent=2, default=lambda one: one.tolist())
        + "\n"
    )


def write_folder(dataset: xr.Dataset, folder: Path, overwrite: bool = False) -> Path:
    """Write all files, and return the path of index.html."""
    with staged(folder, overwrite) as stage:
        write_csv(to_csv(cell_links(dataset)), stage / "links.csv")
        (stage / "result.json").write_text(to_json(dataset), encoding="utf-8")
        write_zarr(dataset.drop_encoding(), stage / "result.zarr")
        _write_page(dataset, stage)
    return folder / "index.html"


def _write_page(dataset: xr.Dataset, folder: Path) -> None:
    from bagsim.report.layout import Layout  # matplotlib is slow to import
    from bagsim.report.many.figures import FIGURES, many_figure
    from bagsim.report.style import save, style

    shown = dataset
    if "alpha" in dataset.dims:
        shown = dataset.sel(alpha=[nearest_default_alpha(dataset["alpha"].values)])
    wanted = [("shares", "shares", shown)]
    name = next(key for key, record in FIGURES.items() if record.suits(cell_dims(dataset)))
    for k, link in enumerate(link_shares(shown)[:MOST_DRAWN].to_dict("records"), start=1):
        if name != "shares" and (k == 1 or link["share"] > 0):
            one = shown.sel({dim: link[dim] for dim in LINK if dim in shown.dims})
            wanted.append((name, f"{name}-{k}", one))
    with style():
        figures = [
            (save(many_figure(part, kind, Layout()), folder / stem), FIGURES[kind].caption)
            for kind, stem, part in wanted
        ]
    attrs = dict(dataset.attrs)
    page = render(
        "many.html",
        description=description(dataset),
        notes=attrs.pop("notes", "").splitlines(),
        warnings=attrs.pop("warnings", "").splitlines(),
        command=attrs.pop("command", ""),
        shares=readable_shares(dataset),
        most_rows=MOST_ROWS,
        figures=figures,
        settings=pd.DataFrame(attrs.items(), columns=["setting", "value"], dtype=object),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")
