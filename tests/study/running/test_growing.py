import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from bagsim.analysis.replicas import Voter
from bagsim.analysis.tallies import TALLIES, Tally
from bagsim.errors import InputError
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment
from bagsim.study.running import recheck
from bagsim.study.running.compute import compute_tile
from bagsim.study.running.prepare import prepare_store
from bagsim.study.running.tasks import run_tile, task_arguments
from bagsim.study.store import Store, files
from bagsim.study.summary.stored import has_summary, write_summary
from bagsim.study.tiling import plan

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.errors.BagsimWarning")
TESTS = Path(__file__).parents[2]
PC = 'cases.pc={discovery={method="pc", alpha=[0.1, 0.3]}}'


@pytest.fixture(autouse=True)
def quick_checks(monkeypatch):
    """The recheck compares one cell of each box, and no setting is timed."""
    monkeypatch.setattr(recheck, "MOST_SECONDS", 0)
    monkeypatch.setattr(recheck, "LEAST_SECONDS", 0)
    monkeypatch.setattr(plan, "sample_cost", lambda *given: plan.Cost(0, 0, 0, 0.3, 0.3))


@pytest.fixture
def runs(monkeypatch):
    """A list that gains the α of each run of a base method."""
    counted, base, vote = [], Voter.base, Voter.vote
    monkeypatch.setattr(Voter, "base", lambda v: counted.extend(v._spec.alphas) or base(v))
    monkeypatch.setattr(
        Voter, "vote", lambda v, some: counted.extend(v._spec.alphas * len(some)) or vote(v, some)
    )
    return counted


def finish(store):
    for tile in store.pending():
        compute_tile(store, tile)
    return store


def assert_same(contents, grown, fresh):
    assert grown.experiment.sweeps == fresh.experiment.sweeps
    for index in range(len(fresh.experiment.settings)):
        np.testing.assert_equal(contents(grown.path, index), contents(fresh.path, index))


# The small experiment has 3 models, 2 α values and B = 2 and 5: 6 runs for each model and α.
@pytest.mark.parametrize(
    ("changes", "new_runs", "number"),
    [
        (["discovery.method=pc,pcmciplus"], 3 * 2 * 6, 3),
        (["discovery.method=pcmciplus,pc"], 3 * 2 * 6, None),
        (["model.length=80,60", "discovery.tau_max=1,2"], 3 * 3 * 2 * 6, 3),
        (["discovery.alpha=0.001,0.01,0.1,0.3"], 3 * 2 * 6, 3),
        (["bagging.replicas=2,5,9"], 3 * 2 * 4, 3),
        (["bagging.replicas=1,2,4,5"], 3 * 2 * (1 + 2), 3),
        (["bagging.aggregation=shd,majority"], 0, None),
        ([PC, "cases.plain={}"], 3 * 2 * 6, 3),
        (["bagging.resampling=bootstrap,blocks", "bagging.block_length=4"], 3 * 2 * 6, None),
        (["distortions.stride=1,2"], 3 * 2 * 6 + 3 * 2, 3),  # base graphs gain their strengths
        (["models=4", "discovery.alpha=0.01,0.1,0.3", "bagging.replicas=2,3,5"], 24 + 12 + 8, 3),
    ],
)
def test_growth_runs_only_what_is_new_and_equals_a_fresh_run(
    small, new_store, contents, snapshot, runs, changes, new_runs, number
):
    store = new_store(small())
    before, number = snapshot(store.path), number or store.attributes["bagsim_format"]
    store = prepare_store(small(*changes), store.path)
    runs.clear()
    assert len(finish(store) and runs) == new_runs
    assert Store.open(store.path).attributes["bagsim_format"] == number
    assert_same(contents, store, new_store(small(*changes)))
    if "models=4" not in changes:
        chunks = {path: raw for path, raw in before.items() if path.name != "zarr.json"}
        assert chunks.items() <= snapshot(store.path).items()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
)
def test_any_series_of_growths_of_an_unfinished_store_equals_a_fresh_run(
    small, new_store, contents, seed
):
    rng = np.random.default_rng(seed)
    lists = {"discovery.alpha": [0.01, 0.05, 0.1, 0.3], "bagging.replicas": [1, 3, 4, 8, 11]}
    lists = {key: rng.permutation(values).tolist() for key, values in lists.items()}

    def step(n):
        methods = rng.permutation(["pc", "pcmciplus"][:n]).tolist()
        values = {key: values[: n + (n > 2)] for key, values in lists.items()}
        return small(*(f"{k}={v}" for k, v in (values | {"discovery.method": methods}).items()))

    store = new_store(step(1))
    for n in (2, 3, 4):
        store = prepare_store(last := step(n), store.path)
        for tile in (tile for tile in store.pending() if n == 4 or rng.random() < 0.6):
            compute_tile(store, tile)
    assert_same(contents, store, new_store(last))


