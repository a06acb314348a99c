"""Finding, reading and overriding experiment files."""

import copy
import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bagsim.errors import InputError, unknown_name
from bagsim.ingest.decoding import decode
from bagsim.study.experiment import Experiment
from bagsim.study.shipped import shipped
from bagsim.study.store.archive import is_archive
from bagsim.study.store.files import read_file
from bagsim.study.store.opening import open_store

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_experiment(
    source: Source, overrides: Sequence[str] = (), scale: float = 1.0
) -> Experiment:
    """From a file, a shipped name, a store or a dict of tables, with each KEY=VALUE applied."""
    try:
        tables = _tables(source)
        for override in overrides:
            _apply(tables, override)
        experiment = Experiment.surveyed(tables)
    except RecursionError:
        raise InputError("The experiment has lists or tables that are nested too deeply.") from None
    return experiment if scale == 1 else _scaled(experiment, scale)


def _scaled(experiment: Experiment, scale: float) -> Experiment:
    """Fewer models, samples and replicas. What is left is a part of the full experiment."""
    if not 0 < scale < 1:
        raise InputError(f"--scale should be above 0 and at most 1, not {scale}.")

    def fewer(count: int, least: int) -> int:
        return min(count, max(least, math.ceil(round(count * scale, 9))))  # 100 * 0.07 > 7

    tables = experiment.tables()
    if "models" in tables:  # outside data stay whole
        tables["models"] = fewer(experiment.models, 2)
    tables["bagging"]["replicas"] = sorted({fewer(count, 3) for count in experiment.replicas})
    for key, count in tables.get(experiment.kind.name, {}).items():
        tables[experiment.kind.name][key] = fewer(count, 3)
    scaled = Experiment.of(tables)
    is_cut = scaled.replicas != experiment.replicas
    return replace(scaled, uncut_replicas=experiment.replicas) if is_cut else scaled


def _tables(source: Source) -> dict[str, Any]:
    if isinstance(source, Mapping):
        return copy.deepcopy(dict(source))
    path = Path(source)
    if (path / "zarr.json").is_file() or is_archive(path):
        return open_store(path).experiment.tables()
    if str(source) in shipped() and not path.is_file():
        return read_toml(shipped()[str(source)])
    if path.exists() or path.suffix or len(path.parts) > 1:
        tables = read_toml(path)
        if isinstance(data := tables.get("data"), dict) and isinstance(data.get("index"), str):
            data["index"] = str(path.parent / data["index"])
        return tables
    raise unknown_name("experiment", str(source), shipped())


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        text, _ = decode(read_file(Path(path)), str(path))
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except RecursionError:
        raise InputError(f"{path} has lists or tables that are nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quoted(text, error)}.") from None


def _quoted(text: str, error: Exception) -> str:
    """The line at fault, with what an editor hides spelled out."""
    place = re.search(r"at line (\d+)", str(error))
    return ", in " + repr(text.split("\n")[int(place[1]) - 1][:80]) if place else ""


def _apply(tables: dict[str, Any], override: str) -> None:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set takes KEY=VALUE, such as model.length=500, not {override!r}.")
    *parents, name = key.split(".")
    for parent in parents:
        tables = tables.setdefault(parent, {})
        if not isinstance(tables, dict):
            raise InputError(f"Cannot set {key}, because {parent} is not a table.")
    tables[name] = parse_value(text)


def parse_value(text: str) -> Any:
    """A TOML value. Words need no quotes, and a list needs no brackets."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if "," in text or text.startswith("["):
            return [parse_value(item.strip()) for item in text.strip("[]").split(",")]
        return text
