"""One submitted run, disturbed again and again on a SLURM of its own. Halfway it grows.

Nobody resubmits it after a disturbance. It is stopped only once, to be submitted with a further
method, α value and B. Workers write only as the test permits, so each disturbance falls at a seeded
point of a tile on a machine of any speed. BAGSIM_KILLS says how many there are, and
BAGSIM_CHAOS_SEED picks others.
"""

import itertools
import json
import os
import random
import shutil
import socket
import subprocess
import tempfile
import time
import tomllib
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import tomli_w

from bagsim.cluster.slurm import commands

pytestmark = [pytest.mark.slurm, pytest.mark.slow]

LOCAL_SLURM = Path(__file__).parents[2] / "slurm" / "local-slurm"
SHARES = {
    "kill_worker": 55,
    "kill_worker_job": 25,
    "kill_driver": 10,
    "kill_driver_job": 8,
    "requeue_worker_job": 12,
    "requeue_driver_job": 5,
    "preempt_node": 5,
    "restart_controller": 10,
    "fail_worker_io": 50,
    "fail_driver_io": 20,
}
KILLS = int(os.environ.get("BAGSIM_KILLS", len(SHARES)))
TILES_A_MODEL = 19


@pytest.fixture
def slurm(monkeypatch):
    """In place of the one that other tests share, since this controller gets stopped."""
    if not shutil.which("slurmctld", path=os.environ["PATH"] + ":/usr/sbin"):
        give_up = pytest.fail if os.environ.get("BAGSIM_REQUIRE_SLURM") == "1" else pytest.skip
        give_up("SLURM is not installed")
    with tempfile.TemporaryDirectory(prefix="slurm-") as folder:
        Path(folder).chmod(0o755)
        monkeypatch.setenv("PORT", str(next(filter(_are_free, range(17000, 18000, 10)))))
        monkeypatch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        subprocess.run([LOCAL_SLURM, "up", folder], check=True, stdout=subprocess.DEVNULL)
        yield folder
        subprocess.run([LOCAL_SLURM, "down", folder], check=True)


def _are_free(port):
    with suppress(OSError):
        for each in range(port, port + 3):
            socket.create_server(("127.0.0.1", each)).close()
        return True
    return False


class Saboteur:
    def __init__(self, folder, slurm, queue, until, draw):
        self.folder, self.slurm, self.queue, self.until, self.draw = (
            folder,
            slurm,
            queue,
            until,
            draw,
        )
        self.numbers = itertools.count()
        for name in ("permits", "waiting", "faults"):
            (folder / name).mkdir()

    def let_work(self):
        """Until a tile is done, and some writes of the next."""
        before = self.done()
        while self.done() == before:
            for _ in range(self.draw.randint(1, 16)):
                (self.folder / "permits" / str(next(self.numbers))).touch()
            self.until(lambda: not any((self.folder / "permits").iterdir()) and self.workers())

    def done(self):
        return len(list(self.folder.glob("store/run/done/*/*/[0-9]*")))

    def ours(self, pid):
        """Process ids are reused, so each is checked before it is killed."""
        with suppress(psutil.Error, KeyError):
            process = psutil.Process(pid)
            if json.loads(process.environ()["TRAPS"])["folder"] == str(self.folder):
                return process
        return None

    def workers(self):
        """Those that wait in the middle of a tile."""
        pids = sorted(int(path.name) for path in (self.folder / "waiting").iterdir())
        return list(filter(None, map(self.ours, pids)))

    def worker(self):
        return self.draw.choice(self.until(self.workers))

    def driver(self):
        return self.ours(json.loads((self.folder / "store/run/driver.json").read_text())["pid"])

    def gone(self, *processes):
        self.until(lambda: not any(self.ours(process.pid) for process in processes))

    def control(self, *command):
        self.queue.run("scontrol", *command)

    def kill_worker(self):
        (worker := self.worker()).kill()
        self.gone(worker)

    def kill_worker_job(self):
        self.queue.cancel(_job_of(worker := self.worker()))
        self.gone(worker)

    def kill_driver(self):
        workers = self.workers()
        self.driver().kill()
        self.gone(*workers)

    def kill_driver_job(self):
        """As a crash would. scancel is the user's way to stop the run."""
        workers, driver = self.workers(), self.driver()
        for process in (driver.parent(), driver):
            process.kill()
        self.gone(*workers)

    def requeue(self, process):
        job_id = _job_of(process)
        self.control("update", f"JobId={job_id}", "Requeue=1")
        self.control("requeue", job_id)
        self.gone(process)

    def requeue_worker_job(self):
        self.requeue(self.worker())

    def requeue_driver_job(self):
        workers = self.workers()
        self.requeue(self.driver())
        self.gone(*workers)

    def preempt_node(self):
        workers, node = self.workers(), self.driver().environ()["SLURMD_NODENAME"]
        urgent = ["--partition=urgent", f"--nodelist={node}", "--cpus-per-task=4"]
        self.queue.run("sbatch", *urgent, "--output=/dev/null", "--wrap=true")
        self.gone(*workers)

    def restart_controller(self):
        """A worker job dies meanwhile, so that the driver has something to ask."""
        worker = self.worker()
        subprocess.run([LOCAL_SLURM, "stop", self.slurm], check=True)
        try:
            for process in (worker.parent(), worker):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(self.draw.uniform(5, 20))
        finally:
            subprocess.run([LOCAL_SLURM, "start", self.slurm], check=True)

    def fail_io(self, role):
        error = self.draw.choice(["ESTALE", "EIO", "ETIMEDOUT"])
        (self.folder / "faults" / f"{role}-{error}-{next(self.numbers)}").touch()

    def fail_worker_io(self):
        self.fail_io("worker")

    def fail_driver_io(self):
        """It is met when a driver next starts, or at the end."""
        self.fail_io("driver")