@pytest.mark.parametrize(
    ("before", "after", "named"),
    [
        ("discovery.method=pc,var", "discovery.method=pc,boss", 'method is ["pc", "var"] there'),
        ("seed=3", "discovery.alpha=0.01,0.2", "alpha is [0.01, 0.3] there and [0.01, 0.2] here"),
        ("seed=3", "discovery.alpha=auto", 'alpha is [0.01, 0.3] there and "auto" here'),
        ("seed=3", "discovery.tau_max=2,3", "discovery.tau_max is 1 there and [2, 3] here"),
        ("seed=3", "distortions.trend=1", "distortions.trend is null there and 1.0 here"),
        ("seed=3", "bagging.aggregation=shd", 'aggregation is ["majority"] there'),
        ("discovery.max_tests=50", "discovery.max_tests=49", "max_tests is 50 there and 49 here"),
        ("cases.a={}", "bagging.replicas=5", "experiment: bagging.replicas is [2, 5] there"),
        (PC, "cases.plain={}", "the case 'pc' is there and not here"),
        (PC, PC.replace('"pc"', '"var"'), "in the case 'pc', discovery.method is \"pc\" there"),
    ],
)
def test_what_is_no_growth_is_refused_by_name(small, new_store, snapshot, before, after, named):
    path = new_store(small(before), filled=False).path
    held = snapshot(path)
    with pytest.raises(InputError) as refusal:
        prepare_store(small(after, "models=9"), path)
    assert named in str(refusal.value)
    assert snapshot(path) == held


def test_a_larger_budget_runs_only_the_failed_cells_again(small, new_store, contents, runs):
    store = new_store(small("discovery.max_tests=32"))
    failed = [store.status().failed_cells]
    assert not contents(store.path)["failed"][..., 0].all()
    for budget in ("discovery.max_tests=40", "seed=3"):
        before = contents(store.path)
        store = prepare_store(small(budget), store.path)
        runs.clear()
        failed.append(finish(store).status().failed_cells)
        most = 5 * before["failed"][:, :, -1].sum() + before["base_failed"].sum()
        assert 0 < len(runs) <= most < 3 * 2 * 6
        assert_same(contents, store, new_store(small(budget)))
        assert prepare_store(small(budget), store.path).pending() == []
    assert failed[0] > failed[1] > failed[2] == len(store.failures()) == 0


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_kill_at_any_write_of_a_growth_loses_nothing(
    small, new_store, contents, tmp_path, monkeypatch, runs
):
    """It gains a model within a tile, an α value and a budget, and is killed ever later."""
    larger = small("models=2", "discovery.alpha=0.01,0.1,0.3", "bagging.replicas=2")
    first = new_store(small("models=1", "bagging.replicas=2", "discovery.max_tests=32"))
    finished = contents(first.path)
    assert finished["done"].any() and finished["failed"].any()
    fresh, replace, left = new_store(larger), Path.replace, [-1]

    def mortal(file, target):
        left[0] -= 1
        if left[0] == 0:
            raise Killed
        return replace(file, target)

    monkeypatch.setattr(Path, "replace", mortal)
    monkeypatch.setattr(files.os, "fsync", lambda descriptor: None)
    monkeypatch.setattr("bagsim.study.running.prepare.difference", lambda store: None)
    for writes in range(1, 200):
        path, left[0] = shutil.copytree(first.path, tmp_path / str(writes)), writes
        try:
            store = finish(prepare_store(larger, path))
            break
        except Killed:
            store = finish(prepare_store(larger, path))
        assert_same(contents, store, fresh)
        # Had a finished run been lost, it would have been timed anew.
        then, now = (next(s.blocks(s.experiment.settings[0])).seconds for s in (first, store))
        kept = finished["done"][0]
        np.testing.assert_array_equal(now[0][..., [0, 2]][kept], then[0][kept])
    assert 20 < writes < 199


