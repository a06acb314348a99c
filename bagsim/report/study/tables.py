"""A summary as tables: short ones of text to read, and long ones of numbers to keep as CSV."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bagsim.analysis.spec import AUTO
from bagsim.report.study.labels import (
    asked,
    at_usual_alpha,
    compares_methods,
    grid,
    name_of,
    pair_links,
    plus_minus,
    shows_lags,
    span,
    swept,
    symbol,
    with_rule_dim,
)
from bagsim.study.experiment.tables import KINDS

_TABLE_1_LINKS = {"all": "all", "contemporaneous": "contemporaneous", "any_lag": "lagged"}
_LAG_AREAS = (
    "pr_auc",
    "matched_precision",
    "common_precision",
)  # each also exists for orientations


def headline(summary: xr.Dataset) -> pd.DataFrame:
    """Return the main result as text, with one row for each setting and B.

    Where methods are compared it leads with links between variables, since each finds own lags.
    """
    if not KINDS[summary.attrs["kind"]].scores_graphs:
        return _table(_calibration_rows(with_rule_dim(summary).sel(links="all")))
    labels = summary.alpha.values.tolist()
    rows: list[dict[str, str]] = []
    if numbers := [place for place, alpha in enumerate(labels) if alpha != AUTO]:
        rows += _benchmark_rows(summary.isel(alpha=numbers), "pr_auc", "PR-AUC")
    if AUTO in labels:  # there is no curve over α
        rows += _benchmark_rows(summary.sel(alpha=AUTO), "f1", "F1")
    return _table(rows)


def matched_table(summary: xr.Dataset, over: str = "matched") -> pd.DataFrame:
    """Return a benchmark's `headline` with the precision at equal recall in place of PR-AUC.

    It is taken over each setting's own recalls ("matched"), or over those "common" to all methods.
    """
    return _table(_benchmark_rows(summary, f"{over}_precision", "precision"))


def ranking_table(summary: xr.Dataset) -> pd.DataFrame | None:
    """Return the average precision of links without their lags at one α, if that is scored."""
    if not pair_links(summary):
        return None
    at_one = at_usual_alpha(summary)
    return _table(_benchmark_rows(at_one, "average_precision", "average precision"))


def _table(rows: Iterable[dict[str, str]]) -> pd.DataFrame:
    """Make a table of the rows, without the column `failed` if nothing failed."""
    table = pd.DataFrame(rows).fillna("")
    return table.drop(columns="failed") if (table.failed == "0").all() else table


def _benchmark_rows(summary: xr.Dataset, score: str, title: str) -> Iterator[dict[str, str]]:
    kinds = {links: (score, links) for links in pair_links(summary)}
    if score in _LAG_AREAS and shows_lags(summary):
        by_lag = {"adjacency": (score, "all"), "orientation": (f"orientation_{score}", "all")}
        kinds = by_lag | kinds
    if score == "f1" and shows_lags(summary):
        kinds = {"adjacency": (score, "all")} | kinds
    if "adjacency" in kinds and compares_methods(summary):
        kinds = {"cross-link": (f"cross_{score}", "all")} | kinds
    names = list(dict.fromkeys(name for name, _ in kinds.values()))
    # Rows of different settings may rest on different recalls, so each gives its own.
    ranges = {
        name: [name.replace("precision", f"recall_{end}") for end in ("low", "high")]
        for name in names
        if title == "precision" and swept(summary)
    }
    kept = [*names, *(f"{name}_gain" for name in names)]
    summary = _keep_scores(summary, kept, [end for ends in ranges.values() for end in ends])
    first_rule = summary.aggregation.values[0]
    for where in grid(summary, [*swept(summary), "replicas", "aggregation"]):
        is_base, cell = where["replicas"] == 0, summary.sel(where)
        if (is_base and where["aggregation"] != first_rule) or not _is_asked(cell):
            continue
        row = _label_columns(
            summary, where | ({"replicas": "base", "aggregation": ""} if is_base else {})
        )
        row |= _count_columns(cell)
        for kind, (name, links) in kinds.items():
            one = cell.sel(links=links)
            row[f"{kind} {title}"] = plus_minus(one, name)
            gain = "F1 gain" if score == "f1" else "gain"  # both can stand in one table
            row[f"{kind} {gain}"] = "" if is_base else plus_minus(one, f"{name}_gain", "+.3f")
            if name in ranges:
                low, high = (one.variables[end].values.item() for end in ranges[name])
                row[f"{kind} recalls"] = "none" if np.isnan(low) else f"{low:.2f} to {high:.2f}"
        yield row


def _calibration_rows(summary: xr.Dataset) -> Iterator[dict[str, str]]:
    columns = {
        "MAE %": ("mae_overall", ".1f"),
        "bias %": ("bias_overall", "+.1f"),
        "crossing %": ("crossing_overall", ".1f"),
    }
    summary = _keep_scores(summary, [name for name, _ in columns.values()])
    for where in grid(summary, [*swept(summary), "alpha", "replicas", "aggregation"]):
        if not _is_asked(cell := summary.sel(where)):
            continue
        numbers = {title: plus_minus(cell, *column, 100) for title, column in columns.items()}
        yield _label_columns(summary, where) | _count_columns(cell) | numbers


def _keep_scores(summary: xr.Dataset, names: list[str], more: Iterable[str] = ()) -> xr.Dataset:
    """Keep these scores, their errors, the counts of models and `more`, to select faster."""
    counts = [name for name in ("models", "failed", "has_alpha") if name in summary]
    kept = summary[[*names, *(f"{name}_se" for name in names), *counts, *more]]
    return kept.assign_coords(aggregation=summary.aggregation).compute()


def _label_columns(summary: xr.Dataset, where: dict[str, Any]) -> dict[str, str]:
    """Return the columns that name a row's setting. The rule is left out if there is only one."""
    lone = {"aggregation"} if summary.sizes["aggregation"] == 1 else set()
    return {symbol(key): name_of(value) for key, value in where.items() if key not in lone}


