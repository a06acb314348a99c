"""Records the fixtures of the release that `bagsim` is imported from: see README.md.

Only this file reads a release's internals, which are frozen with it.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import lzma
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from fnmatch import fnmatchcase
from pathlib import Path

import recording
import steps
import typer

import bagsim

# Run times, versions, sentences and paths: they must be there, with any value.
UNSTEADY = (
    "*seconds*", "*runtime*", "*/*version*", "*/attrs/warnings", "*/attrs/notes",
    "*/experiment/data/index",
)  # fmt: skip
STEADY = ("*/dims", "*commands/version")


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self"]


def offered(release):
    """The release's names, read from its own signatures, commands and tables."""
    from bagsim.cli import app

    def flags(command):
        return [flag for p in command.params for flag in p.opts if flag.startswith("-")]

    returned = [name for name in ("Plan", "Status") if name in bagsim.__all__]
    calls = {
        name: keywords(getattr(bagsim, name))
        for name in bagsim.__all__
        if not name.endswith(("Error", "Warning", *returned))
    }
    calls |= {name: keywords(getattr(bagsim.Model, name)) for name in ("simulate", "graph")}
    for name, words in BEYOND_SIGNATURES[release]().items():
        calls[name] += words
    top = typer.main.get_command(app)
    called = [top.resolve_command(top.context_class(top), [name]) for name in list(top.commands)]
    commands = {"": flags(top)} | {name: flags(one) for name, one, _ in called}
    attributes = [
        f"{name}/{field.name}"
        for name in returned
        for field in dataclasses.fields(getattr(bagsim, name))
    ]
    return {"names": bagsim.__all__, "calls": calls, "commands": commands, "attributes": attributes}


def passed_on_keywords():
    from bagsim.readers import prepare

    from bagsim.models import ModelSpec

    return {"discover": keywords(prepare), "random_model": list(ModelSpec.model_fields)}


def choices_and_keys():
    from bagsim.readers.shapes import SHAPES

    from bagsim.cluster.slurm.clusterfile import DriverJob, SchedulerOptions, WorkerJobs
    from bagsim.discovery.independence import TESTS
    from bagsim.discovery.methods import METHODS
    from bagsim.study.experiment.tables import TopLevel, keys_by_table

    def keys(tables):
        return [f"key {table}.{key}" for table, names in tables.items() for key in names]

    choices = {"method": METHODS, "test": TESTS, "layout": SHAPES}
    cluster = {
        "slurm": WorkerJobs,
        "slurm.scheduler_options": SchedulerOptions,
        "driver": DriverJob,
    }
    top = [f"key {key}" for key in TopLevel.model_fields if key != "survey"]  # bagsim writes that
    return {
        "discover": [f"{key}={name}" for key in recording.CHOICES for name in choices[key]],
        "run": top + keys(keys_by_table()),
        "submit": keys({name: table.model_fields for name, table in cluster.items()}),
    }


BEYOND_SIGNATURES = {"3daf04a": passed_on_keywords, "f2aa4cc": choices_and_keys}


def record_store(name, packed):
    os.environ["BAGSIM_TILE_SECONDS"] = "0.0005"  # so that even these have several tiles
    store = Path(f"{name}.zarr")
    with steps.dask_client() as client:
        bagsim.run(f"{name}.toml", store, client=client)
    del os.environ["BAGSIM_TILE_SECONDS"]
    with tarfile.open(packed, "w:xz") as archive:
        for path in sorted(store.rglob("*")):
            if path.is_file() and not path.match("run/driver.*"):  # those name the host
                entry = tarfile.TarInfo(path.relative_to(store).as_posix())
                content = path.read_bytes()
                if path.name == "zarr.json":  # it holds the whole path of a [data] index
                    content = content.replace(bytes(Path.cwd()), b"/project")
                entry.size = len(content)
                archive.addfile(entry, io.BytesIO(content))
    shutil.rmtree(store)


def steady(path):
    def among(patterns):
        return any(fnmatchcase(path, pattern) for pattern in patterns)

    return among(STEADY) or not among(UNSTEADY)


def main():
    home = Path(bagsim.__file__).parent
    release = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=home, text=True)[:7]
    changes = subprocess.check_output(["git", "status", "--porcelain", "."], cwd=home)
    if release not in recording.PROGRAMS or changes:
        sys.exit(f"bagsim comes from {home}, which is none of {', '.join(recording.PROGRAMS)}.")
    program, file = recording.program_of(release), recording.record_file(release)
    record = recording.read_record(release) if file.exists() else {"used": {}, "results": {}}
    record["offered"] = offered(release)
    for name in program.case.functions:
        if name in record["results"]:
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            program.write_inputs()
            for store in program.EXPERIMENTS:
                if not (packed := file.with_name(f"{store}.zarr.tar.xz")).exists():
                    record_store(store, packed)
            leaves, record["used"][name] = recording.results_of(release, name)
        record["results"][name] = {p: value if steady(p) else None for p, value in leaves.items()}
        file.write_bytes(lzma.compress(json.dumps(record).encode()))


if __name__ == "__main__":
    main()
