"""Labels, number formats and selections that a study's tables and figures share."""

import json
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bagsim.analysis.spec import AUTO
from bagsim.discovery.independence import TESTS
from bagsim.discovery.methods import METHODS
from bagsim.metrics.scores import PAIR_CLASSES
from bagsim.report.pages import nearest_default_alpha
from bagsim.study.experiment.grid import CASE
from bagsim.study.summary import with_alpha_labels

T = TypeVar("T")

MISSING = "missing"
COMPARED = ("method", "test", "engine")  # sweeps whose curves share their axes
LINKS = {
    "all": "all links",
    "cross": "links between variables",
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
    """Return a key's name and symbol, such as "length T", or just a longer symbol: "τmax"."""
    return f"{key.replace('_', ' ')} {symbol(key)}" if len(symbol(key)) == 1 else symbol(key)


def name_of(value: Any) -> str:
    """Format a coordinate's value. A method or a test gets its label, such as "PCMCI+"."""
    if record := METHODS.get(str(value)) or TESTS.get(str(value)):
        return record.label
    return f"{value:g}" if isinstance(value, float) else str(value)


def phrase(values: Mapping[str, Any]) -> str:
    """Format {"variables": 5, "method": "pc"} as "N = 5, PC"."""
    return ", ".join(
        name_of(value)
        if isinstance(value, str) and key != "alpha"
        else f"{symbol(key)} = {name_of(value)}"
        for key, value in values.items()
    )


def plus_minus(cell: xr.Dataset, name: str, form: str = ".3f", scale: float = 1) -> str:
    """Format a variable's single value, with its standard error if that is known."""
    value, error = (scale * cell.variables[key].values.item() for key in (name, f"{name}_se"))
    if np.isnan(value):
        return MISSING
    return f"{value:{form}}" + ("" if np.isnan(error) else f" ± {error:{form.lstrip('+')}}")


def span(counts: xr.DataArray) -> str:
    """Format counts as "8" if they are all equal, and else as "6 to 8"."""
    least, most = (int(end.fillna(0)) for end in (counts.min(), counts.max()))
    return f"{least}" if least == most else f"{least} to {most}"


def swept(summary: xr.Dataset) -> list[str]:
    """Return the swept keys that are still dims."""
    return [key for key in summary.attrs["swept"] if key in summary.dims]


def compares_methods(summary: xr.Dataset) -> bool:
    """Whether the settings differ in their base method, its test or its options."""
    tables = json.loads(summary.attrs.get("experiment", "{}"))
    keys = {*COMPARED, *tables.get("discovery", {}).get("method_options", ())}
    if any("discovery" in case for case in tables.get("cases", {}).values()):
        keys.add(CASE)
    return not keys.isdisjoint(summary.attrs["swept"])


def grid(summary: xr.Dataset, dims: Iterable[str]) -> list[dict[str, Any]]:
    """Return every combination of the labels of these dims."""
    labels = {dim: summary[dim].values.tolist() for dim in dims}
    return [dict(zip(labels, values, strict=True)) for values in product(*labels.values())]


def evenly_spaced(items: Sequence[T], most: int) -> list[T]:
    """Return at most `most` items, evenly spaced, including the first and the last."""
    return [items[round(at)] for at in np.linspace(0, len(items) - 1, min(most, len(items)))]


def pair_links(summary: xr.Dataset) -> list[str]:
    """Return the link classes that ignore lags, if the summary has them."""
    return [links for links in PAIR_CLASSES if links in summary.links]


def shows_lags(summary: xr.Dataset) -> bool:
    """Whether any true graph has lags. If none has, only `pair_links` have scores."""
    return not pair_links(summary) or bool(summary.share_count.sel(links="all").any())


def with_rule_dim(summary: xr.Dataset) -> xr.Dataset:
    """Return the summary with `aggregation` as a dim, which a calibration under one rule lacks."""
    if "aggregation" in summary.dims:
        return summary
    return summary.assign_coords(aggregation=("aggregation", [summary.aggregation.item()]))


def asked(summary: xr.Dataset, name: str) -> xr.DataArray:
    """Return a count, with NaN at the α values that a case was not asked to run at."""
    return summary[name].where(summary.has_alpha) if "has_alpha" in summary else summary[name]


def own_alphas(summary: xr.Dataset) -> xr.Dataset:
    """Drop the α values that none of the summary's cases has."""
    if "has_alpha" not in summary or "alpha" not in summary.dims:
        return summary
    kept = summary.has_alpha.any([dim for dim in summary.has_alpha.dims if dim != "alpha"]).values
    return with_alpha_labels(summary.isel(alpha=kept)) if kept.any() else summary


def usual_alpha(summary: xr.Dataset) -> Any:
    """Return the summary's α that is nearest 0.01, or "auto" if it has no other."""
    numbers = [alpha for alpha in own_alphas(summary).alpha.values.tolist() if alpha != AUTO]
    return nearest_default_alpha(numbers) if numbers else AUTO


def at_usual_alpha(summary: xr.Dataset) -> xr.Dataset:
    """Select the `usual_alpha` of each case."""
    if "has_alpha" not in summary or CASE not in summary.dims:
        return summary.sel(alpha=usual_alpha(summary))
    labels, marks = summary.alpha.values.tolist(), summary[["has_alpha"]]
    places = [labels.index(usual_alpha(marks.sel(case=case))) for case in summary[CASE].values]
    return summary.isel(alpha=xr.Variable(CASE, places))


def usual_alphas(summary: xr.Dataset) -> str:
    """Format the α of `at_usual_alpha`: "0.01", or "0.01 (pc) and 0.05 (lasso)"."""
    chosen = at_usual_alpha(summary).alpha
    if len(set(chosen.values.flat)) == 1:
        return name_of(chosen.values.flat[0])
    cases = chosen.to_series().groupby(chosen.values, sort=False).groups
    return " and ".join(f"{name_of(a)} ({', '.join(names)})" for a, names in cases.items())


def usual_cell(summary: xr.Dataset) -> dict[str, Any]:
    """Return the labels at which a figure shows one α and one B: `usual_alpha`, the largest B."""
    return {"alpha": usual_alpha(summary), "replicas": int(summary.replicas[-1])}
