from contextlib import suppress

import numpy as np
import pytest

from bagsim.analysis.replicas import Voter
from bagsim.errors import BagsimError
from bagsim.study.running import compute
from bagsim.study.running.driver import RetryQueue
from bagsim.study.running.prepare import prepare_store
from bagsim.study.tiling.tiles import Cut


class Killed(BaseException):
    pass


@pytest.fixture
def worker(monkeypatch):
    """Saves after every replica, and works on a store until it is killed in replica `life`."""
    monkeypatch.setattr(compute, "DRAFT_SECONDS", 0)
    monkeypatch.setattr(compute, "STEP_SECONDS", 0)
    vote = Voter.vote

    def work(store, life=10**6):
        voted = []

        def mortal(voter, replicas):
            if len(voted) == life:
                raise Killed
            voted.extend(replicas)
            return vote(voter, replicas)

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(Voter, "vote", mortal)
            for tile in store.pending():
                compute.compute_tile(store, tile)
        return len(voted)

    return work


def test_workers_that_keep_dying_repeat_no_replica(small, new_store, contents, expected, worker):
    store = new_store(small(), Cut(9, 9, 9, 9, 9), filled=False)
    assert worker(store, 4) == 4
    assert not contents(store.path)["done"].any(), "a draft is no result"
    assert [worker(store, 4) for _ in range(4)] == [4, 4, 3, 0]
    np.testing.assert_equal(contents(store.path), expected)
    assert not store.drafts.names()


def test_failed_cells_outlast_a_kill(small, new_store, contents, worker):
    experiment = small("discovery.alpha=0.01,0.99", "discovery.max_tests=55")
    whole, store = (new_store(experiment, Cut(9, 9, 9, 9, 9), filled) for filled in (True, False))
    while worker(store, 3):
        pass
    np.testing.assert_equal(contents(store.path), contents(whole.path))
    assert store.failures() == whole.failures() and store.failures()


def test_a_draft_serves_after_models_are_raised(small, new_store, contents, expected, worker):
    store = new_store(small("models=2"), Cut(9, 9, 9, 9, 9), filled=False)
    worker(store, 7)
    assert worker(prepare_store(small(), store.path)) == 8
    np.testing.assert_equal(contents(store.path), expected)


@pytest.mark.parametrize("damage", ["empty", "truncated", "one bit", "another store's"])
def test_a_damaged_draft_is_begun_again(small, new_store, contents, expected, worker, damage):
    store, other = (new_store(small(f"seed={s}"), Cut(9, 9, 9, 9, 9), False) for s in (3, 4))
    worker(store, 7), worker(other, 7)
    (file,), (foreign,) = ((one.path / "run" / "drafts").iterdir() for one in (store, other))
    raw = file.read_bytes()
    flipped = raw[:100] + bytes([raw[100] ^ 1]) + raw[101:]
    damaged = {"empty": b"", "truncated": raw[:-30], "one bit": flipped}
    file.write_bytes(damaged.get(damage, foreign.read_bytes()))
    assert worker(store) == 15
    np.testing.assert_equal(contents(store.path), expected)


def test_deaths_count_against_a_tile_only_while_its_draft_stands_still(small, new_store):
    tile, retries = new_store(small(), filled=False).pending()[0], RetryQueue()
    for saved in (*range(20), 19, 19):
        retries.add_after_death(tile, saved)
    with pytest.raises(BagsimError, match="Workers keep dying"):
        retries.add_after_death(tile, 19)
