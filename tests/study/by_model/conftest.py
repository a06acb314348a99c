import pytest

from bagsim.study.tiling.tiles import Cut


@pytest.fixture(scope="session")
def two_methods(small, new_store):
    """Its true links reach lag 2, beyond tau_max."""
    model = ["models=8", "model.variables=4", "model.max_lag=2"]
    return new_store(small(*model, "discovery.method=pcmciplus,pc"), Cut(4, 1, 2, 2, 5)).path
