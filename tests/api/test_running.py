"""`run`, `submit`, `plan`, `status` and `open_results`, on stores that need no workers."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim import BagsimWarning, InputError
from bagsim.study.running.tasks import compute_tile


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small())


def test_scale_and_overrides_give_the_experiment_that_the_store_holds(store):
    larger = store.experiment.tables() | {"models": 6, "seed": 0}
    changes = {
        "seed": 3,
        "bagging": {"replicas": [2, 10]},
        "discovery.alpha": np.array([0.01, 0.3]),
    }
    summary = bagsim.run(larger, store.path, scale=0.5, overrides=changes)
    assert summary["replicas"].values.tolist() == [0, 2, 5]
    xr.testing.assert_identical(summary, bagsim.open_results(store.path))
    with pytest.raises(InputError, match="seed is 3 there and 4 here"):
        bagsim.run(store.path, store.path, overrides=["seed=4"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 1, "cluster": "site.toml"}, "only one of workers and cluster"),
        ({"cluster": "absent.toml"}, "absent.toml"),
        ({"workers": 0}, "workers = 0"),
        ({"scale": 2}, "at most 1"),
        ({"scale": "half"}, "scale = 'half'"),
        ({"overrides": {"model.lenght": 9}}, "Did you mean 'model.length'"),
        ({"overrides": {"discovery.method": len}}, "package.module:function"),
    ],
)
def test_a_bad_option_is_named_and_leaves_no_store(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        bagsim.run("quickstart", tmp_path / "store", **options)
    assert not any(tmp_path.iterdir())


def test_status_counts_the_tiles(small, new_store):
    store = new_store(small(), filled=False)
    tiles = store.pending()
    for tile in tiles[:3]:
        compute_tile(store, tile)
    status = bagsim.status(str(store.path))
    assert (status.state, status.complete) == ("stopped", False)
    assert (status.done, status.left, status.total) == (3, len(tiles) - 3, len(tiles))
    for tile in tiles[3:]:
        compute_tile(store, tile)
    assert bagsim.status(store.path).complete is True


def test_a_plan_gives_hours_that_add_up_over_the_settings(small, monkeypatch):
    monkeypatch.setattr("bagsim.study.tiling.plan.PLAN_SECONDS", 0.05)
    plan = bagsim.plan(small().tables(), overrides={"model.length": [50, 60]})
    assert list(plan.core_hours_by_setting) == ["length = 50", "length = 60"]
    assert sum(plan.core_hours_by_setting.values()) == pytest.approx(plan.core_hours)
    assert 0 < plan.core_hours < 0.1 and 4 <= plan.tiles < plan.files
    assert 4096 * plan.files < plan.disk_bytes < 1e8 < plan.memory_bytes


def test_other_rules_give_the_summary_of_a_run_with_them(store, small, new_store):
    expected = bagsim.open_results(new_store(small("bagging.aggregation=shd,adjacency")).path)
    names = ["recall", "orientation_precision", "pr_auc"]
    both = bagsim.open_results(store.path, aggregation=["shd", "adjacency"])
    xr.testing.assert_equal(both[names], expected[names])
    one = bagsim.open_results(store.path, aggregation="shd")
    xr.testing.assert_equal(one[names], expected[names].sel(aggregation=["shd"]))
    for wrong, message in (("shdd", "Did you mean 'shd'"), ([], "empty"), (3, "Unknown")):
        with pytest.raises(InputError, match=message):
            bagsim.open_results(store.path, aggregation=wrong)


def test_opening_a_store_warns_of_failed_cells_and_of_nothing_else(store, small, new_store):
    failing = new_store(small("discovery.alpha=0.01,0.99", "discovery.max_tests=55"))
    with pytest.warns(BagsimWarning, match="9 cells failed") as caught:
        bagsim.open_results(failing.path)
    assert caught[0].filename == __file__
    assert "max_tests" in bagsim.status(failing.path).first_failure
    with warnings.catch_warnings(action="error"):
        bagsim.open_results(store.path)
