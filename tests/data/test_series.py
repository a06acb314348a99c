import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import detrend

from bagsim.data.recording import Recording
from bagsim.data.series import pool

VALUES = np.random.default_rng(0).normal(size=(140, 2))


def test_windows_stay_within_a_recording_and_off_its_gaps():
    second = VALUES[80:].copy()
    second[30, 1] = np.nan
    pooled = pool([Recording("", values, ("a", "b")) for values in (VALUES[:80], second)], 1)
    assert pooled.targets.tolist() == [*range(2, 80), *range(82, 110), *range(113, 140)]
    assert "'b'" in pooled.warnings[0]


def test_each_recording_loses_its_own_trend():
    parts = VALUES[:80] + np.arange(80)[:, None], VALUES[80:] - np.arange(60)[:, None]
    pooled = pool([Recording("", values, ("a", "b")) for values in parts], 1, detrend=True)
    assert np.allclose(pooled.values, np.vstack([detrend(values, axis=0) for values in parts]))


@pytest.mark.parametrize(
    ("module", "heavy"), [("data.series", "pandas"), ("ingest.options", "numpy")]
)
def test_a_module_that_others_build_on_stays_light(module, heavy):
    program = f"import sys, bagsim.{module}; print({heavy!r} in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
