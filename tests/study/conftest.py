from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

from bagsim.study.loading import load_experiment
from bagsim.study.store import Store
from bagsim.study.store.block import Block


@pytest.fixture(scope="session")
def contents():
    """All that a store holds on a setting but run times, by the names of `Block`."""
    names = [f.name for f in fields(Block) if "seconds" not in f.name]
    names = [name for name in names if name not in ("models", "further")]

    def read(path, setting=0):
        store = Store.open(path)
        blocks = list(store.blocks(store.experiment.settings[setting]))
        held = [name for name in names if getattr(blocks[0], name) is not None]
        return {name: np.concatenate([getattr(b, name) for b in blocks]) for name in held}

    return read


@pytest.fixture(scope="session")
def expected(small, new_store, contents):
    """The contents of an undisturbed run. test_tasks.py holds them against a plain loop."""
    return contents(new_store(small()).path)


@pytest.fixture(scope="session")
def snapshot():
    return lambda folder: {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def generated(monkeypatch):
    """An experiment on `generators.chain`, with overrides as `--set` takes them."""
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setenv("BAGSIM_ISOLATE", "0")  # tests edit the generator in this process
    tables = {
        "models": 6,
        "model": {"generator": "generators:chain", "length": 80},
        "discovery": {"tau_max": 2, "alpha": [0.01, 0.2]},
        "bagging": {"replicas": 4},
    }
    return lambda *overrides: load_experiment(tables, overrides)
