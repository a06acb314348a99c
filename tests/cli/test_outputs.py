"""Outputs that cannot be written, and an environment in which nothing can run."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import bagsim
from bagsim.cli import main
from bagsim.jit import kernel


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small())


@pytest.mark.parametrize(
    "command",
    ["run quickstart", "run all", "report {}", "archive {}", "simulate", "discover x --tau-max 1"],
)
def test_an_address_is_no_output_path(command, store, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*command.format(store.path).split(), "-o", "s3://bucket/out"]) == 2
    assert "s3://" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_run_takes_no_address_from_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bagsim.InputError, match="gs://"):
        bagsim.run("quickstart", "gs://bucket/out")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_standard_output_is_one_message(unbuffered):
    command, env = [sys.executable, "-m", "bagsim", "list"], {"PYTHONUNBUFFERED": unbuffered}
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, env=os.environ | env)
    (message,) = ended.stderr.decode().splitlines()
    assert ended.returncode == 1 and message.startswith("Error: Cannot write the output")


def test_a_kernel_names_the_variable_that_disables_it(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(bagsim.BagsimError, match="NUMBA_DISABLE_JIT"):
        kernel(main)()
