"""A grid in a file, analysed through a store by a driver that is killed on the way."""

import signal

import numpy as np
import pytest
import xarray as xr

import bagsim

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")]


def test_a_killed_run_resumes(python, tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 100, 12, 25))
    data = xr.Dataset(
        {name: (("time", "y", "x"), one) for name, one in zip("ab", values, strict=True)}
    )
    data.to_netcdf(tmp_path / "grid.nc")
    flags = "discover grid.nc --tau-max 1 --replicas 10 --each y,x --store kept --workers 1"
    driver, store = python("-m", "bagsim", *flags.split()), tmp_path / "kept"
    driver.until(lambda: (store / "run/done/cells/3").exists())
    driver.signal_group(signal.SIGKILL)
    driver.finish()
    stopped, first = bagsim.status(store), (store / "run/done/cells/3").read_text()
    assert stopped.state == "stopped" and 0 < stopped.done < stopped.total

    options = {"tau_max": 1, "replicas": 10, "each": ["y", "x"], "workers": 1}
    found = bagsim.discover(tmp_path / "grid.nc", store=store, **options)
    xr.testing.assert_identical(found, bagsim.discover(data, **options))
    assert bagsim.status(store).complete and (store / "run/done/cells/3").read_text() == first
