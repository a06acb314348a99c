"""Convert a `Result` to the Dataset that `discover` returns, and any selection of that back."""

import json
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bagsim.analysis.choices import CHOICE_DIMS, Labels, joined
from bagsim.analysis.result import LINK, NUMBERS, OF_TWINS, VARIABLES, Result
from bagsim.edges import EDGES, PC_EDGES
from bagsim.errors import InputError
from bagsim.graph import MIRRORED, from_strings, to_strings

_EDGE_LABELS = [list(EDGES), list(EDGES[:PC_EDGES])]
_NO_LINK = {"graph": "", "base_graph": "", "assumed": False}


def to_dataset(result: Result) -> xr.Dataset:
    if result.choices:
        return _with_choices(result)
    shapes = tuple((key, array.shape) for key, array in result.arrays.items())
    dataset = _blank_dataset(result.names, result.alphas, shapes).copy(data=result.arrays)
    dataset.attrs = {key: storable(value) for key, value in result.attrs.items()}
    return _into_targets(dataset, result) if result.targets else dataset


def _into_targets(dataset: xr.Dataset, result: Result) -> xr.Dataset:
    """Keep the targets as effects, and add the causes that the screen left out, without links."""
    dataset = dataset.sel(effect=list(result.targets))
    if len(result.names_read) <= len(result.names):
        return dataset
    causes = list(result.names_read)
    wide = dataset.reindex(cause=causes, fill_value=_NO_LINK)
    is_candidate = wide["cause"].isin(result.names)
    if result.is_bagged:
        shares = {"confidence": 1, "confidence_se": 0, "adjacency": 0, "pair_share": 0}
        for key, share in (shares | {"frequency": wide["edge"] == ""}).items():
            wide[key] = wide[key].where(is_candidate, share)
    about = {"long_name": "whether the variable passed the screen, and so was analysed"}
    return wide.assign_coords(candidate=("cause", is_candidate.values, about))


def _with_choices(result: Result) -> xr.Dataset:
    """Stack the choices along leading dims. The attr `choices` keeps what is each one's own."""
    parts = [(labels, to_dataset(part)) for labels, part in result.choices]
    dataset = _stacked(parts, list(parts[0][0]))
    own = [
        {"labels": labels, "variables": list(part.arrays)}
        | {"attrs": {key: one for key, one in part.attrs.items() if result.attrs.get(key) != one}}
        for labels, part in result.choices
    ]
    dataset.attrs = {key: storable(one) for key, one in (result.attrs | {"choices": own}).items()}
    if "method" in dataset.dims:  # `sel` keeps that keyword for itself
        dataset.coords["base_method"] = "method", dataset["method"].values
    return dataset


def _stacked(parts: Sequence[tuple[Labels, xr.Dataset]], dims: list[str]) -> xr.Dataset:
    """Return them as one, with no edge and NaN at the lags and variables that a part lacks."""
    if not dims:
        return parts[0][1]
    labels = list(dict.fromkeys(one[dims[0]] for one, _ in parts))
    rows = [_stacked([p for p in parts if p[0][dims[0]] == label], dims[1:]) for label in labels]
    longest = {dim: max((row[dim].values for row in rows), key=len) for dim in ("lag", "edge")}
    rows = [
        _widened(row, longest["edge"]).reindex(lag=longest["lag"], fill_value=_NO_LINK)
        for row in rows
    ]
    stacked = xr.concat(rows, dims[0], data_vars="all", coords="minimal", join="exact")
    return stacked.assign_coords({dims[0]: labels})


def _widened(dataset: xr.Dataset, edges: np.ndarray) -> xr.Dataset:
    """Add further kinds of edge. Their share is 0 wherever the others have one."""
    wide = dataset.reindex(edge=edges)
    shares = {key: one for key, one in wide.items() if "edge" in one.dims}
    return wide.assign(
        {k: one.fillna(0).where(one.notnull().any("edge")) for k, one in shares.items()}
    )


