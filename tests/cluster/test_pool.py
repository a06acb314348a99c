import pytest

from bagsim.cluster.slurm import limits
from bagsim.cluster.slurm.commands import LimitReached, NoAnswer, QueuedJob, SlurmError
from bagsim.cluster.slurm.pool import MOST_ATTEMPTS, JobPool
from bagsim.errors import BagsimError


class Site:
    """A pretend SLURM and its clock, with a pool of up to `most` jobs of two cores."""

    def __init__(self, most, poll_seconds=30, in_a_job=False):
        self.states, self.busy, self.recorded, self.refusal = {}, {}, [], None
        self.now = self.submitted = self.polls = 0
        self.limit, self.down, self.answers_lost = 1000, False, 0
        self.reason, self.in_a_job, self.computing = "Priority", in_a_job, False
        self.pool = JobPool(self, most, cores=2, poll_seconds=poll_seconds, clock=lambda: self.now)

    def maintain(self, remaining, seconds=1):
        for _ in range(seconds):
            self.now += 1
            self.pool.maintain(remaining)

    def start(self, *ids, tasks=1):
        for job_id in ids:
            self.states[job_id], self.busy[job_id] = "RUNNING", tasks

    def submit(self):
        if self.down:
            raise NoAnswer("Unable to contact slurm controller")
        if self.refusal:
            raise SlurmError(self.refusal)
        if len(self.states) >= self.limit:
            raise LimitReached("QOSMaxSubmitJobPerUserLimit")
        self.submitted += 1
        self.states[str(self.submitted)] = "PENDING"
        if self.answers_lost:
            self.answers_lost -= 1
            raise NoAnswer("Socket timed out")
        return str(self.submitted)

    def record(self, job_id):
        self.recorded.append(job_id)

    def never_starts(self, job):
        return limits.never_starts(job, "worker", "")

    def cancel(self, ids):
        for job_id in list(ids):
            self.states.pop(job_id, None)
            self.busy.pop(job_id, None)

    def queued(self):
        self.polls += 1
        if self.down:
            raise NoAnswer("Socket timed out")
        return {id_: QueuedJob(id_, state, self.reason) for id_, state in self.states.items()}

    def tasks(self):
        return dict(self.busy)

    def log_tail(self, job_id):
        return f"the log of {job_id}"

    def compute_here(self, needed):
        self.computing = needed and self.in_a_job
        return self.computing


@pytest.mark.parametrize(("remaining", "jobs"), [(0, 0), (1, 1), (5, 3), (99, 30), (10**5, 30)])
def test_it_holds_the_jobs_that_the_work_can_fill(remaining, jobs):
    site = Site(30)
    site.maintain(remaining, 60)
    assert site.submitted == len(site.states) == jobs


def test_losing_every_job_at_once_is_one_failure():
    site = Site(15)
    site.maintain(100)
    site.cancel(site.states)
    site.maintain(100, 60)
    assert (len(site.states), site.submitted) == (15, 30)


def test_jobs_are_replaced_without_end_while_tiles_get_done():
    site = Site(1)
    for remaining in range(100, 80, -1):
        site.maintain(remaining, 40)
        site.start(*site.states)
        site.maintain(remaining)
        site.cancel(site.states)
    assert site.submitted == 20


@pytest.mark.parametrize("connect", [False, True])
def test_it_gives_up_with_the_log_when_jobs_keep_ending(connect):
    site = Site(1, poll_seconds=2)
    with pytest.raises(BagsimError, match=f"(?s)keep ending.*the log of {MOST_ATTEMPTS}"):
        for _ in range(100):
            site.maintain(10)
            if connect:
                site.start(*site.states)
                site.maintain(10)
            site.cancel(site.states)
    assert site.submitted == MOST_ATTEMPTS


def test_a_bad_node_is_tried_ever_less_often_while_another_job_works():
    site = Site(2)
    site.maintain(10)
    site.start("1")
    for _ in range(3600):
        site.cancel(site.states.keys() - {"1"})
        site.maintain(10)
    assert MOST_ATTEMPTS < site.submitted < 25


def test_waiting_jobs_are_released_first_then_idle_ones_and_never_busy_ones():
    site = Site(4)
    site.maintain(8)
    site.start("1", tasks=0)
    site.start("3", "4")
    site.maintain(6)
    assert list(site.states) == ["1", "3", "4"]
    site.maintain(2, 60)
    assert list(site.states) == ["3", "4"]
    site.maintain(0)
    assert (site.states, site.submitted) == ({}, 4)


def test_a_cap_on_jobs_is_lived_with():
    site = Site(5)
    site.limit = 2
    site.maintain(100, 3600)
    assert len(site.states) == 2
    site.limit = 5
    site.maintain(100, 400)
    assert len(site.states) == 5


def test_it_gives_up_when_no_job_is_accepted_for_a_quarter_of_an_hour():
    site = Site(5)
    site.limit = 0
    site.maintain(100, 900)
    with pytest.raises(BagsimError, match=r"has refused worker jobs for .*QOSMaxSubmit"):
        site.maintain(100, 301)


def test_refusals_that_end_do_not_stop_the_run_however_often_they_return():
    site = Site(2)
    for remaining in (100, 99, 98):
        site.refusal = "Required partition not available (inactive or drain)"
        site.cancel(site.states)
        site.maintain(remaining, 800)
        site.refusal = None
        site.maintain(remaining, 301)
        assert len(site.states) == 2


