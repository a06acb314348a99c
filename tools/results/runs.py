"""What was really run of an experiment, and how that falls short of its file."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from bagsim.report.study.labels import asked, name_of, span, symbol
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment, read_toml
from bagsim.study.shipped import description, shipped
from bagsim.study.store import Store
from bagsim.study.summary import summarise

# Experiments on outside data. They are not shipped by name, since they need an index.
PUBLISHED = Path(__file__).parents[2] / "experiments" / "published"


def experiment_files() -> dict[str, Path]:
    return shipped() | {path.stem: path for path in sorted(PUBLISHED.glob("*.toml"))}


@dataclass(frozen=True)
class Run:
    name: str
    store: Store

    @cached_property
    def full(self) -> Experiment:
        """As its file gives it. Outside data are taken as the store lists them, and not read."""
        if not self.experiment.data_sets:
            return load_experiment(self.name)
        data = {key: self.experiment.tables()[key] for key in ("data", "survey")}
        return Experiment.of(read_toml(experiment_files()[self.name]) | data)

    @property
    def experiment(self) -> Experiment:
        """As it was run."""
        return self.store.experiment

    @property
    def title(self) -> str:
        return description(experiment_files()[self.name]).rstrip(".")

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
        models, alphas = span(asked(self.summary, "models")), self.experiment.alphas
        size = f"{models} model{'s' * (models != '1')}"
        if self.experiment.data_sets:
            size = f"{' + '.join(map(str, self.summary.data_sets.values.flat))} data sets"
        highest = name_of(alphas[-1])
        parts = [size, f"B = {self.largest}"]
        parts.append(f"{len(alphas)} α up to {highest}" if alphas[1:] else f"α = {highest}")
        if self.full.kind.samples:
            parts.append(f"D = {self.experiment.reference_samples}")
        return ", ".join(parts)

    @cached_property
    def reductions(self) -> list[str]:
        """Every way in which the store is not the whole of the experiment's file."""
        notes = list(_differences(_flat(self.experiment), _flat(self.full)))
        summary = self.summary
        planned = summary.get("data_sets", self.experiment.models)
        if (asked(summary, "models") + summary.failed < planned).any():
            notes.append(f"unfinished, so numbers rest on {span(asked(summary, 'models'))} models")
        if summary.failed.any():
            first = summary.failed.where(summary.failed > 0, drop=True).alpha.values[0]
            notes.append(
                f"up to {int(summary.failed.max())} of {self.experiment.models} models failed and "
                f"are left out, at α from {name_of(first)}"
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
