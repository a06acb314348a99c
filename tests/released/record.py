"""Records the fixtures of this folder. It runs under release 0.1.0 only: see README.md."""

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
from pathlib import Path

import released_program as program
import typer

import bagsim

RELEASE = "3daf04a"
# Run times, and what names a version.
UNSTEADY = ("seconds", "runtime", "version")


def offered():
    """The release's names, read from its own signatures and commands."""
    from bagsim.cli import app
    from bagsim.models import ModelSpec
    from bagsim.readers import prepare

    def keywords(function):
        parameters = inspect.signature(function).parameters.values()
        return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name != "self"]

    def flags(command):
        return [flag for p in command.params for flag in p.opts if flag.startswith("-")]

    calls = {
        name: keywords(getattr(bagsim, name))
        for name in bagsim.__all__
        if not name.endswith(("Error", "Warning"))
    }
    calls["discover"] += keywords(prepare)
    calls["random_model"] += list(ModelSpec.model_fields)
    calls |= {name: keywords(getattr(bagsim.Model, name)) for name in ("simulate", "graph")}
    top = typer.main.get_command(app)
    commands = {"": flags(top)} | {name: flags(one) for name, one in top.commands.items()}
    return {"names": bagsim.__all__, "calls": calls, "commands": commands}


def record_store(name):
    os.environ["BAGSIM_TILE_SECONDS"] = "0.0005"  # so that even these have several tiles
    store = Path(f"{name}.zarr")
    with program.dask_client() as client:
        bagsim.run(f"{name}.toml", store, client=client)
    del os.environ["BAGSIM_TILE_SECONDS"]
    with tarfile.open(program.HERE / f"{store}.tar.xz", "w:xz") as archive:
        for path in sorted(store.rglob("*")):
            if path.is_file() and not path.match("run/driver.*"):  # those name the host
                entry = tarfile.TarInfo(path.relative_to(store).as_posix())
                entry.size = path.stat().st_size
                archive.addfile(entry, io.BytesIO(path.read_bytes()))
    shutil.rmtree(store)


def main():
    home = Path(bagsim.__file__).parent
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=home, text=True)
    if not commit.startswith(RELEASE):
        sys.exit(f"bagsim comes from {home}, which is not at commit {RELEASE}.")
    file = program.HERE / "recorded.json.xz"
    recorded = json.loads(lzma.decompress(file.read_bytes())) if file.exists() else {}
    results, used = recorded.get("results", {}), recorded.get("used", {})
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        program.write_inputs()
        for name in program.EXPERIMENTS:
            if not (program.HERE / f"{name}.zarr.tar.xz").exists():
                record_store(name)
        for name in program.CASES:
            if name not in results:
                results[name], used[name] = program.results_of(name)
    for leaves in results.values():
        for path in leaves:
            if any(word in path for word in UNSTEADY) and not path.endswith(
                ("/dims", "commands/version")
            ):
                leaves[path] = None  # must be there, with any value
    content = json.dumps({"offered": offered(), "used": used, "results": results}).encode()
    file.write_bytes(lzma.compress(content))


if __name__ == "__main__":
    main()
