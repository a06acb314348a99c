"""A result's links as a table: for reading, as CSV and as JSON."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bagsim.analysis.choices import CHOICE_DIMS
from bagsim.analysis.effects import DIRECT
from bagsim.analysis.result import Result
from bagsim.errors import InputError
from bagsim.graph import POINTS_FORWARD, from_strings, link_classes
from bagsim.report.discovery import AnnotatedResult
from bagsim.report.markup import escape_formula
from bagsim.report.progress import printable

NEAR_MISS = 0.3  # the frequency of adjacency from which a link that was left out is listed
NEARLY_GAUSSIAN = 1 / 20  # 1 over the degrees of freedom
LIKELY = 0.5  # the same for its probability


def link_table(result: Result, with_near_misses: bool = False) -> pd.DataFrame:
    """Return one row for each link. A lag-0 pair stands once, with any arrow pointing right."""
    links = each_part(result, lambda part: _rows(part, part["graph"] != ""))
    return pd.concat([links, near_misses(result)], ignore_index=True) if with_near_misses else links


def graph_table(graph: np.ndarray) -> pd.DataFrame:
    """Return the links of an array of edges, with its variables named X0, X1 and so on."""
    if graph.ndim != 3 or graph.shape[0] != graph.shape[1] or graph.dtype.kind not in "UO":
        raise InputError("A graph is an array of edges such as '-->', dims (cause, effect, lag).")
    indices = link_indices(graph != "", graph)
    rows = [(f"X{i}", f"X{j}", lag, str(graph[i, j, lag])) for i, j, lag in indices]
    return pd.DataFrame(rows, columns=["cause", "effect", "lag", "edge"])


def near_misses(result: Result) -> pd.DataFrame:
    """Return the links that the graph lacks, though the base method or many replicas have them."""

    def is_near(part: Result) -> np.ndarray:
        is_supported = (_base_graph(part) != "") | (part["adjacency"] >= NEAR_MISS)
        is_supported |= part.arrays.get("probability", 0) >= LIKELY
        return (part["graph"] == "") & is_supported

    return each_part(result, lambda part: _rows(part, is_near(part)))


def near_misses_are(result: Result) -> str:
    """Return the words that explain `near_misses` to the user."""
    text = f"left out, though the base method or at least {NEAR_MISS:.0%} of the replicas have them"
    result = result.choices[0][1] if result.choices else result
    return text + ", or they are more likely true than not" * ("probability" in result.arrays)


def pair_table(result: Result, with_near_misses: bool = False) -> pd.DataFrame:
    """Return one row for each pair of cause and effect that the graph or most replicas link.

    `lags` lists those of the graph's links, and is empty if it has none.
    """

    def rows(part: Result) -> pd.DataFrame:
        names, is_link = np.array(part.names, object), POINTS_FORWARD[from_strings(part["graph"])]
        share = part.arrays.get("pair_share", np.full(is_link.shape[:2], np.nan))
        is_listed = is_link.any(axis=-1) | (share >= NEAR_MISS if with_near_misses else share > 0.5)
        is_listed |= part.arrays.get("pair_probability", 0) >= LIKELY
        is_listed &= np.isin(part.names, part.targets or part.names)
        pairs = sorted(np.argwhere(is_listed).tolist(), key=lambda pair: pair[0] == pair[1])
        cause, effect = at = tuple(np.array(pairs, int).reshape(-1, 2).T)
        lags = [", ".join(map(str, np.flatnonzero(row))) for row in is_link[at]]
        return pd.DataFrame(
            {"cause": names[cause], "effect": names[effect], "lags": np.array(lags, object)}
            | {"pair_share": share[at]}
            | {key: part[key][at] for key in ("pair_probability",) if key in part.arrays}
        )

    return each_part(result, rows)


def readable_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    """Format a `pair_table` as short strings, and drop the columns that are empty."""
    columns = {
        **leading_columns(pairs),
        **{end: [printable(name) for name in pairs[end]] for end in ("cause", "effect")},
        "lags in the graph": [lags or "none" for lags in pairs["lags"]],
        "pair share": _formatted("{:.2f}", pairs[["pair_share"]]),
        "probability": [_probability_text(value) for value in pairs.get("pair_probability", [])],
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if any(cells)})


def each_part(result: Result, rows: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    """Return the `rows` of each choice and α, with columns for those in front."""
    tables = []
    for labels, part in result.choices:
        table = each_part(part, rows)
        tables.append(table.assign(**labels)[[*labels, *table]])
    if tables:
        return pd.concat(tables, ignore_index=True)
    for alpha, part in result.by_alpha().items():
        tables.append(rows(part))
        if alpha is not None:
            tables[-1].insert(0, "alpha", alpha)
    return pd.concat(tables, ignore_index=True)


def leading_columns(table: pd.DataFrame) -> dict[str, list[str]]:
    """Format the columns that `each_part` may add."""
    columns = {key: [printable(str(one)) for one in table.get(key, [])] for key in CHOICE_DIMS}
    return columns | {"alpha": [f"{alpha:g}" for alpha in table.get("alpha", [])]}


def _rows(result: Result, chosen: np.ndarray) -> pd.DataFrame:
    names = np.array(result.names, object)
    graph, base = result["graph"], _base_graph(result)
    is_target = np.isin(result.names, result.targets or result.names)
    indices = link_indices(chosen, np.where(graph == "", base, graph))
    indices = [(i, j, lag) if is_target[j] else (j, i, lag) for i, j, lag in indices]
    cause, effect, lag = at = tuple(np.array(indices, int).reshape(-1, 3).T)
    return pd.DataFrame(
        {"cause": names[cause], "effect": names[effect], "lag": lag}
        | {"edge": graph[at].astype(object)}
        | {key: result[key][at] for key in result.numbers}
        | {"base_edge": base[at].astype(object) if "base_graph" in result.arrays else None}
        | ({"assumed": result["assumed"][at]} if "assumed" in result.arrays else {})
        | {key: result[key][cause, effect] for key in ("pair_share",) if key in result.arrays}
        | {key: result[key][at] for key in DIRECT if key in result.arrays}
    )


def _base_graph(result: Result) -> np.ndarray:
    """Return the base method's graph, or the bagged one if a selection has dropped it."""
    return result.arrays.get("base_graph", result["graph"])


