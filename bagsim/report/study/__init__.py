"""The report on a store: figures, CSV tables and one page. docs/results.md lists them."""

import hashlib
import json
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from bagsim.errors import InputError
from bagsim.study.experiment import Experiment
from bagsim.study.store import Store

_PANELS = ("links", "presence")  # figures and tables have a place for each of their labels


@dataclass(frozen=True)
class Study:
    summary: xr.Dataset
    experiment: Experiment
    store: Store | None  # only it holds single models and links

    def digest(self) -> str:
        """Tells the report of this selection of this experiment from any other."""
        labels = {str(dim): self.summary[dim].values.tolist() for dim in self.summary.dims}
        text = json.dumps([self.experiment.tables(), labels], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]


def study_of(summary: xr.Dataset) -> Study:
    """From a summary that may have been selected from, or saved and opened again."""
    store = _source(summary)
    if "experiment" in summary.attrs:
        experiment = Experiment.of(json.loads(summary.attrs["experiment"]))
    elif store:
        experiment = store.experiment
    else:
        raise InputError(
            "This summary does not name its experiment. Open its store with open_results."
        )
    if store and store.experiment.tables() != experiment.tables():
        store = None  # it has gained models since, or another has taken its place
    return Study(_restored(summary.compute(), experiment), experiment, store)


def _source(summary: xr.Dataset) -> Store | None:
    """xarray notes where a Dataset was read from, and so does `open_results`."""
    if source := summary.encoding.get("source"):
        with suppress(InputError):
            return Store.open(Path(source))
    return None


def _restored(summary: xr.Dataset, experiment: Experiment) -> xr.Dataset:
    """Each variable with the dims that a whole summary gives it, in their order."""
    from bagsim.study.summary import summarise

    if lost := [key for key in ("aggregation", *experiment.sweeps) if key not in summary.coords]:
        raise _lost(lost[0])
    rules = np.atleast_1d(summary["aggregation"].values).tolist()
    blank = summarise(experiment, lambda setting: (), rules)
    for dim in blank.indexes:
        if dim in blank.dims and (dim not in summary.coords or not summary[dim].size):
            raise _lost(dim)
    if "aggregation" in summary.dims and "aggregation" not in blank.dims:
        summary = summary.squeeze("aggregation")
    variables = {
        name: _with_dims(summary.variables[name], blank.variables[name].dims)
        for name in summary.data_vars
        if name in blank
    }
    labels = {
        name: _with_dims(summary.variables[name], label.dims)
        for name, label in blank.coords.items()
        if name in summary.coords and (name in blank.dims or not label.dims)
    }
    whole = xr.Dataset(variables, labels, summary.attrs | {"swept": list(experiment.sweeps)})
    for name in (str(name) for name in blank.data_vars if name not in whole):
        if blank[name].dtype.kind != "f":
            raise InputError(f"The summary lacks the count `{name}`. Keep all its variables.")
        shape = [whole.sizes.get(dim, size) for dim, size in blank[name].sizes.items()]
        whole[name] = blank[name].dims, np.full(shape, np.nan)  # it is shown as missing
    whole = whole.reindex({dim: blank[dim].values for dim in _PANELS if dim in blank.dims})
    return whole.sortby(["alpha", "replicas"])


def _with_dims(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    variable = variable.to_base_variable()
    if others := [dim for dim in variable.dims if dim not in dims]:
        raise InputError(
            f"The summary's variables have gained the dim `{others[0]}`. Narrow it with sel or "
            "isel alone."
        )
    return variable.set_dims(dims)


def _lost(dim: Hashable) -> InputError:
    return InputError(
        f"The summary has lost its `{dim}` labels. Keep all its variables, and select without "
        "drop=True."
    )
