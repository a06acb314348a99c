import os
import random
import signal

import pytest

from bagsim.study.store import Store

KILLED = -signal.SIGKILL


@pytest.mark.slow
def test_a_run_killed_at_many_random_moments_equals_an_undisturbed_one(
    trapped, experiment, assert_equals_local_run, tmp_path
):
    """Set BAGSIM_CHAOS_SEED to try other moments."""
    draw = random.Random(os.environ.get("BAGSIM_CHAOS_SEED", "0")).randint
    store = tmp_path / "store"

    def run(**traps):
        return trapped("run", experiment, "-o", store, "--workers", 2, **traps).finish()

    def kills():
        return (tmp_path / "kills.txt").read_text().splitlines()

    # While the store is made: before its first file is in place, then among its arrays.
    assert run(driver=["", draw(2, 4)]) == KILLED
    assert run(driver=["^os.rename zarr.json", 1]) == KILLED
    for _ in range(2):
        assert run(driver=[" (truth|base|bagged)/", draw(2, 12)]) == KILLED
    assert Store.open(store).status().done == 0

    # Among the tiles: every worker dies within a few tiles, until one kills the driver.
    while len(kills()) < 20:
        victims = ["worker"] * draw(3, 5) + ["driver"]
        assert run(workers=[[draw(1, 30), victim] for victim in victims]) == KILLED
    progress = Store.open(store).status()
    assert 0 < progress.done < progress.total

    # While the summary is written, just before it moves into place, and before it is marked.
    for _ in range(2):
        assert run(driver=[" run/summary", draw(1, 100)]) == KILLED
        assert Store.open(store).status().done == progress.total
    assert run(driver=["^os.rename summary$", 1]) == KILLED
    assert run(driver=["^os.rename run/done/summary$", 1]) == KILLED

    assert run() == 0
    assert len(kills()) >= 24
    assert {kill.split()[0] for kill in kills()} == {"worker", "driver"}
    assert_equals_local_run(store)
