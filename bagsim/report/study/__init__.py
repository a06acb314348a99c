"""The report on a store: figures, CSV tables and one page. docs/results.md lists them."""

from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from bagsim.report.study.tables import headline

if TYPE_CHECKING:
    from bagsim.study.store import Store

__all__ = ["headline", "write_report"]


def write_report(store: "Store", summary: xr.Dataset, folder: Path) -> Path:
    """Write the report into a folder that exists, and return the path of its index.html."""
    from bagsim.report.study.page import write_page  # late: `headline` needs no matplotlib
    from bagsim.report.study.subject import Study

    return write_page(Study(summary.compute(), store.experiment, store), folder)
