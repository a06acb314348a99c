"""Runs tests on a copy of the repository, each time in a fork of this process."""

import os
import resource
import shutil
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pytest

# Importing these takes longer than most mutants live, so every fork inherits them.
_LIBRARIES = (
    "dask.array", "matplotlib.figure", "networkx", "numba", "pandas", "pydantic", "scipy.stats",
    "sklearn.isotonic", "tigramite.lpcmci", "xarray", "zarr",
)  # fmt: skip
_COPIED = (
    "bagsim",
    "docs",
    "experiments",
    "tests",
    "tools",
    "README.md",
    "pyproject.toml",
    "CITATION.cff",
)
_MOST_BYTES = 8 << 30  # a mutant may ask for any amount


class Trial(NamedTuple):
    failure: str  # the first test that failed, or how the run ended; empty if all passed
    cpu_seconds: float


def enter_copy(root: Path, scratch: Path) -> None:
    """The copy has its own machine code, so that no mutant's reaches the user's cache."""
    for name in _COPIED:
        (shutil.copytree if (root / name).is_dir() else shutil.copy)(root / name, scratch / name)
    os.chdir(scratch)
    os.environ.update(PYTHONPATH=str(scratch), NUMBA_CACHE_DIR=str(scratch / "cache"))
    sys.path.insert(0, str(scratch))
    for name in _LIBRARIES:
        import_module(name)
    import_module("numba").njit(lambda: 0)()  # numba loads most of itself at the first call


def run_tests(tests: list[str], cpu_seconds: int) -> Trial:
    note = Path("failure.txt")
    note.write_text("")
    if not (child := os.fork()):
        try:
            os._exit(_in_child(tests, cpu_seconds, note.resolve()))
        finally:
            os._exit(1)
    _, status, usage = os.wait4(child, 0)
    code = os.waitstatus_to_exitcode(status)
    failure = note.read_text() or (f"exit status {code}" if code else "")
    return Trial(failure, usage.ru_utime + usage.ru_stime)


def _in_child(tests: list[str], cpu_seconds: int, note: Path) -> int:
    class Noting:
        def pytest_runtest_logreport(self, report: Any) -> None:
            if report.failed:
                note.write_text(report.nodeid)

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))
    with suppress(ValueError):  # the limit is lower already
        resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
    log = os.open("pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    for stream in (1, 2):
        os.dup2(log, stream)
    options = ["-xq", "--tb=line", "-p", "no:cacheprovider", "--basetemp=tmp"]
    status = pytest.main([*options, "--hypothesis-profile=unshrunk", *tests], [Noting()])
    sys.stdout.flush()
    return int(status)