def test_a_sweep_can_be_reordered_and_put_back(small, new_store, contents):
    store = new_store(small("discovery.method=pc,var"))
    before = contents(store.path, 1)
    for order, index in (("var,pc", 0), ("pc,var", 1)):
        assert prepare_store(small(f"discovery.method={order}"), store.path).pending() == []
        np.testing.assert_equal(contents(store.path, index), before)


def test_probabilities_grow_as_a_fresh_run_gives_them(small, new_store, contents):
    shared = ("models=1", "model.variables=2", "discovery.probability=true")
    store = new_store(small(*shared, "discovery.alpha=0.3", "bagging.replicas=5"))
    stores = finish(prepare_store(small(*shared), store.path)), new_store(small(*shared))
    assert_same(contents, *stores)
    grown, fresh = (next(one.blocks(one.experiment.settings[0])).further for one in stores)
    assert grown["probability"].any(axis=(4, 5, 6)).all()
    np.testing.assert_equal(grown, fresh)


def test_a_method_that_now_gives_something_else_is_refused(small, new_store):
    stored = new_store(small(), filled=False)
    declared = {"survey": {"methods": {"pcmciplus": {"gives": "scores"}}}}
    with pytest.raises(InputError, match="the declaration of 'pcmciplus' is"):
        prepare_store(Experiment.of(small().tables() | declared), stored.path)


def test_a_timeout_can_be_added_and_raised_but_not_lowered(small, new_store):
    path = new_store(small(), filled=False).path
    for seconds, retries in ((50, 0), (60, 1)):
        store = prepare_store(small(f"discovery.timeout={seconds}"), path)
        assert {box.retries for box in store.boxes.values()} == {retries}
    with pytest.raises(InputError, match=r"timeout is 60\.0 there and 55\.0 here"):
        prepare_store(small("discovery.timeout=55"), path)


def test_a_worker_that_has_seen_the_store_notices_its_growth(small, new_store):
    store = new_store(small(), filled=False)
    run_tile(*task_arguments(store, store.pending()[0]))
    store = prepare_store(small("discovery.method=pc,pcmciplus"), store.path)
    for tile in store.pending():
        run_tile(*task_arguments(store, tile))
    assert store.status().complete


def test_a_store_goes_on_without_a_tally_that_it_lacks(small, new_store, monkeypatch):
    old = new_store(small())
    linked = Tally("linked", "", ("cause",), lambda some: (some.graphs > 0).sum(axis=(0, 2, 3)))
    monkeypatch.setitem(TALLIES, "linked", linked)
    assert Store.open(old.path).status().complete
    larger = small("discovery.method=pc,pcmciplus", "bagging.replicas=2,5,7")
    store = Store.open(finish(prepare_store(larger, old.path)).path)
    new, kept = (next(store.blocks(setting)) for setting in larger.settings)
    assert "linked" not in kept.further and kept.done.all()
    np.testing.assert_array_equal(new.further["linked"], new.votes[..., 1:].sum(axis=(5, 6, 7)))


@pytest.mark.slow
def test_xarray_finds_what_each_group_of_a_grown_store_holds(small, new_store):
    path = new_store(small()).path
    write_summary(Store.open(path))
    store = finish(prepare_store(small("bagging.replicas=2,4,5"), path))
    assert not has_summary(store)
    with xr.open_zarr(path, group="bagged/1", consolidated=False) as box:
        assert box.votes.attrs["alphas"] == [0.01, 0.3]
        assert (box.votes.attrs["segment_starts"], box.votes.attrs["segment_ends"]) == ([2], [4])
        assert (box.votes.sum("edge") == 2).all()


@pytest.mark.parametrize(
    "name", ["3daf04a/benchmark", "3daf04a/calibration", "f2aa4cc/cases", "f2aa4cc/generator"]
)
def test_a_released_store_grows(new_store, contents, tmp_path, monkeypatch, name):
    monkeypatch.syspath_prepend(TESTS / "released")
    with tarfile.open(TESTS / "released" / f"{name}.zarr.tar.xz") as archive:
        archive.extractall(path := tmp_path / "store", filter="data")
    old = Store.open(path).experiment
    changes = [f"discovery.alpha={[0.002, *old.alphas]}", f"bagging.replicas={[1, *old.replicas]}"]
    larger = load_experiment(path, changes)
    assert_same(contents, finish(prepare_store(larger, path)), new_store(larger))
