import errno
import fcntl
import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from bagsim.errors import BagsimError, InputError
from bagsim.study.running.tasks import compute_tile
from bagsim.study.store import lock

HOUR = 3600
CLOCKS = pytest.mark.parametrize("ahead", [-HOUR, 0, HOUR])


@pytest.fixture(autouse=True)
def quick_beats(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)


@pytest.fixture
def elsewhere():
    """What a driver on another node leaves, by its own clock, and perhaps keeps touching."""
    over = threading.Event()

    def start(store, ahead=0, beating=False, **facts):
        path, began = store / "run" / "driver.json", time.time() + ahead
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({"host": "elsewhere", "pid": 7, "started": began - 60} | facts))
        os.utime(path, (began, began))

        def beat():
            while beating and not over.wait(0.01):
                os.utime(path, (time.time() + ahead,) * 2)

        threading.Thread(target=beat).start()
        return path

    yield start
    over.set()


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_without_file_locks_one_driver_is_let_in_and_a_second_refused(
    tmp_path, monkeypatch, number
):
    def refuse(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(fcntl, "lockf", refuse)
    for _ in range(2):
        with (
            lock.locked(tmp_path),
            pytest.raises(InputError, match=f"process {os.getpid()} on"),
            lock.locked(tmp_path),
        ):
            pass


@CLOCKS
def test_a_driver_elsewhere_holds_the_store_while_it_beats(elsewhere, tmp_path, ahead):
    elsewhere(tmp_path, ahead, beating=True)
    with pytest.raises(InputError, match="process 7 on elsewhere"), lock.locked(tmp_path):
        pass


@CLOCKS
def test_a_driver_elsewhere_that_falls_silent_is_replaced(
    elsewhere, tmp_path, monkeypatch, caplog, ahead
):
    monkeypatch.setattr(lock, "DEAD_SECONDS", 0.1)
    record = elsewhere(tmp_path, ahead)
    assert lock.live_driver(tmp_path) is None
    with lock.locked(tmp_path):
        assert json.loads(record.read_text())["pid"] == os.getpid()
    assert "sign of life from a driver on elsewhere" in caplog.text


@CLOCKS
def test_the_rate_of_a_run_rests_on_its_drivers_clock_alone(
    elsewhere, small, new_store, monkeypatch, ahead
):
    monkeypatch.setattr(lock, "STATUS_HEARTBEATS", 1000)
    store = new_store(small(), filled=False)
    for tile in store.pending()[:3]:
        compute_tile(store, tile)
    began = time.time()
    elsewhere(store.path, ahead, beating=True, done=1)
    assert 2 / (61 + time.time() - began) < store.status().rate <= 2 / 59


def test_a_dead_drivers_id_in_other_hands_does_not_hold_the_store(elsewhere, tmp_path):
    with lock.locked(tmp_path):
        mine = lock.live_driver(tmp_path)
    elsewhere(tmp_path, **mine | {"pid": os.getppid(), "since_boot": -100})
    with lock.locked(tmp_path):
        assert lock.live_driver(tmp_path)["pid"] == os.getpid()


def test_a_container_of_the_same_host_name_is_judged_by_its_beat(elsewhere, tmp_path):
    unused = 2**22 + 1
    elsewhere(tmp_path, beating=True, host=os.uname().nodename, pid=unused, machine="another")
    with pytest.raises(InputError, match="in use"), lock.locked(tmp_path):
        pass


def test_of_rivals_for_a_dead_drivers_store_exactly_one_gets_it(elsewhere, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_is_alive", lambda path, seen, *_, **__: seen.facts.get("pid") != 7)
    together = threading.Barrier(8)

    def rival(_):
        together.wait()
        with suppress(InputError), lock.locked(tmp_path):
            together.wait()
            return 1
        together.wait()
        return 0

    with ThreadPoolExecutor(8) as threads:
        for _ in range(30):
            elsewhere(tmp_path)
            assert sum(threads.map(rival, range(8))) == 1


def test_a_driver_that_was_taken_for_dead_gives_way(elsewhere, tmp_path):
    with pytest.raises(BagsimError, match="Another driver took over"), lock.locked(tmp_path):
        record = elsewhere(tmp_path)
        for _ in range(6000):
            lock.check_still_held(tmp_path)
            time.sleep(0.01)
    assert json.loads(record.read_text())["pid"] == 7


def test_a_file_system_that_blocks_is_reported(tmp_path, monkeypatch, caplog):
    blocked = threading.Event()
    monkeypatch.setattr(lock, "HANG_SECONDS", 0.05)
    monkeypatch.setattr(os, "utime", lambda path: blocked.wait())
    with lock.locked(tmp_path):
        time.sleep(0.1)
        caplog.clear()
        for _ in range(6000):
            if not caplog.messages:
                time.sleep(0.01)
        blocked.set()
    assert f"The file system that holds {tmp_path} does not answer" in caplog.text
