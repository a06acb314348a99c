"""The figures and CSV files that are kept of each run: a small part of its report."""

from pathlib import Path
from typing import NamedTuple

from bagsim.report.study.figures import pictures
from bagsim.report.study.labels import usual_alpha
from bagsim.report.study.tables import csv_tables
from bagsim.report.style import style
from builder.runs import Run

DPI = 130

_CURVES = ("pr_curves", "alpha_panel")
EXHIBITS = {  # how the names of each experiment's figures begin, in the paper's order
    "figure1": ("example",),
    "figure2": (*_CURVES, "reliability"),
    "figure3a": ("pr_auc",),
    "figure3b": ("pr_auc",),
    "figure3c": ("pr_auc",),
    "figure3d": ("pr_auc",),
    "figure4": ("scatter", "winner_bias", "reliability"),
    "setups-t200": _CURVES,
    "setups-t500": _CURVES,
    "setups-t500-a06": _CURVES,
    "mixed-noise": ("pr_curves",),
    "nonlinear": ("pr_curves",),
    "calibration2": ("error_against_replicas",),
    "table1": ("scatter",),
    "pc": _CURVES,
    "lpcmci": _CURVES,
    "bias": ("bias",),
    "rules": ("pr_auc",),
}


class Exhibit(NamedTuple):
    figures: dict[str, str]  # each file's caption
    tables: list[str]


def write_exhibit(run: Run, folder: Path) -> Exhibit:
    """Replace the figures and tables in the run's own folder."""
    if not (run.store and run.summary):
        return Exhibit({}, [])
    folder.mkdir(parents=True, exist_ok=True)
    for stale in (*folder.glob("*.png"), *folder.glob("*.csv")):
        stale.unlink()
    wanted, figures = EXHIBITS[run.name], {}
    tables = csv_tables(run.summary)
    if "reliability" in wanted:
        tables["reliability"] = tables["reliability"].query(f"alpha == {usual_alpha(run.summary)}")
    else:
        del tables["reliability"], tables["ranking"]
    with style():
        for picture in pictures(run.store, run.summary):
            if picture.name.startswith(wanted):
                picture.figure.savefig(folder / f"{picture.name}.png", dpi=DPI, bbox_inches="tight")
                figures[f"{picture.name}.png"] = picture.caption
                if picture.points is not None:
                    tables[picture.name] = picture.points
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
    return Exhibit(figures, [f"{name}.csv" for name in tables])