def readable(links: pd.DataFrame) -> pd.DataFrame:
    """Format a table of links as short strings, and drop the columns that are empty."""
    compared = links["confidence"].notna() & links["base_edge"].notna()
    columns = {
        **leading_columns(links),
        "cause": [printable(name) for name in links["cause"]],
        "edge": [edge or "none" for edge in links["edge"]],
        "effect": [printable(name) for name in links["effect"]],
        "lag": [str(lag) for lag in links["lag"]],
        "note": ["assumed" if assumed else "" for assumed in links.get("assumed", [])],
        "confidence": _with_errors(links["confidence"], links["confidence_se"]),
        "adjacency": _formatted("{:.2f}", links[["adjacency"]]),
        "pair share": _formatted("{:.2f}", links[["pair_share"]]) if "pair_share" in links else [],
        "probability": [_probability_text(value) for value in links.get("probability", [])],
        "±": _formatted("{:.2f}", links[["probability_se"]]) if "probability_se" in links else [],
        "strength": _formatted("{:+.2f}", links[["strength"]]),
        "5% to 95%": _formatted("{:+.2f} to {:+.2f}", links[["strength_low", "strength_high"]]),
        "direct effect": _direct_effects(links) if DIRECT[-1] in links else [],
        "base method": [
            (edge or "none") if is_compared else ""
            for edge, is_compared in zip(links["base_edge"], compared, strict=True)
        ],
    }
    return pd.DataFrame({key: cells for key, cells in columns.items() if any(cells)})


def readable_changes(changes: pd.DataFrame) -> pd.DataFrame:
    """Format the table of `compare` as short strings."""
    columns = {end: [printable(name) for name in changes[end]] for end in ("cause", "effect")}
    columns["lag"] = [str(lag) for lag in changes["lag"]]
    for key in ("first", "second", "difference"):
        columns[key] = _formatted("{:+.3g}", changes[[key]])
    ends = changes[["difference_low", "difference_high"]]
    columns["5% to 95%"] = _formatted("{:+.3g} to {:+.3g}", ends)
    for key, title in (("p_value", "p"), ("p_corrected", "p, corrected")):
        columns[title] = _formatted("{:.2g}", changes[[key]])
    return pd.DataFrame(columns)


