import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bagsim
from bagsim.jit import cache

COUNT = """
import numpy as np
from bagsim.models.dynamics import LINK, run_forward
series = np.ones((4, 1))
links = np.zeros(1, LINK)
links["lag"], links["coefficient"] = 1, 0.5
run_forward(links, series)
print(series[-1, 0])
"""
NO_LOCKS = f"""
import fcntl
def refuse(*arguments):
    raise OSError({errno.ENOLCK}, "No locks available")
fcntl.flock = fcntl.lockf = refuse
"""


class Installation:
    """A copy of bagsim, whose processes need one small kernel."""

    def __init__(self, folder, cache_folder):
        self.folder, self.cache = folder, cache_folder
        shutil.copytree(Path(bagsim.__file__).parent, folder / "bagsim")

    def start(self, first="", **variables):
        env = os.environ | {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONPATH": str(self.folder)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", first + COUNT]
        return subprocess.Popen(command, env=env | variables, cwd=self.folder, **pipes)

    def compiles(self, process=None, **variables):
        out, errors = (process or self.start(**variables)).communicate()
        assert out == "1.875\n", errors
        return "Compiling" in errors

    def change(self, file):
        with (self.folder / "bagsim" / file).open("a") as source:
            source.write("# changed\n")


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path / "one", tmp_path / "cache")


def test_processes_fill_a_cold_cache_side_by_side_without_locks(installed):
    processes = [installed.start(NO_LOCKS) for _ in range(2)]
    assert sum(map(installed.compiles, processes)) >= 1
    assert [path.suffix for path in installed.cache.glob("bagsim/*/*")] == [".zip"]
    assert not installed.compiles(installed.start(NO_LOCKS))


@pytest.mark.slow
def test_only_a_change_to_what_a_kernel_imports_compiles_again(installed, tmp_path):
    assert installed.compiles()
    moved = Installation(tmp_path / "two", installed.cache)
    moved.change("jit/cache.py")
    moved.change("jit/loading.py")
    assert not moved.compiles()
    moved.change("jit/shortcuts.py")
    assert moved.compiles()


@pytest.mark.slow
def test_each_kind_of_cpu_has_a_folder_of_its_own(installed):
    assert installed.compiles()
    assert installed.compiles(NUMBA_CPU_NAME="generic")
    assert len(list(installed.cache.glob("bagsim/*/*.zip"))) == 2
    assert len(list(installed.cache.glob("bagsim/*"))) == 2
    assert not installed.compiles()


@pytest.fixture
def homes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path


def test_a_damaged_file_is_a_miss_and_never_other_code(homes):
    files = {"index": b"abc" * 5, "code": b"xyz" * 9}
    cache.keep("kernel", files)
    (path,) = homes.rglob("*.zip")
    sound = path.read_bytes()
    assert cache.fetch("kernel") == files
    for place in range(len(sound)):
        path.write_bytes(sound[:place])
        assert cache.fetch("kernel") == {}
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x11]) + sound[place + 1 :])
        assert cache.fetch("kernel").items() <= files.items()


def test_a_folder_that_cannot_be_written_is_still_read(homes, monkeypatch):
    cache.keep("old", {"code": b"1"})
    monkeypatch.setattr(cache, "is_writable", lambda folder: "first" not in folder.parts)
    assert cache.fetch("old") == {"code": b"1"}


def test_without_a_writable_home_code_is_kept_where_only_its_user_can_write(homes):
    (homes / "first").touch()
    (homes / "second").touch()
    cache.keep("kernel", {"code": b"1"})
    (private,) = homes.glob("bagsim-*")
    assert cache.fetch("kernel") == {"code": b"1"}
    private.chmod(0o777)
    assert cache.fetch("kernel") == {}
