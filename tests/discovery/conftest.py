import numpy as np
import pytest

from bagsim import random_model
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.answers import RunMonitor
from bagsim.discovery.dispatch import check_method, new_engine
from bagsim.discovery.engine import Method


@pytest.fixture(scope="session")
def sample():
    """The windows of a random model. Tests keep to one count, so that GPDC needs one null."""

    def make(seed, tau_max=1, windows=80, **parameters):
        model = random_model(seed=seed, max_lag=tau_max, **{"variables": 3} | parameters)
        return Windows.of(model.simulate(windows + 2 * tau_max, seed), tau_max)

    return make


@pytest.fixture(scope="session")
def bootstrap():
    def weights(windows, seed):
        return Spec(tau_max=0).draw(len(windows)).weights(np.array([seed], np.uint64))[0]

    return weights


@pytest.fixture(scope="session")
def run():
    """A method's `Batch` for one replica, by default the sample itself."""

    def once(method, windows, alphas=(0.05,), weights=None, seed=0):
        check_method(method)
        weights = np.ones(len(windows), np.int32) if weights is None else weights
        engine = new_engine(method, windows, np.zeros(1, bool))
        return engine(weights[None], alphas, np.array([seed], np.uint64))

    return once


@pytest.fixture(scope="session")
def graphs(run):
    """The coded graphs, by α, of a run that must not fail."""

    def found(*arguments, **options):
        batch = run(*arguments, **options)
        for failure in batch.failures.values():
            raise failure
        return batch.graphs[0]

    return found


@pytest.fixture
def monitor():
    return RunMonitor(Method(), np.zeros(1, bool))
