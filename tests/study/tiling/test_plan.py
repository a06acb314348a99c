import math
from types import SimpleNamespace

import pytest

from bagsim.analysis.replicas import Voter
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.loading import load_experiment
from bagsim.study.running.prepare import prepare_store
from bagsim.study.shipped import shipped
from bagsim.study.tiling import layout, plan
from bagsim.study.tiling.plan import Cost, sample_cost
from bagsim.study.tiling.tiles import Cut


@pytest.fixture
def planned(monkeypatch):
    """The plan of an experiment, were one run at all α values to take `seconds`."""

    def make(experiment, seconds, cut_short=False):
        cost = Cost(model=0, truth=0, sample=0, base=seconds, replica=seconds, cut_short=cut_short)
        monkeypatch.setattr(plan, "sample_cost", lambda *arguments: cost)
        return plan.plan_tiling(experiment)

    return make


@pytest.mark.parametrize(
    ("seconds", "cut"),
    [
        (2**-10, Cut(102, 1, 2, 2, 10240)),  # 10 s hold many models
        (0.25, Cut(2, 1, 2, 2, 202)),  # 2,000 tiles of 50.5 s
        (30, Cut(1, 1, 1, 2, 2)),  # a minute at most
        (400, Cut(1, 1, 1, 1, 1)),
    ],
)
@pytest.mark.filterwarnings("ignore:The store will hold")
def test_the_slower_a_method_the_less_a_tile_takes(small, planned, monkeypatch, seconds, cut):
    monkeypatch.setattr(plan, "USUAL_FILES", math.inf)
    made = planned(small("models=4000", "bagging.replicas=10,100"), seconds)
    assert made.boxes[-1].cut == cut
    runs = made.experiment.models * 101
    assert made.core_seconds() == pytest.approx(runs * seconds + made.tiles * plan.TILE_OVERHEAD)


def test_a_tile_fits_in_memory_and_its_votes_in_their_type(small, planned):
    experiment = small("models=5000", "model.variables=40", "bagging.replicas=100000")
    box = planned(experiment, 1e-9).boxes[-1]
    assert math.prod(box.cut[:4]) * layout.cell_bytes("bagged", box.setting) <= 32 << 20
    assert max(map(len, box.segments)) < 2**16


def test_the_plan_counts_the_memory_of_gaussian_processes(small, planned):
    linear, gpdc = (
        planned(small("model.length=5000", f"discovery.test={test}"), 1).worker_bytes
        for test in ("parcorr", "gpdc")
    )
    assert gpdc - linear == pytest.approx(3 * 8 * 5000**2, rel=0.01)


@pytest.mark.parametrize("seconds", [0.001, 0.1, 1])
def test_figure_2_makes_fewer_than_20000_files(planned, seconds):
    assert planned(load_experiment("figure2"), seconds).files + plan.SUMMARY_FILES < 20_000


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_experiment_fits_a_quota_on_any_machine(planned, monkeypatch, name):
    monkeypatch.setattr(plan, "check_runnable", lambda experiment: None)
    experiment = load_experiment(name)
    timings = [(1e-4, False), (1e-2, False), (1, False)]
    if name in ("nonlinear", "lpcmci"):  # the sample ends after a minute
        timings += [(10, False), (60, False), (30, True)]
    for seconds, cut_short in timings:
        made = planned(experiment, seconds, cut_short)
        assert made.files + plan.SUMMARY_FILES <= 100_000 and made.disk_bytes <= 5e9


def test_a_store_of_over_a_million_files_gets_a_warning(small, planned, new_store):
    with pytest.warns(BagsimWarning, match=r"will hold [\d,]{9} files"):
        planned(small("models=1000000"), 1000)
    pilot = new_store(small(), filled=False)
    with pytest.warns(BagsimWarning, match="will hold 1,200,000 files"):
        prepare_store(small("models=160000"), pilot.path)


def test_the_plan_counts_the_files_that_tiles_make(small, planned, new_store):
    made = planned(small(), 1e-6)
    store = new_store(small(), Cut(9, 9, 9, 9, 9))
    files = [path for path in store.path.rglob("*") if path.is_file() and path.name != "zarr.json"]
    assert (made.tiles, made.files) == (store.tiles, len(files))


def test_a_sample_that_would_take_too_long_is_broken_off(small):
    dense = small("model.variables=30", "model.length=400", "discovery.alpha=0.99999999999")
    assert sample_cost(dense.settings[0], seconds=0.1, limit=0.1).cut_short


def test_one_model_with_slow_replicas_does_not_use_up_the_sample(small, monkeypatch):
    now, models = [0.0], []

    def base(self):
        models.append(self)
        now[0] += 0.001
        return SimpleNamespace(failures={}, scores=None)

    def vote(self, replicas):
        now[0] += len(replicas) * (1.0 if len(models) == 3 else 0.01)

    monkeypatch.setattr(plan, "warm_up", lambda *arguments: None)
    monkeypatch.setattr(plan, "time", SimpleNamespace(process_time=lambda: now[0]))
    monkeypatch.setattr(Voter, "base", base)
    monkeypatch.setattr(Voter, "vote", vote)
    experiment = small("models=21", "bagging.replicas=50")
    cost = sample_cost(experiment.settings[0], seconds=12, limit=60)
    assert cost.replica == pytest.approx((1.0 + 19 * 0.01) / 20)


def test_a_size_that_cannot_fit_is_refused_with_its_estimate(small):
    with pytest.raises(InputError, match=r"need about [\d,.]+ GB"):
        plan.plan_tiling(
            small("model.variables=1000", "model.length=9000", "discovery.tau_max=900")
        )


def test_a_bad_tile_time_is_refused(small, planned, monkeypatch):
    monkeypatch.setenv("BAGSIM_TILE_SECONDS", "soon")
    with pytest.raises(InputError, match="BAGSIM_TILE_SECONDS should be a positive number"):
        planned(small(), 1)
