import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim.discovery.methods import plugin

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

CHOSEN = ("method", "test", "alpha", "resampling", "subsample")


def chain(length, link=lambda x: 0.6 * x, seed=0):
    """0 drives 1 at lag 1, and 2 is apart."""
    series = np.random.default_rng(seed).normal(size=(length, 3))
    series[1:, 1] += link(series[:-1, 0])
    return series


def weakly_all_linked(length):
    """Every lagged pair has a weak link, so more data keep showing more of them."""
    rng = np.random.default_rng(0)
    series, slopes = rng.normal(size=(length, 10)), 0.07 * rng.choice([-1, 1], (10, 10))
    for t in range(1, length):
        series[t] += series[t - 1] @ slopes
    return series


def choice(series, **options):
    result = bagsim.discover(series, tau_max=1, method="auto", replicas=10, **options)
    return result, {key: result.attrs[key] for key in CHOSEN if key in result.attrs}


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (chain(200), ("parcorr", 0.003, "bootstrap")),
        (chain(200, lambda x: x**2), ("spline", 0.003, "bootstrap")),
        (chain(3002), ("parcorr", 0.01, "subsample", 1500)),
        (weakly_all_linked(3002), ("parcorr", 0.02, "subsample", 400)),
    ],
)
def test_it_chooses_by_the_data_and_names_a_call_with_the_same_result(series, expected):
    result, chosen = choice(series, seed=4)
    assert tuple(chosen.values()) == ("boss", *expected)
    assert ", ".join(f"{key}={value!r}" for key, value in chosen.items()) in result.attrs["notes"]
    assert result.attrs["method_choice"] == "auto"
    again = bagsim.discover(series, tau_max=1, replicas=10, seed=4, **chosen)
    xr.testing.assert_equal(result, again)


def test_it_warns_of_the_options_that_it_overrides():
    result, chosen = choice(chain(200), test="gpdc", alpha=0.2)
    assert (chosen["test"], chosen["alpha"]) == ("parcorr", 0.003)
    [warning] = (line for line in result.attrs["warnings"].splitlines() if "no effect" in line)
    assert "--test" in warning and "--alpha" in warning


def test_an_experiment_chooses_for_each_sample_and_gives_that_at_every_alpha(small, new_store):
    tables = ("model.length=120", "model.nonlinear=0.5")
    auto = new_store(small("discovery.method=auto", *tables))
    [setting] = auto.experiment.settings
    [block] = auto.blocks(setting)
    np.testing.assert_array_equal(block.votes[:, :, :, 0], block.votes[:, :, :, 1])
    tests = [choice(setting.sample(model).windows.series)[1]["test"] for model in range(3)]
    for test in set(tests):
        fixed = ("discovery.method=boss", f"discovery.test={test}", "discovery.alpha=0.003")
        boss = new_store(small(*fixed, *tables))
        [same], those = boss.blocks(boss.experiment.settings[0]), np.equal(tests, test)
        np.testing.assert_array_equal(block.votes[those, :, :, 0], same.votes[those, :, :, 0])


def test_an_installed_plug_in_named_auto_keeps_its_name(monkeypatch):
    monkeypatch.setattr(plugin, "installed_plugins", lambda: {"auto": "no_such_module:method"})
    with pytest.raises(bagsim.InputError, match="no_such_module"):
        choice(chain(200))


def test_a_saturated_graph_is_warned_of_until_its_remedy_is_taken():
    def warnings(series, **options):
        return bagsim.discover(series, tau_max=1, replicas=5, **options).attrs["warnings"]

    series = weakly_all_linked(3002)
    assert "saturated" in warnings(series) and "--subsample 400" in warnings(series)
    assert "saturated" not in warnings(series, resampling="subsample", subsample=400, alpha=0.3)
    dense = bagsim.random_model(variables=8, cross_links=24, max_lag=1, autocorrelation=0.3)
    assert "saturated" not in warnings(dense.simulate(3000))