@lru_cache(maxsize=8)  # making a Dataset takes as long as twenty replicas; filling one does not
def _blank_dataset(
    names: tuple[str, ...], alphas: tuple[float, ...], shapes: tuple[tuple[str, Any], ...]
) -> xr.Dataset:
    variables = {}
    for key, shape in shapes:
        dims, long_name = VARIABLES[key]
        dims = ("alpha", *dims) if alphas else dims
        dims = dims[: len(shape)]  # a method's scores may lack the lag
        variables[key] = (dims, np.broadcast_to(0, shape), {"long_name": long_name})
    blank = xr.Dataset(variables)
    labels: dict[Any, Any] = {"alpha": alphas, "cause": names, "effect": names, "edge": EDGES}
    return blank.assign_coords(
        {dim: list(labels.get(dim, range(size))[:size]) for dim, size in blank.sizes.items()}
    )


def storable(value: Any) -> Any:
    """Return text, a number or a list of numbers, as NetCDF takes them. All else becomes JSON."""
    if isinstance(value, str) or _is_number(value):
        return value
    if isinstance(value, list | tuple) and value and all(map(_is_number, value)):
        return list(value)
    return json.dumps(value, ensure_ascii=False)


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def from_dataset(dataset: xr.Dataset) -> Result:
    """Return the `Result`, with links placed by their labels. Those selected away are empty."""
    if own := [dim for dim in CHOICE_DIMS if dim in dataset.indexes]:
        labels = product(*(dataset[dim].values.tolist() for dim in own))
        choices = [dict(zip(own, one, strict=True)) for one in labels]
        if not choices or any(not dataset.indexes[dim].is_unique for dim in own):
            raise InputError(f"The result's `{own[0]}` labels are empty or repeated. Select anew.")
        return joined([(one, from_dataset(dataset.sel(one))) for one in choices])
    dataset = _with_link_dims(_with_step_dim(_as_if_alone(dataset)))
    if "candidate" in dataset.coords and dataset["candidate"].ndim and dataset["candidate"].any():
        dataset = dataset.isel(cause=dataset["candidate"].values.astype(bool))
    causes, effects = ([str(name) for name in dataset[end].values] for end in LINK[:2])
    longer, shorter = sorted((causes, effects), key=len, reverse=True)
    names, lags = list(dict.fromkeys(longer + shorter)), dataset["lag"].values
    listed = "alpha" in dataset["graph"].dims
    alphas = tuple(dataset["alpha"].values.tolist()) if listed else ()
    sizes = {"cause": len(names), "effect": len(names), "lag": lags.max() + 1}
    shape = (*[len(alphas)] * listed, *sizes.values())
    places = {"cause": [*map(names.index, causes)], "effect": [*map(names.index, effects)]}
    places["lag"] = lags.tolist()
    if "step" in dataset.dims:
        places["step"] = dataset["step"].values.tolist()
        sizes["step"] = max(places["step"], default=0) + 1

    def placed(values: xr.DataArray, blank: Any, dtype: Any, dims: tuple[str, ...] = LINK) -> Any:
        values = values.transpose(*["alpha"] * listed, *dims)
        axes = [(str(dim), size) for dim, size in values.sizes.items()]
        whole = np.full([sizes.get(dim, size) for dim, size in axes], blank, dtype)
        whole[np.ix_(*(places.get(dim, range(size)) for dim, size in axes))] = values.values
        return whole

    there = placed(dataset["graph"].notnull(), False, bool)
    arrays = {}
    for key in ("graph", "base_graph"):
        if key in dataset:  # `where` leaves NaN
            codes = _codes(placed(dataset[key].astype(object).fillna(""), "", object))
            arrays[key] = to_strings(_both_sides(codes, MIRRORED[codes], there))
    for key in (*NUMBERS, *(key for key in OF_TWINS if key in dataset)):
        values = placed(dataset[key], np.nan, float) if key in dataset else np.full(shape, np.nan)
        arrays[key] = _both_sides(values, values, there)
    if "assumed" in dataset:
        assumed = placed(dataset["assumed"] == 1, False, bool)
        arrays["assumed"] = _both_sides(assumed, assumed, there)
    if (
        "frequency" in dataset
        and "edge" in dataset.dims
        and dataset["edge"].values.tolist() in _EDGE_LABELS
    ):
        each = dataset["frequency"].transpose("edge", ...)
        shares = np.stack([placed(share, np.nan, float) for share in each])
        shares = _both_sides(shares, shares[MIRRORED[: len(shares)]], there)
        arrays["frequency"] = np.moveaxis(shares, 0, -1)
    for key, (dims, _) in VARIABLES.items():
        if key in dataset and "lag" not in dataset[key].dims and dims == LINK:
            dims = LINK[:2]
        if key in dataset and key not in arrays and {*dims} <= {*dataset[key].dims} - {"edge"}:
            spread = set(dataset[key].dims) - {"alpha", *dims}  # `where` repeats it along these
            values = dataset[key].max(spread) if spread else dataset[key]
            arrays[key] = placed(values, np.nan, float, dims)
    attrs = {key: _as_python(value) for key, value in dataset.attrs.items()}
    if "alpha" in dataset.coords:
        attrs["alpha"] = dataset["alpha"].values.tolist()
    targets = tuple(effects) if "targets" in attrs else ()
    return Result(tuple(names), arrays, alphas, attrs, targets=targets)


