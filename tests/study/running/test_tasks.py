import hashlib
import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import new_engine
from bagsim.discovery.engine import Method
from bagsim.errors import BagsimError
from bagsim.graph import to_strings
from bagsim.study.running.tasks import compute_tile, run_tile, task_arguments
from bagsim.study.summary.stored import summary_of
from bagsim.study.tiling.tiles import Cut

CALIBRATION = ("kind=calibration", "calibration={reference_samples=3, bagged_samples=2}")


def splitmix(state, position):
    z = (state + 0x9E3779B97F4A7C15 * (position + 1)) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def sequence(*purpose):
    """The recipe of docs/store.md, for the small experiment."""
    parameters = json.dumps({"cross_links": 4, "max_lag": 1, "variables": 3})
    fingerprint = int(hashlib.sha256(parameters.encode()).hexdigest()[:16], 16)
    return np.random.SeedSequence(3, spawn_key=(fingerprint, *purpose))


def tigramite_graphs(series, drawn):
    method, stop = Method(engine="tigramite"), np.zeros(1, bool)
    weights = np.bincount(drawn, minlength=58)[None]
    return new_engine(method, Windows.of(series, 1), stop)(weights, [0.01, 0.3], [0]).graphs[0]


def test_votes_equal_those_of_a_plain_loop_over_tigramite(small, new_store, contents, expected):
    found = contents(new_store(small(*CALIBRATION)).path)
    for m in range(3):
        model = bagsim.random_model(variables=3, max_lag=1, seed=sequence(0, m))
        np.testing.assert_array_equal(to_strings(found["truth"][m]), model.graph(1))
        samples = [model.simulate(60, sequence(1, m, s)) for s in range(3)]
        for s, series in enumerate(samples):
            np.testing.assert_array_equal(found["base"][m, s], tigramite_graphs(series, range(58)))
        for s, series in enumerate(samples[:2]):
            key, graphs = int(sequence(2, m, s).generate_state(1, np.uint64)[0]), []
            for seed in (splitmix(key, replica) for replica in range(5)):
                drawn = [(splitmix(seed, w) >> 11) * 58 >> 53 for w in range(58)]
                graphs.append(tigramite_graphs(series, drawn))
            ballots = np.array(graphs)[..., None] == np.arange(5)
            votes = [ballots[:2].sum(axis=0), ballots.sum(axis=0)]
            np.testing.assert_array_equal(found["votes"][m, s], votes)
    assert ((found["votes"][:, :, 1] % 5) > 0).any(), "the replicas should disagree somewhere"
    np.testing.assert_array_equal(expected["votes"], found["votes"][:, :1])
    np.testing.assert_array_equal(expected["base"], found["base"][:, :1])


@pytest.fixture(scope="module")
def in_one_tile(small, new_store, contents):
    return contents(new_store(small(*CALIBRATION), Cut(9, 9, 9, 9, 9)).path)


@settings(max_examples=5)
@given(cut=st.builds(Cut, *[st.integers(1, 4)] * 5), order=st.randoms())
def test_neither_tiling_nor_order_nor_repeats_change_a_result(
    small, new_store, contents, in_one_tile, cut, order
):
    store = new_store(small(*CALIBRATION), cut, filled=False)
    tiles = store.pending() * 2
    order.shuffle(tiles)
    for tile in tiles:
        compute_tile(store, tile)
    assert in_one_tile["done"].all()
    np.testing.assert_equal(contents(store.path), in_one_tile)


def test_a_setting_does_not_depend_on_the_sweep_around_it(small, new_store, contents, expected):
    store = new_store(small("model.length=40,60", "discovery.method=pc,pcmciplus"))
    assert [name for name in store.boxes if "truth" in name] == ["truth/0"]
    np.testing.assert_equal(contents(store.path, 3), expected)
    assert not np.array_equal(contents(store.path, 1)["votes"], expected["votes"])


def test_a_default_written_out_draws_the_same_models(small, new_store, contents, expected):
    store = new_store(small("model.cross_links=4", "model.observed=1", "model.weibull=0"))
    np.testing.assert_equal(contents(store.path), expected)


@pytest.mark.parametrize("cut", [Cut(3, 1, 2, 2, 9), pytest.param(Cut(1), marks=pytest.mark.slow)])
def test_cells_past_the_budget_are_missing_and_counted(small, new_store, contents, expected, cut):
    store = new_store(small("discovery.alpha=0.01,0.99", "discovery.max_tests=55"), cut)
    found = contents(store.path)
    assert found["failed"][..., 1].all() and not found["done"][..., 1].any()
    np.testing.assert_array_equal(found["votes"][:, :, :, 0], expected["votes"][:, :, :, 0])
    assert store.status().left == 0
    assert "alpha = 0.99" in store.failures()[0] and "discovery.max_tests" in store.failures()[0]

    summary = summary_of(store).sel(links="all", aggregation="majority")
    assert summary.failed.transpose("replicas", "alpha").values.tolist() == [[0, 3]] * 3
    assert summary.models.transpose("replicas", "alpha").values.tolist() == [[3, 0]] * 3
    assert summary.recall.sel(alpha=0.99).isnull().all()
    assert summary.recall.sel(alpha=0.01).notnull().all()


def test_a_worker_of_another_version_says_so(small, new_store):
    store = new_store(small(), filled=False)
    with pytest.raises(BagsimError, match=f"has bagsim {bagsim.__version__}, and the driver has 9"):
        run_tile("9.0", "a ticket of a shape yet unknown")
    assert store.status().done == 0


@pytest.mark.parametrize("replaced", [False, True])
def test_a_worker_that_cannot_see_the_store_says_so(small, new_store, replaced):
    store = new_store(small(), filled=False)
    given = task_arguments(store, store.pending()[0])
    shutil.rmtree(store.path)
    if replaced:
        new_store(small(), filled=False).path.rename(store.path)
    with pytest.raises(BagsimError, match=f"cannot see the store at {store.path}"):
        run_tile(*given)
    assert not (store.path / "run").exists()
