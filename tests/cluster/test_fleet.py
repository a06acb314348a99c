import pytest

from bagsim.cluster.slurm.commands import Queued, SlurmError
from bagsim.cluster.slurm.fleet import MOST_ROUNDS, Fleet
from bagsim.errors import BagsimError


class Site:
    """A pretend SLURM and its clock, with a fleet of up to `most` jobs of two cores."""

    def __init__(self, most):
        self.states, self.busy = {}, {}
        self.now = self.submitted = self.polls = 0
        self.limit, self.down = 1000, False
        self.fleet = Fleet(self, most, cores=2, clock=lambda: self.now)

    def tend(self, remaining, seconds=1):
        for _ in range(seconds):
            self.now += 1
            self.fleet.tend(remaining)

    def start(self, *ids, tasks=1):
        for job_id in ids:
            self.states[job_id], self.busy[job_id] = "RUNNING", tasks

    def submit(self):
        if len(self.states) >= self.limit:
            raise SlurmError("QOSMaxSubmitJobPerUserLimit")
        self.submitted += 1
        self.states[str(self.submitted)] = "PENDING"
        return str(self.submitted)

    def cancel(self, ids):
        for job_id in list(ids):
            self.states.pop(job_id, None)
            self.busy.pop(job_id, None)

    def queued(self):
        self.polls += 1
        if self.down:
            raise SlurmError("Socket timed out")
        return {id_: Queued(id_, state, "Priority", "") for id_, state in self.states.items()}

    def tasks(self):
        return dict(self.busy)

    def last_words(self, job_id):
        return f"the log of {job_id}"


@pytest.mark.parametrize(("remaining", "jobs"), [(0, 0), (1, 1), (5, 3), (99, 30), (10**5, 30)])
def test_it_holds_the_jobs_that_the_work_can_fill(remaining, jobs):
    site = Site(30)
    site.tend(remaining, 60)
    assert site.submitted == len(site.states) == jobs


def test_losing_every_job_at_once_is_one_failure():
    site = Site(15)
    site.tend(100)
    site.cancel(site.states)
    site.tend(100, 60)
    assert (len(site.states), site.submitted) == (15, 30)


def test_jobs_are_replaced_without_end_while_tiles_get_done():
    site = Site(1)
    for remaining in range(100, 80, -1):
        site.tend(remaining, 40)
        site.start(*site.states)
        site.tend(remaining)
        site.cancel(site.states)
    assert site.submitted == 20


@pytest.mark.parametrize("connect", [False, True])
def test_it_gives_up_with_the_log_when_jobs_keep_ending(connect):
    site = Site(1)
    with pytest.raises(BagsimError, match=f"(?s)keep ending.*the log of {MOST_ROUNDS}"):
        for _ in range(100):
            site.tend(10)
            if connect:
                site.start(*site.states)
                site.tend(10)
            site.cancel(site.states)
    assert site.submitted == MOST_ROUNDS


def test_a_bad_node_is_tried_ever_less_often_while_another_job_works():
    site = Site(2)
    site.tend(10)
    site.start("1")
    for _ in range(3600):
        site.cancel(site.states.keys() - {"1"})
        site.tend(10)
    assert MOST_ROUNDS < site.submitted < 25


def test_waiting_jobs_are_released_first_then_idle_ones_and_never_busy_ones():
    site = Site(4)
    site.tend(8)
    site.start("1", tasks=0)
    site.start("3", "4")
    site.tend(6)
    assert list(site.states) == ["1", "3", "4"]
    site.tend(2, 60)
    assert list(site.states) == ["3", "4"]
    site.tend(0)
    assert (site.states, site.submitted) == ({}, 4)


def test_a_cap_on_jobs_is_lived_with():
    site = Site(5)
    site.limit = 2
    site.tend(100, 3600)
    assert len(site.states) == 2
    site.limit = 5
    site.tend(100, 400)
    assert len(site.states) == 5


def test_it_gives_up_when_no_job_is_accepted():
    site = Site(5)
    site.limit = 0
    with pytest.raises(BagsimError, match=r"(?s)keeps refusing.*QOSMaxSubmit"):
        site.tend(100, 60)


def test_a_silent_controller_is_not_taken_for_dead_jobs(caplog):
    site = Site(2)
    site.tend(100)
    site.down = True
    site.tend(100, 300)
    assert site.submitted == 2
    assert caplog.text.count("SLURM does not answer") == 1


def test_a_long_wait_is_explained_and_asks_little_of_the_controller(caplog):
    site = Site(2)
    site.tend(100, 3600)
    assert "its reason: Priority" in caplog.text
    assert site.polls < 140


def test_a_job_that_runs_without_connecting_is_reported_with_its_log(caplog):
    site = Site(2)
    site.tend(100)
    site.start("1")
    site.tend(100, 1000)
    site.states["2"] = "RUNNING"
    site.tend(100, 200)
    assert caplog.text == ""
    site.tend(100, 200)
    assert caplog.messages == ["Worker job 2 runs but has not connected. the log of 2"]