def _as_if_alone(dataset: xr.Dataset) -> xr.Dataset:
    """Give a choice that was selected its own attrs, variables and lags."""
    for one in json.loads(dataset.attrs.get("choices", "[]")):
        if all(
            key in dataset.coords and dataset[key] == one["labels"][key] for key in one["labels"]
        ):
            attrs = {key: value for key, value in dataset.attrs.items() if key != "choices"}
            dataset = dataset[[key for key in one["variables"] if key in dataset]]
            dataset.attrs = attrs | one["attrs"]
            lags = dataset.coords.get("lag")
            if lags is not None and lags.ndim and lags.min() <= dataset.attrs["tau_max"]:
                return dataset.sel(lag=lags <= dataset.attrs["tau_max"])
            break
    return dataset


def _with_step_dim(dataset: xr.Dataset) -> xr.Dataset:
    if "step" in dataset.dims or "step" not in dataset.coords:
        return dataset
    keys = [key for key, (dims, _) in VARIABLES.items() if "step" in dims and key in dataset]
    return dataset.drop_vars([*keys, "step"]).assign(dataset[keys].expand_dims("step").data_vars)


def _with_link_dims(dataset: xr.Dataset) -> xr.Dataset:
    if "graph" not in dataset:
        raise InputError("This Dataset has no variable `graph`. Give a result of discover.")
    for dim in LINK:
        if dim not in dataset.coords:
            raise InputError(f"The result has lost its `{dim}` labels. Select without drop=True.")
        if not dataset[dim].size or len(np.unique(dataset[dim].values)) < dataset[dim].size:
            raise InputError(f"The result's `{dim}` labels are empty or repeated. Select anew.")
    if others := [str(dim) for dim in dataset["graph"].dims if dim not in ("alpha", *LINK)]:
        raise InputError(f"The result has a further dim, `{others[0]}`. Select one of its labels.")
    if dataset["lag"].dtype.kind not in "iu" or dataset["lag"].min() < 0:
        raise InputError("The result's `lag` labels should be whole numbers of steps, from 0 up.")
    return dataset.expand_dims([dim for dim in LINK if dim not in dataset.dims])


def _codes(edges: np.ndarray) -> np.ndarray:
    try:
        return from_strings(edges)
    except ValueError as error:
        raise InputError(f"The result holds an {error}.") from None


def _both_sides(values: np.ndarray, turned: np.ndarray, there: np.ndarray) -> np.ndarray:
    """Fill in the side of a lag-0 pair that was selected away, from the side that was kept."""
    values[..., 0] = np.where(there[..., 0], values[..., 0], np.swapaxes(turned[..., 0], -1, -2))
    return values


def _as_python(value: Any) -> Any:
    """NetCDF gives numbers back as numpy's."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
