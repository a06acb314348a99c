import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def noise():
    """Seeded white noise of a given shape."""
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape)


@pytest.fixture
def frame(noise):
    """Eighty days of three variables."""
    days = pd.date_range("2020-01-01", periods=80, name="date")
    return pd.DataFrame(noise(80, 3).round(4), index=days, columns=["rain", "flow", "wind"])


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, exactly as given."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
