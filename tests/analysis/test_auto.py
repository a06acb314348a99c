import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bagsim
from bagsim.analysis.auto import saturation_warning
from bagsim.analysis.noise import Noise
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.methods import plugin

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")

CHOSEN = ("method", "test", "alpha", "resampling", "subsample", "method_options")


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


def swelling(length):
    """Quiet and loud stretches take turns."""
    noise = np.random.default_rng(0).uniform(-1, 1, (length, 3))
    return noise * np.where(np.arange(length) % 200 < 100, 1, 3)[:, None]


def skewed(length):
    return np.random.default_rng(0).gamma(8, size=(length, 3))


def choice(series, **options):
    result = bagsim.discover(series, tau_max=1, method="auto", replicas=10, **options)
    chosen = {key: result.attrs[key] for key in CHOSEN if key in result.attrs}
    return result, {k: json.loads(v) if k == "method_options" else v for k, v in chosen.items()}


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (chain(200), ("parcorr", 0.003, "bootstrap")),
        (chain(200, lambda x: 2 * np.sin(2 * x)), ("spline", 0.003, "bootstrap")),
        (skewed(300), ("parcorr", 0.003, "bootstrap", {"skew": True})),
        (np.exp(chain(3002)), ("robust_parcorr", 0.01, "subsample", 250)),
        (swelling(3002), ("parcorr", 0.01, "subsample", 250)),
        (chain(3002), ("parcorr", 0.01, "subsample", 1500)),
        (weakly_all_linked(3002), ("parcorr", 0.01, "subsample", 250)),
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
    chosen = [choice(setting.sample(model).windows.series)[1] for model in range(3)]
    tests = [f"{one['test']} {str('method_options' in one).lower()}" for one in chosen]
    for both in set(tests):
        test, skew = both.split()
        fixed = ("discovery.method=boss", f"discovery.test={test}", "discovery.alpha=0.003")
        boss = new_store(small(*fixed, f"discovery.method_options.skew={skew}", *tables))
        [same], those = boss.blocks(boss.experiment.settings[0]), np.equal(tests, both)
        np.testing.assert_array_equal(block.votes[those, :, :, 0], same.votes[those, :, :, 0])


def test_an_installed_plug_in_named_auto_keeps_its_name(monkeypatch):
    monkeypatch.setattr(plugin, "installed_plugins", lambda: {"auto": "no_such_module:method"})
    with pytest.raises(bagsim.InputError, match="no_such_module"):
        choice(chain(200))


def test_a_saturated_graph_is_warned_of_until_its_remedy_is_taken():
    def warnings(series, **options):
        return bagsim.discover(series, tau_max=1, replicas=5, **options).attrs["warnings"]

    series = weakly_all_linked(3002)
    assert "saturated" in warnings(series) and "--subsample 250" in warnings(series)
    assert "saturated" not in warnings(series, resampling="subsample", subsample=250, alpha=0.3)
    dense = bagsim.random_model(variables=8, cross_links=24, max_lag=1, autocorrelation=0.3)
    assert "saturated" not in warnings(dense.simulate(3000))


def test_the_measures_of_noise_equal_scipys():
    series = np.exp(swelling(600) / 4)
    noise = Noise(Windows.of(series, 1))

    def left(values):
        past = [np.column_stack([x[1:-1], x[:-2], np.ones(598)]) for x in values.T]
        fits = [one @ np.linalg.lstsq(one, x[2:])[0] for one, x in zip(past, values.T, strict=True)]
        return stats.zscore(values[2:].T - fits, axis=1)

    plain = left(series)
    sizes = np.abs(plain - np.median(plain, axis=1, keepdims=True))
    clustering = np.mean([stats.spearmanr(one[1:], one[:-1]).statistic for one in sizes])
    assert noise.clustering() == pytest.approx(clustering, abs=0.003)
    ranked = left(stats.norm.ppf((stats.rankdata(series, axis=0) - 0.5) / 600))
    gain = (np.abs(ranked).mean() - np.abs(plain).mean()) / stats.halfnorm.mean()
    assert noise.gain_by_ranks() == pytest.approx(gain)
    chances = [Noise(Windows.of(chain(300, seed=k), 1)).chance_of_skew() for k in range(200)]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_a_thinner_graph_is_checked_for_saturation_if_its_noise_clusters():
    def is_warned(series):
        graph = np.full((10, 10, 2), "", "U3")
        graph[0, 1:, 1] = graph[1, 2:8, 1] = "-->"  # 1.5 links a variable
        sample = Sample(Windows.of(series, 1), tuple("abcdefghij"), np.random.SeedSequence(0))
        return any(saturation_warning(sample, Spec(tau_max=1), graph))

    series = weakly_all_linked(3002)
    assert not is_warned(series)
    assert is_warned(series * np.where(np.arange(3002) % 200 < 100, 1, 3)[:, None])