def _job_of(process):
    return process.environ()["SLURM_JOB_ID"]


def seeded_kinds(draw):
    """One of each kind, and the rest by their shares."""
    kinds = [*SHARES, *draw.choices(list(SHARES), list(SHARES.values()), k=KILLS)][:KILLS]
    draw.shuffle(kinds)
    return kinds


def test_a_submitted_run_outlives_seeded_kills_and_leaves_no_job(
    slurm, queue, trapped, cluster_file, experiment, comparison, until, tmp_path
):
    draw = random.Random(os.environ.get("BAGSIM_CHAOS_SEED", "0"))
    kinds, store, longer = seeded_kinds(draw), tmp_path / "store", tmp_path / "longer.toml"
    models = 2 + 2 * KILLS // TILES_A_MODEL
    longer.write_text(experiment.read_text().replace("models = 6", f"models = {models}"))
    tables = tomllib.loads(longer.read_text())
    tables["discovery"] |= {"method": ["pc", "pcmciplus"], "alpha": [0.01, 0.05, 0.1]}
    tables["bagging"]["replicas"] = [4, 6, 8]
    (larger := tmp_path / "larger.toml").write_text(tomli_w.dumps(tables))
    assert_equals_undisturbed_run = comparison(larger)
    saboteur = Saboteur(tmp_path, slurm, queue, until, draw)
    file = cluster_file(jobs=2, walltime="02:00:00")

    def submit(source):
        job = trapped("submit", source, "-o", store, "--cluster", file, paced=True, faults=True)
        assert job.finish() == 0

    submit(longer)
    began = time.monotonic()
    for number, kind in enumerate(kinds, 1):
        if number == 1 + KILLS // 2:
            saboteur.let_work()
            queue.cancel(*queue.ids("-driver-"))
            until(lambda: not queue.ids())
            finished = {path: path.read_bytes() for path in store.glob("run/done/*/*/[0-9]*")}
            submit(larger)
        saboteur.let_work()
        print(f"{number:3} {time.monotonic() - began:5.0f} s {saboteur.done():4} tiles: {kind}")
        getattr(saboteur, kind)()
    saboteur.let_work()
    shutil.rmtree(tmp_path / "permits")

    until(lambda: not queue.ids("-driver-"))
    assert commands.queued("") == []
    until(lambda: not queue.ids())
    assert_equals_undisturbed_run(store)
    assert finished and all(path.read_bytes() == raw for path, raw in finished.items())
    assert not any((tmp_path / "faults").iterdir())
    assert not list(store.glob("run/slurm/keys*"))
    logs = "".join(path.read_text() for path in store.glob("run/slurm/logs/driver-*.log"))
    assert "The file system failed" in logs and "is tried again" in logs
    assert "Traceback" not in logs
    print(dict(Counter(kinds)))
