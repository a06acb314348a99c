"""The keys of an experiment that have no effect, and the sweeps that repeat a setting."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bagsim.analysis.checks import unused_options
from bagsim.analysis.rules import DEFAULT_RULE
from bagsim.analysis.spec import Spec
from bagsim.options import changed_options, options_of, unused_warnings
from bagsim.study.experiment import Experiment, Setting


def idle_warnings(experiment: Experiment) -> Iterator[str]:
    """Warn of keys that no setting uses, and of sweeps in which two settings are the same."""
    settings = experiment.settings
    each = [_unused(setting) for setting in settings]
    used = [_used(*pair) for pair in zip(settings, each, strict=True)]
    ignored = {key: why for found in each for key, why in found.items()}
    chosen = {key for s, found in zip(settings, each, strict=True) for key in _set(s) - {*found}}
    ignored = {key: why for key, why in ignored.items() if key not in chosen}
    yield from unused_warnings(ignored)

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


def _unused(setting: Setting) -> dict[str, str]:
    spec = setting.spec
    if len(setting.aggregations) > 1:  # then the key differs from its default
        spec = replace(spec, aggregation=min(set(setting.aggregations) - {DEFAULT_RULE}))
    return setting.source.unused() | _dotted(unused_options(spec))


def _set(setting: Setting) -> set[str]:
    """Return the keys that differ from their defaults."""
    return {*setting.source.chosen(), *_dotted(changed_options(setting.spec))}


def _used(setting: Setting, unused: dict[str, str]) -> dict[str, Any]:
    values = setting.source.effective() | _dotted(changed_options(setting.spec))
    return {key: value for key, value in values.items() if key not in unused}


def _dotted(values: dict[str, Any]) -> dict[str, Any]:
    return {f"{options_of(Spec)[key].table}.{key}": value for key, value in values.items()}


def _named(setting: Setting) -> str:
    return ", ".join(f"{key} = {value!r}" for key, value in setting.swept.items())
