import os
import signal
from pathlib import Path

import pytest
from hypothesis import Phase, settings

from bagsim.study.loading import load_experiment
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import Store
from bagsim.study.tiling.tiles import Cut, cut_alike

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.register_profile("unshrunk", settings.get_profile("seeded"), phases=[Phase.generate])
settings.load_profile("seeded")

SMALL = {
    "seed": 3,
    "models": 3,
    "model": {"variables": 3, "length": 60, "max_lag": 1},
    "discovery": {"tau_max": 1, "alpha": [0.01, 0.3]},
    "bagging": {"replicas": [2, 5]},
}


def pytest_configure():
    """A shell's `&` ignores SIGINT, and nohup SIGHUP. The processes that tests start and then
    signal would inherit that, whereas a signal that is handled here has its default there."""
    handlers = {signal.SIGINT: signal.default_int_handler, signal.SIGHUP: lambda *_: None}
    for number, handler in handlers.items():
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, handler)


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data sets, which the repository does not hold."""
    folder = os.environ.get("BAGSIM_DATA")
    if not folder:
        pytest.skip("set BAGSIM_DATA to the folder that holds danube/, arctic/, enso/, us_macro/")
    return Path(folder)


@pytest.fixture(scope="session")
def small():
    """A small experiment, with overrides as `--set` takes them."""
    return lambda *overrides: load_experiment(SMALL, overrides)


@pytest.fixture(scope="session")
def new_store(tmp_path_factory):
    """A store whose every box is cut alike, computed in this process unless `filled` is false."""

    def make(experiment, cut=Cut(2, 2, 1, 2, 3), filled=True):  # noqa: B008
        boxes = cut_alike(experiment, cut)
        store = Store.new(tmp_path_factory.mktemp("store"), experiment, boxes)
        store.save()
        for tile in store.pending() if filled else ():
            compute_tile(store, tile)
        return store

    return make
