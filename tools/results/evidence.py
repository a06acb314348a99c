"""Numbers with standard errors, and the one rule that turns them into verdicts."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.graph import LINK_CLASSES
from bagsim.metrics.scores import adjacency_counts, scores
from bagsim.study.experiment import Setting
from bagsim.study.summary.pooling import resampling_weights
from tools.results.runs import Run

REACH = 2  # standard errors
AGREES, OPEN, CONTRADICTS, MISSING = "✓", "?", "✗", "missing"
CROSS = [LINK_CLASSES.index(name) for name in ("lagged", "contemporaneous")]


@dataclass(frozen=True)
class Number:
    value: float = math.nan
    error: float = math.nan
    form: str = "+.4f"
    claimed: tuple[float, float] | None = None  # where the paper puts it

    def between(self, low: float, high: float) -> Self:
        return replace(self, claimed=(low, high))

    def above(self, low: float) -> Self:
        return self.between(low, math.inf)

    def below(self, high: float) -> Self:
        return self.between(-math.inf, high)

    def percent(self, form: str = ".2f") -> Self:
        return replace(self, value=100 * self.value, error=100 * self.error, form=form)

    @property
    def known(self) -> bool:
        return math.isfinite(self.value)

    @property
    def outcome(self) -> str:
        """Whether the interval around it lies inside the claimed range, or clear of it."""
        if not self.known:
            return MISSING
        low, high = self.claimed or (-math.inf, math.inf)
        least, most = self.value - REACH * self.error, self.value + REACH * self.error
        if low < least and most < high:
            return AGREES
        return CONTRADICTS if most < low or high < least else OPEN

    @property
    def text(self) -> str:
        if not self.known:
            return MISSING
        error = f" ± {self.error:{self.form.lstrip('+')}}" if math.isfinite(self.error) else ""
        return f"{self.value:{self.form}}{error}"

    def __str__(self) -> str:
        return f"{self.text} {self.outcome}" if self.claimed and self.known else self.text


def number(run: Run, name: str, **where: Any) -> Number:
    """One value of a summary. It is missing if the store lacks that place."""
    try:
        return Number(*(_select(run.summary[key], where).item() for key in (name, f"{name}_se")))
    except KeyError:
        return Number()


def resampled(run: Run, name: str, **where: Any) -> np.ndarray:
    """A value and then its resamples, averaged over the swept keys that `where` leaves open.

    All methods and settings are resampled alike, so arithmetic on these arrays is paired.
    """
    try:
        value, others = (_select(run.summary[key], where) for key in (name, f"{name}_resampled"))
    except KeyError:
        return np.array([math.nan])
    return np.append(value.values.mean(), others.mean(value.dims, skipna=False))


def cross_scores(run: Run, setting: Setting) -> dict[str, np.ndarray]:
    """Return F1, precision and recall for links between different variables, lagged or at lag 0.

    Each has dims (bagged, alpha, resample): the base method first, and then the largest B.
    """
    sums: dict[str, np.ndarray] = {}
    for block in run.store.blocks(setting):
        bagged = setting.aggregate(DEFAULT_RULE, block.votes[:, 0, -1])
        graphs = np.stack([block.base[:, 0], bagged], axis=1)
        done = np.stack([block.base_done[:, 0], block.done[:, 0, -1]], axis=1)
        weights = resampling_weights(block.models)
        for name, counts in adjacency_counts(graphs, block.truth[:, None, None]).items():
            cross = done * counts[..., CROSS].sum(axis=-1)
            sums[name] = sums.get(name, 0) + np.einsum("mba,mr->bar", cross, weights)
    return scores(sums)


def from_resamples(values: np.ndarray, form: str = "+.4f") -> Number:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # too few are known
        error = np.nanstd(values[1:], ddof=1)
    return Number(values[0], error if error > 1e-12 else math.nan, form)  # one model: no spread


def _select(variable: xr.DataArray, where: dict[str, Any]) -> xr.DataArray:
    where = {"links": "all", "aggregation": "majority"} | where
    return variable.sel({key: value for key, value in where.items() if key in variable.dims})


Row = dict[str, Any]  # by column, a `Number` or text


def plain_cells(row: Row) -> Row:
    """With a column for each value and one for its error, as a CSV file holds them."""
    cells: Row = {}
    for name, cell in row.items():
        is_number = isinstance(cell, Number)
        cells |= {name: cell.value, f"{name}, se": cell.error} if is_number else {name: cell}
    return cells


def judged(row: Row) -> list[Number]:
    return [cell for cell in row.values() if isinstance(cell, Number) and cell.claimed]


@dataclass(frozen=True)
class Finding:
    """One experiment's answer to one question."""

    rows: list[Row]
    gist: str  # the chief number, in words
    remark: str = ""  # what qualifies or explains it


def verdict(counts: Counter[str]) -> str:
    """From how many of a claim's numbers got each mark."""
    if not set(counts) - {MISSING}:
        return "not measured"
    if counts[CONTRADICTS]:
        word = "holds in part" if counts[AGREES] else "does not hold"
    elif counts[OPEN] > counts[AGREES]:
        word = "undecided"
    else:
        word = "holds" if len(counts) == 1 else "holds where decided"
    marks = (AGREES, OPEN, CONTRADICTS, MISSING)
    return f"**{word}** ({', '.join(f'{counts[m]} {m}' for m in marks if counts[m])})"
