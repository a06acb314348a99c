"""The self-contained page of an analysis, and the picture files that it shows."""

from pathlib import Path
from typing import Any

import pandas as pd

from bagsim.analysis.result import Result
from bagsim.report.discovery.analysis import Analysis
from bagsim.report.discovery.figures import FIGURES
from bagsim.report.discovery.links import link_table, near_misses_are, readable, readable_misses
from bagsim.report.html import render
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
        near_misses=near_misses_are(result),
        has_probability="probability" in result.arrays,
        settings=_settings(analysis.settings),
    )
    (folder / "index.html").write_text(page, encoding="utf-8", errors="replace")


def _section(result: Result, alpha: float | None, folder: Path) -> dict[str, Any]:
    suffix = "" if alpha is None else f"-alpha-{alpha}"
    return {
        "alpha": alpha,
        "figures": [
            (record, save(record.draw(result), folder / f"{record.name}{suffix}"))
            for record in FIGURES.values()
            if record.suits(result)
        ],
        "links": readable(link_table(result)),
        "near_misses": readable_misses(result),
    }


def _settings(settings: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (key, ", ".join(map(str, value)) if isinstance(value, list) else str(value))
        for key, value in settings.items()
    ]
    return pd.DataFrame(rows, columns=["setting", "value"])
