"""The keys of an experiment that have no effect, and the sweeps that repeat a setting."""

import json
from collections.abc import Iterator
from typing import Any

from bagsim import idle
from bagsim.study.experiment import Experiment, Setting
from bagsim.study.experiment.source import in_table
from bagsim.study.experiment.tables import DiscoveryTable


def idle_warnings(experiment: Experiment) -> Iterator[str]:
    """A key that one setting uses is not idle, even if others ignore it."""
    settings = experiment.settings
    each = [_idle(setting) for setting in settings]
    used = [_used(*pair) for pair in zip(settings, each, strict=True)]
    ignored = {key: why for found in each for key, why in found.items()}
    chosen = {key for s, found in zip(settings, each, strict=True) for key in _set(s) - {*found}}
    ignored = {key: why for key, why in ignored.items() if key not in chosen}
    yield from idle.sentences(ignored)

    alike: dict[str, list[Setting]] = {}
    for setting, values in zip(settings, used, strict=True):
        alike.setdefault(json.dumps(values, sort_keys=True), []).append(setting)
    told = {key.rpartition(".")[2] for key in ignored}
    for first, *others in alike.values():
        for other in others:
            if keys := {key for key in first.swept if first.swept[key] != other.swept[key]} - told:
                told |= keys
                yield (
                    f"The settings ({_named(first)}) and ({_named(other)}) repeat each other: "
                    f"{' and '.join(sorted(keys))} changes nothing between them. A table [cases] "
                    "can list just the settings that differ."
                )


def _idle(setting: Setting) -> idle.Idle:
    bagging = setting.bagging
    chosen = bagging.model_dump(exclude={"replicas"}, exclude_defaults=True)
    found = idle.in_analysis(setting.method, chosen, max(bagging.replicas, default=0))
    tables = {
        key: "discovery" if key in DiscoveryTable.model_fields else "bagging" for key in found
    }
    return setting.source.idle() | {f"{tables[key]}.{key}": why for key, why in found.items()}


def _set(setting: Setting) -> set[str]:
    """The keys that differ from their defaults."""
    return {*setting.source.chosen(), *_analysis(setting)}


def _used(setting: Setting, ignored: idle.Idle) -> dict[str, Any]:
    values = setting.source.effective() | _analysis(setting)
    return {key: value for key, value in values.items() if key not in ignored}


def _analysis(setting: Setting) -> dict[str, Any]:
    discovery, bagging = (
        in_table(name, getattr(setting, name).model_dump(mode="json", exclude_defaults=True))
        for name in ("discovery", "bagging")
    )
    return discovery | bagging


def _named(setting: Setting) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in setting.swept.items())
