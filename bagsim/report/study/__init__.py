"""The report on a store: figures, CSV tables and one page. docs/results.md lists them."""

import hashlib
import json
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bagsim.analysis.spec import AUTO
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment
from bagsim.study.store.opening import Readable, open_stores
from bagsim.study.summary import summarise, with_alpha_labels

_FIXED_DIMS = ("links", "presence")  # figures and tables need all of their labels, even if empty


@dataclass(frozen=True)
class Study:
    """What a report shows: a summary, its experiment and, if it can be found, its store."""

    summary: xr.Dataset
    experiment: Experiment
    store: Readable | None  # only it holds single models and links

    def digest(self) -> str:
        """Return a hash of the experiment and the selected labels, which identifies the report."""
        labels = {str(dim): self.summary[dim].values.tolist() for dim in self.summary.dims}
        text = json.dumps([self.experiment.tables(), labels], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:32]


def study_of(summary: xr.Dataset) -> Study:
    """Return the study of a summary, which may have been selected from, or saved and reopened."""
    store = _source_store(summary)
    if "experiment" in summary.attrs:
        experiment = Experiment.of(json.loads(summary.attrs["experiment"]))
    elif store:
        experiment = store.experiment
    else:
        raise InputError(
            "This summary does not name its experiment. Open its store with open_results."
        )
    if store and store.experiment.tables() != experiment.tables():
        store = None  # it has grown since, or another has taken its place
    experiment = replace(experiment, uncut_replicas=_uncut_replicas(summary))
    return Study(_with_all_dims(summary.compute(), experiment), experiment, store)


def _uncut_replicas(summary: xr.Dataset) -> tuple[int, ...]:
    return tuple(np.atleast_1d(summary.attrs.get("uncut_replicas", ())).tolist())


def _source_store(summary: xr.Dataset) -> Readable | None:
    """Open the store that the summary was read from, if its encoding names one that exists."""
    if source := summary.encoding.get("source"):
        with suppress(InputError):
            return open_stores(source)
    return None


def _with_all_dims(summary: xr.Dataset, experiment: Experiment) -> xr.Dataset:
    """Undo what a selection did to a summary's layout, so that figures can rely on it.

    A dim that was selected away comes back with length 1, and a dropped score as NaN.
    """
    if lost := [key for key in ("aggregation", *experiment.sweeps) if key not in summary.coords]:
        raise _lost_labels(lost[0])
    rules = np.atleast_1d(summary["aggregation"].values).tolist()
    template = summarise(experiment, lambda setting: (), rules)
    for dim in template.indexes:
        if dim in template.dims and (dim not in summary.coords or not summary[dim].size):
            raise _lost_labels(dim)
    if "aggregation" in summary.dims and "aggregation" not in template.dims:
        summary = summary.squeeze("aggregation")
    summary = with_alpha_labels(summary)
    variables = {
        name: _with_dims(summary.variables[name], template.variables[name].dims)
        for name in summary.data_vars
        if name in template
    }
    labels = {
        name: _with_dims(summary.variables[name], label.dims)
        for name, label in template.coords.items()
        if name in summary.coords and (name in template.dims or not label.dims)
    }
    whole = xr.Dataset(variables, labels, summary.attrs | {"swept": list(experiment.sweeps)})
    for name in (str(name) for name in template.data_vars if name not in whole):
        if template[name].dtype.kind != "f":
            raise InputError(f"The summary lacks the count `{name}`. Keep all its variables.")
        shape = [whole.sizes.get(dim, size) for dim, size in template[name].sizes.items()]
        whole[name] = template[name].dims, np.full(shape, np.nan)  # it is shown as missing
    whole = whole.reindex(
        {dim: template[dim].values for dim in _FIXED_DIMS if dim in template.dims}
    )
    rising = np.argsort([np.inf if alpha == AUTO else alpha for alpha in whole.alpha.values])
    return whole.isel(alpha=rising).sortby("replicas")


def _with_dims(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    variable = variable.to_base_variable()
    if others := [dim for dim in variable.dims if dim not in dims]:
        raise InputError(
            f"The summary's variables have gained the dim `{others[0]}`. Narrow it with sel or "
            "isel alone."
        )
    return variable.set_dims(dims)


def _lost_labels(dim: Hashable) -> InputError:
    return InputError(
        f"The summary has lost its `{dim}` labels. Keep all its variables, and select without "
        "drop=True."
    )
