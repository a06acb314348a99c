"""Whether a column of numbers runs as time does."""

import numpy as np
import pandas as pd


def _changes(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "iuf":
        return np.empty(0)
    values = column.iloc[:10_000].to_numpy(dtype=np.float64, na_value=np.nan)
    return np.diff(values[np.isfinite(values)])


def is_ordered(column: pd.Series) -> bool:
    """Whether it mostly runs one way, starting over at times as months or recordings do."""
    changes = _changes(column)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    return len(changes) > 0 and min(rises, falls) <= 0.25 * (rises + falls)


def is_counter(column: pd.Series, steady: bool) -> bool:
    """Whether it nearly always moves one way: by the same amount if `steady`, or else roughly."""
    changes = _changes(column)
    moves = changes[changes != 0]
    if len(moves) < 5 or (steady and len(moves) < 0.9 * len(changes)):
        return False
    ratios = moves / (np.median(moves) or 1)
    is_even = (np.abs(ratios - 1) < (0.02 if steady else 0.15)).mean() >= 0.8
    return bool(is_even or (not steady and (ratios > 0).all()))


def is_stepwise(column: pd.Series) -> bool:
    """Whether it is ordered, or else stays put for long, as days do in a table of minutes."""
    changes = _changes(column)
    return is_ordered(column) or 0 < int(np.count_nonzero(changes)) < len(changes) / 20
