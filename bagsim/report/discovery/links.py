"""A result's links as a table: for reading, as CSV and as JSON."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bagsim.analysis.result import Result
from bagsim.errors import InputError
from bagsim.graph import link_classes
from bagsim.report.discovery import Analysis
from bagsim.report.progress import printable

NEAR_MISS = 0.3  # the frequency of adjacency from which a link that was left out is listed
LIKELY = 0.5  # the same for its probability

_FORMULA_SIGNS = ("=", "+", "-", "@")


def link_table(result: Result, with_near_misses: bool = False) -> pd.DataFrame:
    """One row a link. Each lag-0 pair stands once, turned so that an arrow points right."""
    links = _table(result, lambda part: part["graph"] != "")
    return pd.concat([links, near_misses(result)], ignore_index=True) if with_near_misses else links


def graph_table(graph: np.ndarray) -> pd.DataFrame:
    """The links of a bare graph, whose variables are X0, X1 and so on."""
    if graph.ndim != 3 or graph.shape[0] != graph.shape[1] or graph.dtype.kind not in "UO":
        raise InputError("A graph is an array of edges such as '-->', dims (cause, effect, lag).")
    places = link_places(graph != "", graph)
    rows = [(f"X{i}", f"X{j}", lag, str(graph[i, j, lag])) for i, j, lag in places]
    return pd.DataFrame(rows, columns=["cause", "effect", "lag", "edge"])


def near_misses(result: Result) -> pd.DataFrame:
    """The links that the graph leaves out, though the base method or many replicas have them."""

    def is_near(part: Result) -> np.ndarray:
        is_supported = (_base(part) != "") | (part["adjacency"] >= NEAR_MISS)
        is_supported |= part.arrays.get("probability", 0) >= LIKELY
        return (part["graph"] == "") & is_supported

    return _table(result, is_near)


def near_misses_are(result: Result) -> str:
    text = f"left out, though the base method or at least {NEAR_MISS:.0%} of the replicas have them"
    return text + ", or they are more likely true than not" * ("probability" in result.arrays)


def _table(result: Result, chosen: Callable[[Result], np.ndarray]) -> pd.DataFrame:
    tables = []
    for alpha, part in result.by_alpha().items():
        tables.append(_rows(part, chosen(part)))
        if alpha is not None:
            tables[-1].insert(0, "alpha", alpha)
    return pd.concat(tables, ignore_index=True)


def _rows(result: Result, chosen: np.ndarray) -> pd.DataFrame:
    names = np.array(result.names, object)
    graph, base = result["graph"], _base(result)
    places = link_places(chosen, np.where(graph == "", base, graph))
    cause, effect, lag = at = tuple(np.array(places, int).reshape(-1, 3).T)
    return pd.DataFrame(
        {"cause": names[cause], "effect": names[effect], "lag": lag}
        | {"edge": graph[at].astype(object)}
        | {key: result[key][at] for key in result.numbers}
        | {"base_edge": base[at].astype(object) if "base_graph" in result.arrays else None}
    )


def _base(result: Result) -> np.ndarray:
    """A selection may have left the base graph out."""
    return result.arrays.get("base_graph", result["graph"])


def readable(links: pd.DataFrame) -> pd.DataFrame:
    """The table as short strings, without the columns that have nothing to say."""
    compared = links["confidence"].notna() & links["base_edge"].notna()
    columns = {
        "alpha": [f"{alpha:g}" for alpha in links.get("alpha", [])],
        "cause": [printable(name) for name in links["cause"]],
        "edge": [edge or "none" for edge in links["edge"]],
        "effect": [printable(name) for name in links["effect"]],
        "lag": [str(lag) for lag in links["lag"]],
        "confidence": _with_errors(links["confidence"], links["confidence_se"]),
        "adjacency": _formatted("{:.2f}", links[["adjacency"]]),
        "probability": [_chance(value) for value in links.get("probability", [])],
        "strength": _formatted("{:+.2f}", links[["strength"]]),
        "5% to 95%": _formatted("{:+.2f} to {:+.2f}", links[["strength_low", "strength_high"]]),
        "base method": [
            (edge or "none") if is_compared else ""
            for edge, is_compared in zip(links["base_edge"], compared, strict=True)
        ],
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if any(cells)})


def readable_misses(result: Result) -> pd.DataFrame:
    """The near misses, without the edge that they lack and the confidence in its absence."""
    return readable(near_misses(result)).drop(columns=["edge", "confidence"], errors="ignore")


def _with_errors(values: pd.Series, errors: pd.Series) -> list[str]:
    parts = _formatted("{:.2f}", values.to_frame()), _formatted(" ± {:.2f}", errors.to_frame())
    return [value + error for value, error in zip(*parts, strict=True)]


def _chance(value: float) -> str:
    """Only a required link is certain."""
    return ">0.99" if 0.995 <= value < 1 else f"{value:.2f}" * bool(np.isfinite(value))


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


def link_places(chosen: np.ndarray, edges: np.ndarray) -> list[tuple[int, int, int]]:
    """The chosen (cause, effect, lag), own lags last.

    Each lag-0 pair stands once, turned so that an arrow among the `edges` points right.
    """
    each_link_once = link_classes(len(edges), edges.shape[2] - 1)[0]
    places = [
        (j, i, lag) if lag == 0 and _points_left(edges[i, j, 0]) else (i, j, lag)
        for i, j, lag in np.argwhere(chosen & each_link_once).tolist()
    ]
    return sorted(places, key=lambda place: (place[0] == place[1], place))


def _points_left(edge: str) -> bool:
    return edge.startswith("<") and not edge.endswith(">")
