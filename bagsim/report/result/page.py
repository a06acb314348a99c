"""The self-contained page of an analysis, and the picture files that it shows."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bagsim.report.html import render
from bagsim.report.result.analysis import Analysis, by_alpha, is_bagged, names_of
from bagsim.report.result.links import NEAR_MISS, link_table, near_misses, readable
from bagsim.report.result.pictures import frequency_picture, graph_picture
from bagsim.report.style import save, style


def write_page(analysis: Analysis, folder: Path) -> None:
    """Write index.html, and each of its pictures as PNG and PDF."""
    result = analysis.result
    with style(names_of(result)):
        sections = [_section(part, alpha, folder) for alpha, part in by_alpha(result).items()]
    page = render(
        "result.html",
        analysis=analysis,
        sources=[Path(file).name for file in analysis.files],
        bagged=is_bagged(result),
        sections=sections,
        near_miss=NEAR_MISS,
        settings=_settings(analysis.settings),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _section(result: xr.Dataset, alpha: float | None, folder: Path) -> dict[str, Any]:
    suffix = "" if alpha is None else f"-alpha-{alpha}"
    links, missed = link_table(result), near_misses(result)
    section = {
        "alpha": alpha,
        "graph": save(graph_picture(result), folder / f"graph{suffix}"),
        "links": readable(links.drop(columns="alpha", errors="ignore")),
        "near_misses": readable(missed.drop(columns="alpha", errors="ignore")),
    }
    if is_bagged(result):
        section["frequencies"] = save(frequency_picture(result), folder / f"frequencies{suffix}")
        for key, table in (("links", links), ("near_misses", missed)):
            section[key]["base method"] = [edge or "none" for edge in table["base_edge"]]
    return section


def _settings(settings: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (key, ", ".join(map(str, value)) if isinstance(value, list) else str(value))
        for key, value in settings.items()
    ]
    return pd.DataFrame(rows, columns=["setting", "value"])
