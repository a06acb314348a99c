"""A result's links as a table: for reading, as CSV and as JSON."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bagsim.bagging.result import Result
from bagsim.report.places import link_places
from bagsim.report.result.analysis import Analysis
from bagsim.report.text import printable

NEAR_MISS = 0.3  # the frequency of adjacency from which a link that was left out is listed

_NUMBERS = ("confidence", "confidence_se", "adjacency", "strength", "strength_low", "strength_high")
_FORMULA_SIGNS = ("=", "+", "-", "@")


def link_table(result: Result) -> pd.DataFrame:
    """One row a link. Each lag-0 pair stands once, turned so that an arrow points right."""
    return _table(result, lambda part: part["graph"] != "")


def near_misses(result: Result) -> pd.DataFrame:
    """The links that the graph leaves out, though the base method or many replicas have them."""

    def is_near(part: Result) -> np.ndarray:
        is_supported = (part["base_graph"] != "") | (part["adjacency"] >= NEAR_MISS)
        return (part["graph"] == "") & is_supported

    return _table(result, is_near)


def _table(result: Result, chosen: Callable[[Result], np.ndarray]) -> pd.DataFrame:
    tables = []
    for alpha, part in result.by_alpha().items():
        tables.append(_rows(part, chosen(part)))
        if alpha is not None:
            tables[-1].insert(0, "alpha", alpha)
    return pd.concat(tables, ignore_index=True)


def _rows(result: Result, chosen: np.ndarray) -> pd.DataFrame:
    names = np.array(result.names, object)
    graph, base = result["graph"], result["base_graph"]
    places = link_places(chosen, np.where(graph == "", base, graph))
    cause, effect, lag = at = tuple(np.array(places, int).reshape(-1, 3).T)
    return pd.DataFrame(
        {"cause": names[cause], "effect": names[effect], "lag": lag}
        | {"edge": graph[at].astype(object)}
        | {key: result[key][at] for key in _NUMBERS}
        | {"base_edge": base[at].astype(object)}
    )


def readable(links: pd.DataFrame) -> pd.DataFrame:
    """The table as short strings, without the columns that have nothing to say."""
    columns = {
        "alpha": [f"{alpha:g}" for alpha in links.get("alpha", [])],
        "cause": [printable(name) for name in links["cause"]],
        "edge": [edge or "none" for edge in links["edge"]],
        "effect": [printable(name) for name in links["effect"]],
        "lag": [str(lag) for lag in links["lag"]],
        "confidence": _formatted("{:.2f} ± {:.2f}", links[["confidence", "confidence_se"]]),
        "adjacency": _formatted("{:.2f}", links[["adjacency"]]),
        "strength": _formatted("{:+.2f}", links[["strength"]]),
        "5% to 95%": _formatted("{:+.2f} to {:+.2f}", links[["strength_low", "strength_high"]]),
        "base method": [edge or "none" for edge in links["base_edge"][links["confidence"].notna()]],
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if any(cells)})


def _formatted(pattern: str, numbers: pd.DataFrame) -> list[str]:
    return [pattern.format(*row) if np.isfinite(row).all() else "" for row in numbers.to_numpy()]


def to_csv(links: pd.DataFrame) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe in front."""
    inert = {end: [_inert(name) for name in links[end]] for end in ("cause", "effect")}
    return links.assign(**inert).to_csv(index=False, lineterminator="\n", float_format="%.6g")


def _inert(name: str) -> str:
    return f"'{name}" if name.lstrip().startswith(_FORMULA_SIGNS) else name


def to_json(analysis: Analysis) -> str:
    document = {
        "variables": analysis.result.names,
        "links": _records(link_table(analysis.result)),
        "near_misses": _records(near_misses(analysis.result)),
    }
    account = {key: value for key, value in analysis.account().items() if key not in document}
    return json.dumps(document | account, indent=2, allow_nan=False) + "\n"


def _records(links: pd.DataFrame) -> list[dict[Any, Any]]:
    return links.astype(object).where(links.notna(), None).to_dict("records")
