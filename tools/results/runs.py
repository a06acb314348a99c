"""What was really run of a shipped experiment, and how that falls short of its file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from bagsim.report.study.labels import name_of, span, symbol
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment
from bagsim.study.shipped import description, shipped
from bagsim.study.store import Store
from bagsim.study.summary import summarise


@dataclass(frozen=True)
class Run:
    name: str
    store: Store

    @cached_property
    def full(self) -> Experiment:
        return load_experiment(self.name)

    @property
    def experiment(self) -> Experiment:
        """As it was run."""
        return self.store.experiment

    @property
    def title(self) -> str:
        return description(shipped()[self.name]).rstrip(".")

    @cached_property
    def summary(self) -> xr.Dataset:
        """Scored afresh from the votes. A sweep that was cut to one value keeps its dim."""
        summary = summarise(self.experiment, self.store.blocks)
        values = _flat(self.experiment)
        lone = {key: [values[key]] for key in self.full.sweeps if key not in summary.dims}
        return summary.expand_dims(lone)

    @property
    def largest(self) -> int:
        """The largest B."""
        return max(self.experiment.replicas, default=0)

    @cached_property
    def core_hours(self) -> float:
        return self.store.cpu_seconds() / 3600

    @property
    def scale(self) -> str:
        models, alphas = span(self.summary.models), self.summary.alpha.values
        parts = [f"{models} model{'s' * (models != '1')}", f"B = {self.largest}"]
        parts.append(
            f"{len(alphas)} α up to {alphas[-1]:g}" if alphas[1:].size else f"α = {alphas[0]:g}"
        )
        if self.full.kind.samples:
            parts.append(f"D = {self.experiment.reference_samples}")
        return ", ".join(parts)

    @cached_property
    def reductions(self) -> list[str]:
        """Every way in which the store is not the whole of the shipped experiment."""
        notes = list(_differences(_flat(self.experiment), _flat(self.full)))
        planned, summary = self.experiment.models, self.summary
        if (summary.models + summary.failed < planned).any():
            notes.append(f"unfinished, so numbers rest on {span(summary.models)} models")
        if summary.failed.any():
            first = summary.alpha.where(summary.failed > 0).min().item()
            notes.append(
                f"up to {int(summary.failed.max())} of {planned} models failed and are left out, "
                f"at α from {first:g}"
            )
        return notes


def _flat(experiment: Experiment) -> dict[str, Any]:
    return {key.rpartition(".")[2]: value for key, value in experiment.dotted().items()}


def _differences(run: dict[str, Any], full: dict[str, Any]) -> Iterator[str]:
    for key in full | run:
        used, wanted = (_listed(values.get(key, "the default")) for values in (run, full))
        dropped = [value for value in wanted if value not in used]
        if dropped and len(used) + len(dropped) == len(wanted):
            yield f"without {symbol(key)} = {_joined(dropped)}"
        elif used != wanted:
            yield f"{symbol(key)} = {_joined(used)} instead of {_joined(wanted)}"


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _joined(values: list[Any]) -> str:
    return ", ".join(map(name_of, values))