def _is_asked(cell: xr.Dataset) -> bool:
    return "has_alpha" not in cell or bool(cell.has_alpha.any())


def _count_columns(cell: xr.Dataset) -> dict[str, str]:
    return {name: span(asked(cell, name)) for name in ("models", "failed")}


def table_1(summary: xr.Dataset) -> pd.DataFrame:
    """Return the paper's Table 1: the mean absolute error in %, at the largest B."""
    summary = (
        _keep_scores(with_rule_dim(summary), ["mae"])
        .isel(replicas=-1)
        .sel(links=list(_TABLE_1_LINKS))
    )
    rows = []
    for where in grid(summary, [*swept(summary), "aggregation", "links", "presence"]):
        row = _label_columns(summary, where | {"links": _TABLE_1_LINKS[where["links"]]})
        for alpha in summary.alpha.values[::-1]:
            cell = summary.sel(where | {"alpha": alpha})
            row[f"α = {alpha:g}"] = plus_minus(cell, "mae", ".1f", 100)
        rows.append(row)
    return pd.DataFrame(rows)


def share_table(summary: xr.Dataset) -> pd.DataFrame:
    """Return how well the share of replicas predicts a link's truth, at one α, over all links."""
    columns = {
        "Brier score": "brier",
        "ECE": "ece",
        "ranking PR-AUC": "ranking_pr_auc",
        "held-out ECE": "held_out_ece",
        "recalibrated ECE": "recalibrated_ece",
    }
    links = "pairs" if pair_links(summary) else "all"
    summary = _keep_scores(with_rule_dim(summary), list(columns.values()))
    summary = at_usual_alpha(summary).sel(links=links)
    rows = []
    for where in grid(summary, [*swept(summary), "replicas"]):
        cell = summary.sel(where)
        numbers = {title: plus_minus(cell, name, ".4f") for title, name in columns.items()}
        rows.append(
            _label_columns(summary, where | {"replicas": where["replicas"] or "base"}) | numbers
        )
    return pd.DataFrame(rows)


def missing_models(summary: xr.Dataset) -> pd.DataFrame:
    """List where fewer models are done than planned. Values of α with equal counts share a row."""
    planned = summary.get("data_sets", summary.attrs["planned_models"])
    planned = planned * summary.get("has_alpha", 1)
    table = _tidy(summary.assign(planned=planned), ["models", "failed", "planned"])
    table["not run yet"] = np.maximum(table.planned - table.models - table.failed, 0)
    table = table[table.models < table.planned]

    def listed(alphas: pd.Series) -> str:
        return "all" if len(alphas) == summary.sizes["alpha"] else ", ".join(map(name_of, alphas))

    keys = [*swept(summary), "replicas", "models", "failed", "not run yet"]
    rows = table.groupby(keys, sort=False).alpha.agg(listed).reset_index()
    rows = rows[[*keys[:-3], "alpha", *keys[-3:]]].map(name_of)
    return rows.replace({"replicas": {"0": "base"}}).rename(columns=symbol)


def csv_tables(summary: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return every variable except the resamples, in one tidy table for each set of dims."""
    names: dict[str, list[str]] = {}
    for name, variable in summary.data_vars.items():
        if "resample" not in variable.dims:
            names.setdefault(_csv_name(variable), []).append(str(name))
    tables = {}
    for table, members in sorted(names.items()):
        part = summary
        if table == "ranking":  # a hundred rows a curve, so only those that the report draws
            shown = set(at_usual_alpha(summary).alpha.values.flat)
            part = summary.isel(alpha=[a in shown for a in summary.alpha.values], replicas=[-1])
        if table == "pr_auc":
            part = summary.assign(fewest_models=asked(summary, "models").min("alpha").astype(int))
        count = "fewest_models" if table == "pr_auc" else "models"
        tables[table] = _tidy(part, [count, *sorted(set(members) - {count})])
    return tables


def _csv_name(variable: xr.DataArray) -> str:
    by_dim = {
        "share": "reliability",
        "threshold": "ranking",
        "presence": "by_presence",
        "reference_bin": "bias_profile",
    }
    tables = [table for dim, table in by_dim.items() if dim in variable.dims]
    return tables[0] if tables else "scores" if "alpha" in variable.dims else "pr_auc"


def _tidy(summary: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    """Return these variables with one row for each combination of their dims' labels."""
    part = summary[list(names)]
    widest = max(part.data_vars.values(), key=lambda variable: variable.ndim)
    return part.to_dataframe(dim_order=widest.dims).reset_index()
