import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data sets, which the repository does not hold."""
    folder = os.environ.get("BAGSIM_DATA")
    if not folder:
        pytest.skip("set BAGSIM_DATA to the folder that holds danube/, arctic/, enso/, us_macro/")
    return Path(folder)
