"""Add a fifth equally costly method to a store of four, beside a fresh run of all five.

Each figure is the CPU time of a whole `bagsim run` with its worker: start-up, the check of the
stored work, planning, the tiles and the summary. An argument gives the number of models.
"""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w
import xarray as xr

import bagsim


def run(methods: int, models: int, store: Path) -> float:
    """Return the CPU seconds of a run. Each method is PCMCI+, with a budget of its own."""
    tables = {
        "models": models,
        "model": {"variables": 10},
        "discovery": {"tau_max": 5, "alpha": [0.001, 0.01, 0.05, 0.1]},
        "bagging": {"replicas": [25, 200]},
        "cases": {f"method {k}": {"discovery": {"max_tests": 10**10 + k}} for k in range(methods)},
    }
    (file := store.with_suffix(".toml")).write_text(tomli_w.dumps(tables))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "bagsim", "run", str(file), f"-o{store}", "--workers=1"]
    subprocess.run(command, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(models: int = 300) -> None:
    with TemporaryDirectory() as folder:
        grown, fresh = Path(folder, "grown.zarr"), Path(folder, "fresh.zarr")
        seconds = []
        for methods, store in ((4, grown), (5, grown), (5, fresh)):
            seconds.append(run(methods, models, store))
            print(f"{methods} methods into {store.name}: {seconds[-1]:.1f} s", flush=True)
        summaries = [bagsim.open_results(store) for store in (grown, fresh)]
    untimed = [name for name in summaries[0] if not str(name).startswith("runtime")]
    xr.testing.assert_equal(*(summary[untimed] for summary in summaries))
    print(f"The scores are equal, and growing took {seconds[1] / seconds[2]:.2f} of the fresh run.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
