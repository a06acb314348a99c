"""A grid of series on two SLURM jobs. BAGSIM_CELLS sets its size, and `-s` shows the memory."""

import os

import numpy as np
import psutil
import pytest
import xarray as xr

import bagsim

pytestmark = [
    pytest.mark.slurm,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning"),
]

COLUMNS, OPTIONS = 100, {"tau_max": 2, "replicas": 20}
ROWS = int(os.environ.get("BAGSIM_CELLS", "1000")) // COLUMNS
CALL = f"""
import bagsim, xarray as xr
result = bagsim.discover(
    "grid.nc", each=["lat", "lon"], store="store", cluster="cluster.toml", **{OPTIONS}
)
print(int((result.status == "analysed").sum()))
result.isel(lat=slice(None, None, {max(ROWS // 5, 1)}), lon=[0, 37, 99]).to_netcdf("sample.nc")
"""


def test_a_killed_grid_resumes_and_equals_the_plain_call(queue, python, cluster_file, tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 200, ROWS, COLUMNS))
    values[1, 1:] += 0.4 * values[0, :-1]
    dims, labels = ("time", "lat", "lon"), {"lat": range(ROWS), "lon": range(COLUMNS)}
    grid = xr.Dataset({name: (dims, one) for name, one in zip("abc", values, strict=True)}, labels)
    grid.to_netcdf("grid.nc")
    cluster_file(jobs=2)

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("store/cells/*.npz")}

    killed = python("-c", CALL)
    killed.until(lambda: len(finished()) >= 4 and len(queue.live()) == 2)
    early = dict(sorted(finished().items(), key=lambda item: item[1])[:2])
    killed.until(lambda: len(finished()) >= 8)
    killed.kill()
    killed.wait()
    done = len(finished())

    resumed, peaks = python("-u", "-c", CALL), []
    watched = psutil.Process(resumed.pid)
    resumed.until(lambda: peaks.append(watched.memory_info().rss) or resumed.out)
    assert resumed.finish() == 0
    print(f"{done} of {len(finished())} tiles before the kill. Driver: {max(peaks) / 1e6:.0f} MB")
    assert done < len(finished())
    assert early.items() <= finished().items()
    assert int(resumed.out) == ROWS * COLUMNS
    sample = xr.load_dataset("sample.nc")
    for lat in sample.lat.values:
        for lon in sample.lon.values:
            alone = bagsim.discover(grid.sel(lat=lat, lon=lon, drop=True), **OPTIONS)
            for key in ("graph", "frequency", "strength_low"):
                np.testing.assert_array_equal(sample[key].sel(lat=lat, lon=lon), alone[key])
