"""The words and numbers that tables and figures share."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods import METHODS
from bagsim.metrics.scores import PAIR_CLASSES
from bagsim.report.pages import nearest_usual

T = TypeVar("T")

MISSING = "missing"
LINKS = {
    "all": "all links",
    "lagged": "lagged links",
    "auto": "own lags",
    "contemporaneous": "contemporaneous links",
    "any_lag": "lagged links and own lags",
    "pairs": "linked pairs",
    "directed": "directed pairs",
}

_SYMBOLS = {
    "variables": "N",
    "length": "T",
    "autocorrelation": "a",
    "cross_links": "L",
    "tau_max": "τmax",
    "alpha": "α",
    "replicas": "B",
}


def symbol(key: str) -> str:
    return _SYMBOLS.get(key, key)


def axis_label(key: str) -> str:
    """Such as "length T". τmax says it all."""
    return f"{key.replace('_', ' ')} {symbol(key)}" if len(symbol(key)) == 1 else symbol(key)


def name_of(value: Any) -> str:
    if record := METHODS.get(str(value)) or TESTS.get(str(value)):
        return record.label
    return f"{value:g}" if isinstance(value, float) else str(value)


def phrase(values: Mapping[str, Any]) -> str:
    """{"variables": 5, "method": "pc"} as "N = 5, PC"."""
    return ", ".join(
        name_of(value) if isinstance(value, str) else f"{symbol(key)} = {name_of(value)}"
        for key, value in values.items()
    )


def plus_minus(cell: xr.Dataset, name: str, form: str = ".3f", scale: float = 1) -> str:
    """A variable's one value, with its standard error where that is known."""
    value, error = (scale * cell.variables[key].values.item() for key in (name, f"{name}_se"))
    if np.isnan(value):
        return MISSING
    return f"{value:{form}}" + ("" if np.isnan(error) else f" ± {error:{form.lstrip('+')}}")


def span(counts: xr.DataArray) -> str:
    """A count, or the range of several."""
    least, most = int(counts.min()), int(counts.max())
    return f"{least}" if least == most else f"{least} to {most}"


def swept(summary: xr.Dataset) -> list[str]:
    """The swept keys that are still dims."""
    return [key for key in summary.attrs["swept"] if key in summary.dims]


def grid(summary: xr.Dataset, dims: Iterable[str]) -> list[dict[str, Any]]:
    """Every combination of the labels of these dims."""
    labels = {dim: summary[dim].values.tolist() for dim in dims}
    return [dict(zip(labels, values, strict=True)) for values in product(*labels.values())]


def spread_out(items: Sequence[T], most: int) -> list[T]:
    """At most that many items, evenly spaced, with the first and the last among them."""
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


def pair_links(summary: xr.Dataset) -> list[str]:
    """The link classes that ignore lags, if the summary has them."""
    return [links for links in PAIR_CLASSES if links in summary.links]


def shows_lags(summary: xr.Dataset) -> bool:
    """False where no truth has lags, so that only `pair_links` have scores."""
    return not pair_links(summary) or bool(summary.share_count.sel(links="all").any())


def with_rules(summary: xr.Dataset) -> xr.Dataset:
    """The summary with `aggregation` as a dim, which a calibration under one rule lacks."""
    if "aggregation" in summary.dims:
        return summary
    return summary.assign_coords(aggregation=("aggregation", [summary.aggregation.item()]))


def usual_alpha(summary: xr.Dataset) -> float:
    return nearest_usual(summary.alpha.values.tolist())
