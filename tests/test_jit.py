import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bagsim

SIMULATE = "import bagsim; print(bagsim.random_model(variables=2).simulate(5).sum())"


@pytest.fixture
def start(tmp_path):
    """Starts a process that needs a kernel, from a copy of bagsim and with an empty cache."""
    shutil.copytree(Path(bagsim.__file__).parent, tmp_path / "bagsim")
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return lambda: subprocess.Popen(
        [sys.executable, "-c", SIMULATE], env=env, cwd=tmp_path, **pipes
    )


def test_of_processes_that_start_together_one_compiles_and_says_so(start):
    outputs = [process.communicate() for process in [start(), start()]]
    assert sum("Compiling" in errors for _, errors in outputs) == 1
    assert float(outputs[0][0]) == float(outputs[1][0])


def test_a_change_to_an_imported_module_compiles_again(start, tmp_path):
    start().communicate()
    with (tmp_path / "bagsim" / "jit.py").open("a") as source:
        source.write("# changed\n")
    assert "Compiling" in start().communicate()[1]