def readable_misses(result: Result) -> pd.DataFrame:
    """Return the near misses as `readable` does, without the columns `edge` and `confidence`."""
    return readable(near_misses(result)).drop(columns=["edge", "confidence"], errors="ignore")


def variable_table(result: Result) -> pd.DataFrame:
    """Format what a posterior found of each variable. It is empty for any other method."""
    formats = {
        "noisy": ("chance of noise", "{:.2f}".format),
        "measurement_noise": ("measurement noise", "{:.0%}".format),
        "heavy_tails": (
            "degrees of freedom",
            lambda tails: f"{1 / tails:.1f}" if tails > NEARLY_GAUSSIAN else "Gaussian",
        ),
        "hidden_driver": ("chance of a driver", "{:.2f}".format),
    }
    part = next(iter(result.by_alpha().values()))  # it is the same at every α
    columns = {
        title: ["" if np.isnan(value) else shown(value) for value in part[key]]
        for key, (title, shown) in formats.items()
        if key in part.arrays and result.is_bagged
    }
    names = {"variable": [printable(name) for name in result.names]}
    return pd.DataFrame(columns and names | columns)


def _direct_effects(links: pd.DataFrame) -> list[str]:
    values = _formatted("{:+.3g}", links[[DIRECT[0]]])
    ends = _formatted(" ({:+.3g} to {:+.3g})", links[[*DIRECT[1:]]])
    return [value + interval for value, interval in zip(values, ends, strict=True)]


def _with_errors(values: pd.Series, errors: pd.Series) -> list[str]:
    parts = _formatted("{:.2f}", values.to_frame()), _formatted(" ± {:.2f}", errors.to_frame())
    return [value + error for value, error in zip(*parts, strict=True)]


def _probability_text(value: float) -> str:
    """Format a probability. Only that of a required link is shown as 1.00."""
    return ">0.99" if 0.995 <= value < 1 else f"{value:.2f}" * bool(np.isfinite(value))


def _formatted(pattern: str, numbers: pd.DataFrame) -> list[str]:
    return [pattern.format(*row) if np.isfinite(row).all() else "" for row in numbers.to_numpy()]


def to_csv(links: pd.DataFrame) -> str:
    """Return the table as CSV, with an apostrophe before a name that would run as a formula."""
    escaped = {end: [escape_formula(name) for name in links[end]] for end in ("cause", "effect")}
    return links.assign(**escaped).to_csv(index=False, lineterminator="\n", float_format="%.6g")


def to_json(annotated: AnnotatedResult) -> str:
    """Return the links, the near misses, the pairs and the result's metadata as a JSON document."""
    document = {
        "variables": annotated.result.names,
        "links": _records(link_table(annotated.result)),
        "near_misses": _records(near_misses(annotated.result)),
        "pairs": _records(pair_table(annotated.result)),
    }
    metadata = {key: value for key, value in annotated.metadata().items() if key not in document}
    return json.dumps(document | metadata, indent=2, allow_nan=False) + "\n"


def _records(links: pd.DataFrame) -> list[dict[Any, Any]]:
    return links.astype(object).where(links.notna(), None).to_dict("records")


def link_indices(chosen: np.ndarray, edges: np.ndarray) -> list[tuple[int, int, int]]:
    """Return the (cause, effect, lag) where `chosen` is true, with own lags last.

    A lag-0 pair stands once, in the order in which an arrow in `edges` points right.
    """
    each_link_once = link_classes(len(edges), edges.shape[2] - 1)[0]
    indices = [
        (j, i, lag) if lag == 0 and _points_left(edges[i, j, 0]) else (i, j, lag)
        for i, j, lag in np.argwhere(chosen & each_link_once).tolist()
    ]
    return sorted(indices, key=lambda index: (index[0] == index[1], index))


def _points_left(edge: str) -> bool:
    return edge.startswith("<") and not edge.endswith(">")
