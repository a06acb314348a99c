"""What the login node and the check's job both know: the trials, their remedies and the tile."""

import hashlib
import json
import platform
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, Self

import numpy as np

from bagsim import sources
from bagsim.jit.cache import cpu_kind
from bagsim.study.experiment import Experiment
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store
from bagsim.study.store.files import read_file, write_json
from bagsim.study.tiling.layout import SECONDS
from bagsim.study.tiling.tiles import Cut, Tile, box_name, parts
from bagsim.version import __version__

NAMES = PYTHON, FOLDER, NETWORK, SBATCH, CACHE, TILE = (
    "the same Python and bagsim",
    "the store's folder",
    "the way back to the driver",
    "sbatch from inside a job",
    "the kernel cache",
    "a tile equal to the login node's",
)
MARK, ENDED = "bagsim-check: ", "The check has ended."
_LIBRARIES = ("numpy", "scipy", "numba", "tigramite", "dask", "distributed")
_SMALL = Cut(models=1, samples=1, segments=1, alphas=3, replicas=3)

Values = dict[str, np.ndarray]


class Finding(NamedTuple):
    name: str
    passed: bool | None  # None if it was not tried
    detail: str


class Orders(NamedTuple):
    versions: dict[str, str]
    worker_script: str
    scheduler: str  # empty if the login node could not start one
    scheduler_options: dict[str, Any]

    def write(self, folder: Path) -> None:
        write_json(folder / "orders.json", self)

    @classmethod
    def read(cls, folder: Path) -> Self:
        return cls(*json.loads(read_file(folder / "orders.json")))


def versions() -> dict[str, str]:
    files = sorted(Path(sources.__file__).parent.rglob("*.py"))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]
    own = {"Python": platform.python_version(), "bagsim": f"{__version__} (sources {digest})"}
    return own | {name: version(name) for name in _LIBRARIES}


def wrong_python(cause: str, evidence: str = "") -> Finding:
    remedy = "Set slurm.python, or load the environment in slurm.job_script_prologue."
    return Finding(PYTHON, False, f"{cause} {remedy} {evidence}")


def unshared(cause: str) -> Finding:
    remedy = (
        "Put the store (-o), and slurm.log_directory if you set it, on a file system that the "
        "compute nodes can write to."
    )
    return Finding(FOLDER, False, f"{cause} {remedy}")


def no_way_back(cause: str) -> Finding:
    remedy = (
        "Set slurm.interface to the network that all nodes share, or slurm.scheduler_options to "
        "the driver's interface and an open port."
    )
    return Finding(NETWORK, False, f"{cause} {remedy}")


def prepare_tile(experiment: Experiment, path: Path) -> list[Values | None]:
    """Make an empty store of tiny tiles at `path`, and compute here what the job should get."""
    cuts = {box_name(p, s): _SMALL for s in experiment.settings for p in parts(experiment, s)}
    Store.new(path, experiment, cuts).save()
    with TemporaryDirectory() as scratch:
        store = Store.new(Path(scratch), experiment, cuts)
        store.save()
        compute_first_tiles(store)
        return [store.read(tile) for tile in _first_tiles(store)]


def compute_first_tiles(store: Store) -> None:
    for tile in _first_tiles(store):
        compute_tile(store, tile)


def compare_tile(path: Path, expected: list[Values | None], reported: Finding) -> Finding:
    store = Store.open(path)
    found = [store.read(tile) for tile in _first_tiles(store)]
    if None in found:
        return Finding(TILE, False, unshared("The job's tile cannot be read back here.").detail)
    cpus = f"The CPU is {reported.detail} there and {cpu_kind()} here."
    if all(map(_agree, found, expected)):
        return Finding(TILE, True, "" if reported.detail == cpu_kind() else cpus)
    failure = "".join(f" There, a cell failed: {why}" for why in store.failures()[:1])
    remedy = (
        "Give the jobs the same libraries and plug-ins with slurm.python, and one kind of CPU with "
        "a --constraint in slurm.job_extra_directives."
    )
    return Finding(TILE, False, f"It differs. {cpus} {remedy}{failure}")


def _first_tiles(store: Store) -> Iterator[Tile]:
    """The truth, a base graph and a few replicas, of the first model and setting."""
    first = store.experiment.settings[0]
    return (next(box.tiles()) for box in store.boxes.values() if box.setting is first)


def _agree(found: Values | None, expected: Values | None) -> bool:
    """Graphs and votes exactly. The last bits of a link's strength follow the CPU's vectors."""
    assert found and expected
    for name, array in expected.items():
        pair = [found[name], array]
        if name == "stats":
            pair = [np.delete(one, SECONDS, axis=-1) for one in pair]
        slack = 1e-6 * (name == "strength")
        if not np.allclose(pair[0], pair[1], rtol=0, atol=slack, equal_nan=True):
            return False
    return True
