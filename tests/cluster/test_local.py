import os
import signal
import sys
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from bagsim.cluster.local import local_workers
from bagsim.errors import BagsimError, InputError

BUSY_SCRIPT = """
import sys, time
from bagsim.cluster.local import local_workers
try:
    with local_workers(2) as workers:
        futures = workers.client.map(time.sleep, [1000, 1001])
        print("ready", flush=True)
        futures[0].result()
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.fixture(scope="module")
def workers():
    with local_workers(2) as workers:
        yield workers


def test_workers_are_processes_with_one_thread_and_one_blas_thread(workers):
    def blas_threads():
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}

    assert list(workers.client.nthreads().values()) == [1, 1]
    assert len({os.getpid(), *workers.client.run(os.getpid).values()}) == 3
    assert workers.client.submit(blas_threads).result() == {1}


def test_everything_listens_on_loopback_only(workers):
    pids = [os.getpid(), *workers.client.run(os.getpid).values()]
    sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("route", ["info/main/logs.html", "json/identity.json", "metrics"])
def test_the_http_port_serves_nothing(workers, route):
    port = workers.client.cluster.scheduler.http_server.port
    with pytest.raises(HTTPError, match="404"):
        build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}/{route}")


def test_a_client_without_the_keys_is_turned_away(workers, assert_turns_strangers_away):
    assert_turns_strangers_away(workers.client)
    assert workers.client.submit(abs, -1).result() == 1


def test_a_killed_worker_is_replaced(workers, until):
    before = workers.client.run(os.getpid)
    os.kill(next(iter(before.values())), signal.SIGKILL)
    until(lambda: workers.client.nthreads().keys() - before.keys())
    workers.maintain(1)
    assert len(workers.client.nthreads()) == 2


def test_a_script_without_a_main_guard_runs_once_and_leaves_no_files(python, tmp_path):
    (tmp_path / "plugin.py").write_text("def answer(): return 42")
    (tmp_path / "script.py").write_text(
        "import plugin\n"
        "from bagsim.cluster.local import local_workers\n"
        "with local_workers(1) as workers:\n"
        "    print(workers.client.submit(plugin.answer).result())\n"
    )
    script = python("script.py", TMPDIR=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert (script.finish(), script.out, script.err) == (0, "42\n", "")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["plugin.py", "script.py"]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_busy_workers_end_quietly_with_their_driver(python, until, ended, number, status):
    driver = python("-c", BUSY_SCRIPT)
    driver.until(lambda: driver.out)
    children = psutil.Process(driver.pid).children()
    driver.signal_group(number)
    assert driver.finish() == status
    until(lambda: all(map(ended, children)))
    assert (len(children), driver.err) == (2, "")


def test_workers_that_cannot_start_are_reported(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(BagsimError, match=r"do not start .* status 1"), local_workers(1):
        pass


def test_no_workers_is_refused():
    with pytest.raises(InputError, match="from 1 up"), local_workers(0):
        pass
