from types import SimpleNamespace

import pytest

from bagsim.errors import BagsimError
from bagsim.study.running.driver import RetryQueue
from bagsim.study.running.tasks import StoreNotVisible, WorkerFault

TILE = SimpleNamespace(name="base/0/1")
WORKERS = [f"tls://10.0.0.{node}:{port}" for node in range(5) for port in range(40)]


class Run:
    """One tile, which fails wherever it is sent."""

    def __init__(self, kind=WorkerFault, workers=WORKERS):
        self.now, self.kind, self.workers, self.tried = 0, kind, workers, []
        self.retries = RetryQueue(clock=lambda: self.now)

    def fail(self, worker=None):
        fault = self.kind("A worker met a fault.")
        better = self.retries.better_workers(TILE, self.workers)
        fault.worker = worker or (better or self.workers)[0]
        self.tried.append(fault.worker)
        self.retries.add_after_fault(TILE, fault, self.workers)
        while not list(self.retries.due()):
            self.now += 0.1


def test_a_tile_moves_to_another_node_each_time():
    run = Run()
    for _ in range(5):
        run.fail()
    assert len({worker.split(":")[1] for worker in run.tried}) == 5


@pytest.mark.parametrize("workers", [WORKERS, WORKERS[:40], WORKERS[:1]], ids=len)
@pytest.mark.parametrize(("kind", "seconds"), [(WorkerFault, 300), (StoreNotVisible, 75)])
def test_a_fault_that_lasts_everywhere_stops_the_run_after_its_time(kind, seconds, workers, caplog):
    run = Run(kind, workers)
    with pytest.raises(BagsimError, match="A worker met a fault"):
        for _ in range(100):
            run.fail()
    assert seconds <= run.now < seconds + 31
    assert 1 <= len(caplog.messages) <= 1 + seconds // 60


def test_one_bad_node_never_stops_it():
    run = Run()
    for worker in WORKERS[:40]:
        run.fail(worker)
    assert run.now > 600
