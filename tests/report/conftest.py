import numpy as np
import pytest

from bagsim.study.summary import summarise

CALIBRATION = (
    "kind=calibration",
    "calibration.reference_samples=6",
    "calibration.bagged_samples=3",
)
SWEPT = ("model.length=50,60", "bagging.aggregation=adjacency,majority", "models=2")


def scrambled(store):
    """The store with a summary in which no two scores are alike, so a wrong one always shows."""
    summary, rng = summarise(store.experiment, store.blocks), np.random.default_rng(0)
    for name, variable in summary.data_vars.items():
        if variable.dtype.kind == "f":
            summary[name] = variable.copy(data=rng.uniform(0.05, 0.95, variable.shape))
        elif str(name).startswith("link_count"):
            summary[name] = variable.copy(data=rng.integers(1, 999, variable.shape))
    return store, summary


@pytest.fixture(scope="session")
def benchmark(small, new_store):
    return scrambled(new_store(small(*SWEPT, "discovery.alpha=0.0001,0.01,0.1,0.4")))


@pytest.fixture(scope="session")
def calibration(small, new_store):
    more = ("model.autocorrelation=0.3,0.6", "discovery.alpha=0.001,0.01")
    return scrambled(new_store(small(*CALIBRATION, *SWEPT, *more)))
