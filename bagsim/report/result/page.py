"""The self-contained page of an analysis, and the picture files that it shows."""

from pathlib import Path
from typing import Any

import pandas as pd

from bagsim.bagging.result import Result
from bagsim.report.html import render
from bagsim.report.result.analysis import Analysis
from bagsim.report.result.links import NEAR_MISS, link_table, near_misses, readable
from bagsim.report.result.pictures import frequency_picture, graph_picture
from bagsim.report.style import save, style


def write_page(analysis: Analysis, folder: Path) -> None:
    """Write index.html, and each of its pictures as PNG and PDF."""
    result = analysis.result
    with style(result.names):
        sections = [_section(part, alpha, folder) for alpha, part in result.by_alpha().items()]
    page = render(
        "result.html",
        analysis=analysis,
        sources=[Path(file).name for file in analysis.files],
        bagged=result.is_bagged,
        sections=sections,
        near_miss=NEAR_MISS,
        settings=_settings(analysis.settings),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _section(result: Result, alpha: float | None, folder: Path) -> dict[str, Any]:
    suffix = "" if alpha is None else f"-alpha-{alpha}"
    section = {
        "alpha": alpha,
        "graph": save(graph_picture(result), folder / f"graph{suffix}"),
        "links": readable(link_table(result)),
        "near_misses": readable(near_misses(result)),
    }
    if result.is_bagged:
        section["frequencies"] = save(frequency_picture(result), folder / f"frequencies{suffix}")
    return section


def _settings(settings: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (key, ", ".join(map(str, value)) if isinstance(value, list) else str(value))
        for key, value in settings.items()
    ]
    return pd.DataFrame(rows, columns=["setting", "value"])
