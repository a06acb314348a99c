"""A result's total effects as tables, with the main paths that carry them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bagsim.analysis.effects import TOTAL
from bagsim.analysis.result import Result
from bagsim.graph import reachable
from bagsim.report.discovery.links import each_part, leading_columns
from bagsim.report.progress import printable

MOST_PAIRS = 40  # in a table for reading
MOST_PATHS, LONGEST_PATH = 3, 5  # of one pair; and the links in a path


class Path(NamedTuple):
    variables: tuple[int, ...]
    lag: int  # of all its links together
    product: float  # of their direct effects


def has_effects(result: Result) -> bool:
    return all(key in result.arrays for key in TOTAL)


def clearest_pairs(result: Result) -> list[tuple[int, int, int]]:
    """Return (cause, effect, step of the largest effect) for the pairs that have one, best first.

    A pair has one if its interval leaves out zero at some step, or if direct effects lead from one
    to the other. Pairs have different units, so they are ranked by the estimate over the width of
    its interval.
    """
    total, low, high = (result[key] for key in TOTAL)
    size = np.nan_to_num(np.abs(total), posinf=0)
    with np.errstate(all="ignore"):
        clarity = np.nan_to_num(size / (high - low)).max(axis=-1)
    is_clear = ((low > 0) | (high < 0)).any(axis=-1)
    is_led = reachable(np.nan_to_num(result.arrays.get("direct_effect", total)).any(axis=-1))
    has_one = size.any(axis=-1) & (is_clear | is_led)
    pairs = [(i, j) for i, j in np.argwhere(has_one).tolist() if i != j]
    return [(i, j, int(size[i, j].argmax())) for i, j in sorted(pairs, key=lambda at: -clarity[at])]


def main_paths(direct: np.ndarray, cause: int, effect: int, horizon: int) -> list[Path]:
    """Return the paths with the largest products of `direct` effects, dims (cause, effect, lag).

    A path meets no variable twice, and so leaves out the own lags that draw an effect out.
    """
    direct = np.nan_to_num(direct)
    ends, found = {cause: [Path((cause,), 0, 1.0)]}, list[Path]()
    for _ in range(LONGEST_PATH):
        longer: dict[int, list[Path]] = {}
        for i, paths in ends.items():
            for j, lag in np.argwhere(direct[i]).tolist():
                longer.setdefault(j, []).extend(
                    Path((*path.variables, j), path.lag + lag, path.product * direct[i, j, lag])
                    for path in paths
                    if j not in path.variables and path.lag + lag <= horizon
                )
        # Paths to one variable have the same unit, so only its strongest need to go on.
        ends = {j: _strongest(paths, 3 * MOST_PATHS) for j, paths in longer.items()}
        found += ends.pop(effect, [])
    return _strongest(found, MOST_PATHS)


def _strongest(paths: list[Path], count: int) -> list[Path]:
    return sorted(paths, key=lambda path: -abs(path.product))[:count]


def effect_table(result: Result) -> pd.DataFrame:
    """Return a row for each cause, effect and step whose total effect is not just zero."""

    def rows(part: Result) -> pd.DataFrame:
        keys = [key for key in (*TOTAL, "open_direction") if key in part.arrays]
        at = np.nonzero(np.nan_to_num([part[key] for key in TOTAL]).any(axis=0))
        names = np.array(part.names, object)
        labels = {"cause": names[at[0]], "effect": names[at[1]], "step": at[2]}
        return pd.DataFrame(labels | {key: part[key][at] for key in keys})

    return each_part(result, rows)


def readable_effects(result: Result) -> pd.DataFrame:
    """Format the largest total effect of the clearest pairs, with its step and main paths."""

    def rows(part: Result) -> pd.DataFrame:
        pairs = clearest_pairs(part)[:MOST_PAIRS] if has_effects(part) else []
        return pd.DataFrame([_row(part, at) for at in pairs])

    table = each_part(result, rows)
    table = table.assign(**{key: cells for key, cells in leading_columns(table).items() if cells})
    return table.loc[:, (table != "").any()]


def _row(result: Result, at: tuple[int, int, int]) -> dict[str, str]:
    total, low, high = (result[key][at] for key in TOTAL)
    names, horizon = [*map(printable, result.names)], result["total_effect"].shape[-1] - 1
    direct, is_open = (result.arrays.get(key) for key in ("direct_effect", "open_direction"))
    paths = [
        f"{' → '.join(names[i] for i in path.variables)} ({path.product:+.2g} at lag {path.lag})"
        for path in ([] if direct is None else main_paths(direct, *at[:2], horizon))
    ]
    return {
        "cause": names[at[0]],
        "effect": names[at[1]],
        "step": str(at[2]),
        "largest effect": f"{total:+.3g}",
        "5% to 95%": f"{low:+.3g} to {high:+.3g}" * bool(np.isfinite(high - low)),
        "note": "open direction" * bool(is_open is not None and is_open[at] == 1),
        "main paths": "; ".join(paths) or "the replicas differ on them",
    }
