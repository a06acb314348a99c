"""An experiment treats its samples as `discover` treats the same series."""

import numpy as np
import pytest

from bagsim.errors import InputError
from bagsim.ingest import prepare
from bagsim.study.loading import load_experiment


def setting(**keys):
    tables = {
        "models": 2,
        "model": {"variables": 3, "length": 120},
        "distortions": {"trend": 1.0, "season": 1.0},
        "discovery": {"tau_max": 5, "alpha": 0.01, **keys},
    }
    (only,) = load_experiment(tables).settings
    return only


@pytest.mark.parametrize(
    "keys", [{"detrend": True}, {"difference": True}, {"deseason": "standardise", "period": 12}]
)
def test_a_sample_is_treated_as_in_discover(keys):
    expected = prepare(setting().sample(1).windows.series, tau_max=5, **keys)
    found = setting(**keys).sample(1).windows
    assert np.allclose(found.series, expected.values)
    assert np.array_equal(found.times, expected.targets)


def test_a_cycle_needs_its_period():
    with pytest.raises(InputError, match="period"):
        setting(deseason=True).sample(0)
