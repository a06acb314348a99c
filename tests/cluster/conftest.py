import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, Security

import bagsim
from bagsim.study.store import Store

# Importing dask-jobqueue writes a file to Dask's configuration folder, and reads the user's own.
_dask_config = tempfile.TemporaryDirectory(prefix="dask-config-")
os.environ["DASK_CONFIG"] = _dask_config.name

PATIENCE = 240  # seconds; only a test that is failing anyway waits this long


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "what the test waits for did not happen"
        time.sleep(0.1)
    return result


@pytest.fixture(scope="session")
def until():
    return wait_until


@pytest.fixture(scope="session")
def ended():
    def has_ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return has_ended


@pytest.fixture(scope="session")
def assert_turns_strangers_away():
    def check(client):
        """The stranger trusts the scheduler, so only the scheduler can be the one to refuse."""
        address = client.scheduler.address

        def connect(keys, timeout):
            security = Security(
                tls_ca_file=client.security.tls_ca_file,
                tls_client_cert=keys.tls_client_cert,
                tls_client_key=keys.tls_client_key,
            )
            Client(address, security=security, timeout=timeout, set_as_default=False).close()

        connect(client.security, PATIENCE)
        with pytest.raises(OSError):
            connect(Security.temporary(), 1)
        with pytest.raises(OSError):
            Client(address.replace("tls:", "tcp:"), timeout=1, set_as_default=False)

    return check


class Python(subprocess.Popen):
    """Python in a process group of its own, as a shell would start it."""

    def __init__(self, arguments, folder, environment):
        self._out, self._err = (tempfile.NamedTemporaryFile() for _ in range(2))  # noqa: SIM115
        super().__init__(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env=os.environ | environment,
            stdout=self._out,
            stderr=self._err,
            start_new_session=True,
        )

    @property
    def out(self):
        return Path(self._out.name).read_text()

    @property
    def err(self):
        return Path(self._err.name).read_text()

    def until(self, condition):
        """Wait for something that this process must live to bring about."""
        wait_until(lambda: self.poll() is not None or condition())
        assert self.returncode is None, self.err

    def signal_group(self, number):
        """As a terminal does. The group's id is safe from reuse until the process is reaped."""
        assert self.returncode is None, self.err
        os.killpg(self.pid, number)

    def finish(self):
        return self.wait(PATIENCE)


@pytest.fixture
def python(tmp_path):
    started = []

    def start(*arguments, **environment):
        started.append(Python(arguments, tmp_path, environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        print(process.args, process.err, sep="\n")


@pytest.fixture
def cluster_file(tmp_path):
    def write(*lines, **keys):
        keys = {"cores": 1, "memory": "1GB", "interface": "lo", "poll_seconds": 1} | keys
        pairs = [f"{key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
        path = tmp_path / "cluster.toml"
        path.write_text("\n".join(["[slurm]", *pairs, *lines, ""]))
        return path

    return write


@pytest.fixture
def wrap(tmp_path, monkeypatch):
    """Put shell lines before a SLURM command. `$real` is the command, and `$call` counts from 1."""
    folder = tmp_path / "wrappers"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def write(command, lines):
        calls, real = folder / f"{command}.calls", shutil.which(command) or "false"
        count = f'echo "$*" >>{calls}; call=$(wc -l <{calls})'
        (folder / command).write_text(
            f'#!/bin/bash\nreal={real}; {count}\n{lines}\nexec $real "$@"\n'
        )
        (folder / command).chmod(0o755)
        return calls

    return write


class Queue:
    """The jobs that were submitted from one test's folder."""

    def __init__(self, folder):
        self._folder = str(folder)

    def ids(self, name="", state=""):
        rows = [row.split("|", 3) for row in self.run("squeue", "-h", "-o", "%i|%j|%T|%Z")]
        return sorted(
            (
                row[0]
                for row in rows
                if name in row[1] and state in row[2] and row[3] == self._folder
            ),
            key=int,
        )

    def live(self, name=""):
        return self.ids(name, "PENDING") + self.ids(name, "RUNNING")

    def cancel(self, *ids):
        self.run("scancel", "--quiet", *ids)

    def run(self, *command):
        done = subprocess.run(command, cwd=self._folder, check=True, capture_output=True, text=True)
        return done.stdout.splitlines()


@pytest.fixture(scope="session")
def slurm():
    """The throwaway SLURM that SLURM_CONF names. A site's own is never used."""
    conf = Path(os.environ.get("SLURM_CONF", os.devnull))
    local = conf.exists() and "ClusterName=local\n" in conf.read_text()
    if local and shutil.which("sinfo") and not subprocess.call(["sinfo", "-h"]):
        return
    reason = 'no local SLURM answers; start one with eval "$(slurm/local-slurm up /tmp/slurm)"'
    if os.environ.get("BAGSIM_REQUIRE_SLURM") == "1":
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture
def queue(slurm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jobs = Queue(tmp_path)
    yield jobs
    if left := jobs.live():
        jobs.cancel(*left)


EXPERIMENT = """
models = 6

[model]
variables = 3
length = 80
max_lag = 2

[discovery]
tau_max = 2
alpha = [0.01, 0.1]

[bagging]
replicas = [4, 8]
"""


@pytest.fixture(scope="session")
def experiment(tmp_path_factory):
    path = tmp_path_factory.mktemp("experiment") / "small.toml"
    path.write_text(EXPERIMENT)
    return path


@pytest.fixture(scope="session")
def assert_equals_local_run(experiment):
    return _comparison(experiment)


@pytest.fixture(scope="session")
def comparison():
    return _comparison


def _comparison(experiment):
    """The reference is an undisturbed run on one local worker, in far fewer tiles."""
    reference = experiment.with_suffix(".zarr")
    summary = bagsim.run(experiment, reference, workers=1)

    def results(path):
        store = Store.open(path)
        blocks = list(store.blocks(store.experiment.settings[0]))
        names = ("truth", "base", "votes", "done")
        return {name: np.concatenate([getattr(block, name) for block in blocks]) for name in names}

    def check(store):
        found = results(store)
        assert found["done"].all() and found["votes"].any()
        np.testing.assert_equal(found, results(reference))
        with xr.open_zarr(store, group="summary", consolidated=False) as stored:
            untimed = [name for name in summary.data_vars if not name.startswith("runtime")]
            for name in untimed:
                np.testing.assert_array_equal(stored[name], summary[name], err_msg=name)

    return check


@pytest.fixture
def trapped(python, tmp_path):
    """Start a bagsim command with the smallest of tiles, and with the traps of traps/."""

    folders = Path(__file__).with_name("traps"), Path(bagsim.__file__).parents[1]

    def start(*arguments, **traps):
        return python(
            *("-m", "bagsim", *arguments),
            BAGSIM_TILE_SECONDS="1e-9",
            PYTHONPATH=os.pathsep.join(map(str, folders)),
            TRAPS=json.dumps(traps | {"folder": str(tmp_path)}),
        )

    return start


@pytest.fixture
def gate(tmp_path):
    """The folder in which worker jobs that are held in the middle of a tile leave their ids."""
    (tmp_path / "gate").mkdir()
    return Gate(tmp_path / "gate")


class Gate:
    def __init__(self, folder):
        self._folder = folder

    def held(self):
        return {path.name for path in self._folder.iterdir()}

    def open(self):
        self._folder.rename(self._folder.with_name("opened"))