def test_a_drivers_job_that_is_refused_for_hours_computes_and_keeps_trying():
    site = Site(1, in_a_job=True)
    site.refusal = "Required partition not available (inactive or drain)"
    site.maintain(100, 600)
    assert not site.computing
    site.maintain(100, 7200)
    assert site.computing
    site.refusal = None
    site.maintain(100, 301)
    site.start("1")
    site.maintain(100)
    assert site.submitted == 1 and not site.computing


def test_a_reason_that_never_clears_stops_the_run_once_no_job_works():
    site = Site(2)
    site.reason = "PartitionTimeLimit"
    site.maintain(100)
    site.start("1")
    site.maintain(100, 600)
    site.cancel(["1"])
    with pytest.raises(BagsimError, match=r"PartitionTimeLimit.*slurm\.walltime"):
        site.maintain(100, 61)


def test_a_silent_controller_is_not_taken_for_dead_jobs(caplog):
    site = Site(2)
    site.maintain(100)
    site.down = True
    site.maintain(100, 300)
    assert site.submitted == 2
    assert caplog.text.count("SLURM does not answer") == 1


def test_a_long_wait_is_explained_and_asks_little_of_the_controller(caplog):
    site = Site(2)
    site.maintain(100, 3600)
    assert "its reason: Priority" in caplog.text
    assert site.polls < 140


def test_a_job_that_runs_without_connecting_is_reported_with_its_log(caplog):
    site = Site(2)
    site.maintain(100)
    site.start("1")
    site.maintain(100, 1000)
    site.states["2"] = "RUNNING"
    site.maintain(100, 200)
    assert caplog.text == ""
    site.maintain(100, 200)
    assert caplog.messages == ["Worker job 2 runs but has not connected. the log of 2"]


@pytest.mark.parametrize("seconds", [1, 30, 120])
def test_squeue_is_asked_no_more_often_than_the_cluster_file_allows(seconds):
    site = Site(4, poll_seconds=seconds)
    site.maintain(100, 1201)
    assert site.polls == 1200 // seconds
    site.start(*site.states)
    site.maintain(100, 1200)
    assert site.polls == 1200 // seconds + 120 // seconds


def test_a_controller_that_fails_over_before_the_first_job_is_waited_for(caplog):
    site = Site(2)
    site.down = True
    site.maintain(100, 600)
    site.down = False
    site.maintain(100, 31)
    assert site.submitted == 2
    assert "SLURM does not answer (Unable to contact" in caplog.messages[0]


def test_a_controller_that_stays_down_stops_the_run_only_once_no_job_works():
    site = Site(1)
    site.maintain(100)
    site.start("1")
    site.down = True
    site.maintain(100, 3600)
    site.busy.clear()
    with pytest.raises(BagsimError, match=r"SLURM has not answered for \d+ minutes"):
        site.maintain(100, 31)


def test_an_sbatch_that_never_answers_stops_the_run_though_squeue_does():
    site = Site(1)
    site.answers_lost = 1000
    with pytest.raises(BagsimError, match="has not answered for 15 minutes"):
        for _ in range(1000):
            site.maintain(100)
            site.states.clear()


def test_a_job_that_was_made_though_sbatch_timed_out_is_adopted():
    site = Site(3)
    site.answers_lost = 2
    site.maintain(100, 300)
    assert site.submitted == 3 and site.recorded == ["1", "2", "3"]
    site.maintain(0)
    assert site.states == {}


@pytest.mark.parametrize("state", ["CONFIGURING", "SUSPENDED", "REQUEUE_HOLD"])
def test_a_job_whose_node_boots_counts_as_waiting(state, caplog):
    site = Site(1)
    site.maintain(100)
    site.states["1"] = state
    site.maintain(100, 1000)
    waiting = f"Waiting for SLURM to start a worker job (its reason: {state})."
    assert set(caplog.messages) == {waiting}


def test_a_requeued_job_is_kept_and_one_that_was_given_up_for_lost_is_cancelled():
    site = Site(2)
    site.maintain(100)
    site.start("1", "2")
    site.maintain(100)
    site.states, site.busy = {"1": "PENDING"}, {}  # the other is still ending
    site.maintain(100, 60)
    site.states["2"] = "PENDING"
    site.maintain(100, 60)
    assert list(site.states) == ["1", "3"]


SHARED_LIMITS = [
    *("QOSMaxJobsPerUserLimit", "AssocMaxJobsLimit", "AssocGrpJobsLimit", "MaxJobsPerAccount"),
    *("QOSMaxCpuPerUserLimit", "QOSMaxNodePerUserLimit", "QOSMaxMemoryPerUser", "QOSGrpMemLimit"),
    *("AssocGrpCpuLimit", "AssocGrpCPURunMinutesLimit", "MaxCpuPerAccount", "AssociationJobLimit"),
]


@pytest.mark.parametrize("reason", [*SHARED_LIMITS, "Priority", "Resources", "PartitionDown"])
def test_the_drivers_job_computes_while_it_may_be_what_keeps_the_others_waiting(reason, caplog):
    site = Site(1, in_a_job=True)
    site.reason = reason
    site.maintain(100, 31)
    assert site.computing == ("driver's job computes" in caplog.text) == (reason in SHARED_LIMITS)
    site.start("1")
    site.maintain(100)
    assert not site.computing


def test_the_drivers_job_computes_if_no_other_may_be_submitted():
    site = Site(1, in_a_job=True)
    site.limit = 0
    site.maintain(100, 3600)
    assert site.computing
