from dataclasses import fields

import numpy as np
import pytest

from bagsim.study.block import Block
from bagsim.study.files import load_experiment
from bagsim.study.store import Store
from bagsim.study.tasks import compute_tile
from bagsim.study.tiles import Cut, box_name, parts

SMALL = {
    "seed": 3,
    "models": 3,
    "model": {"variables": 3, "length": 60, "max_lag": 1},
    "discovery": {"tau_max": 1, "alpha": [0.01, 0.3]},
    "bagging": {"replicas": [2, 5]},
}


@pytest.fixture(scope="session")
def small():
    """A small experiment, with overrides as `--set` takes them."""
    return lambda *overrides: load_experiment(SMALL, overrides)


@pytest.fixture(scope="session")
def new_store(tmp_path_factory):
    """A store whose every box is cut alike, computed in this process unless `filled` is false."""

    def make(experiment, cut=Cut(2, 2, 1, 2, 3), filled=True):  # noqa: B008
        cuts = {box_name(p, s): cut for s in experiment.settings for p in parts(experiment, s)}
        store = Store.new(tmp_path_factory.mktemp("store"), experiment, cuts)
        store.save()
        for tile in store.pending() if filled else ():
            compute_tile(store, tile)
        return store

    return make


@pytest.fixture(scope="session")
def contents():
    """All that a store holds on a setting but run times, by the names of `Block`."""
    names = [f.name for f in fields(Block) if f.name != "models" and "seconds" not in f.name]

    def read(path, setting=0):
        store = Store.open(path)
        blocks = list(store.blocks(store.experiment.settings[setting]))
        return {name: np.concatenate([getattr(b, name) for b in blocks]) for name in names}

    return read


@pytest.fixture(scope="session")
def expected(small, new_store, contents):
    """The contents of an undisturbed run. test_tasks.py holds them against a plain loop."""
    return contents(new_store(small()).path)


@pytest.fixture(scope="session")
def snapshot():
    return lambda folder: {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
