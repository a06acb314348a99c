from dataclasses import fields

import numpy as np
import pytest

from bagsim.study.block import Block
from bagsim.study.store import Store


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
