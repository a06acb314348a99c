import tomllib
import warnings

import numpy as np
import pytest

import bagsim
from bagsim.edges import FORWARD
from bagsim.errors import InputError
from bagsim.graph import to_strings
from bagsim.models import FAMILIES
from bagsim.models.family import Family, Size
from bagsim.study.experiment import Experiment, unused_key_warnings
from bagsim.study.loading import load_experiment
from bagsim.study.shipped import shipped
from bagsim.study.summary.stored import summary_of
from bagsim.study.tiling.plan import check_runnable

CASES = (
    "cases.pc.discovery.method=pc",
    "cases.plain={}",
    "cases.thin={distortions.stride=2}",
    "cases.holes={distortions.missing=0.03}",
)


@pytest.fixture(scope="module")
def store(small, new_store):
    return new_store(small(*CASES))


def test_a_case_changes_its_own_keys_and_no_other_case(store, contents, expected):
    assert store.experiment.sweeps == {"case": ("pc", "plain", "thin", "holes")}
    assert [s.method.name for s in store.experiment.settings] == ["pc", *["pcmciplus"] * 3]
    assert [name for name in store.boxes if "truth" in name] == ["truth/0"]
    plain = contents(store.path, 1)
    np.testing.assert_equal({name: plain[name] for name in expected}, expected)


def test_where_lags_lose_their_meaning_only_pairs_are_scored(store):
    recall = summary_of(store).recall.sel(alpha=0.3, replicas=5, aggregation="majority")
    assert recall.links.values.tolist()[4:] == ["pairs", "directed"]
    assert recall.sel(case="thin").notnull().values.tolist() == [False] * 4 + [True] * 2
    assert recall.sel(case="plain").notnull().all()


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_missing_values_cost_the_windows_that_they_cost_in_discover(store):
    setting = store.experiment.settings[3]
    block, sample = next(store.blocks(setting)), setting.sample(1).windows
    assert 10 < len(sample) < 58
    found = bagsim.discover(sample.series, tau_max=1, alpha=0.3, replicas=0).graph.values
    np.testing.assert_array_equal(to_strings(block.base[1, 0, 1]), found)


def test_a_sample_with_too_few_windows_fails_its_cells(small, new_store):
    store = new_store(small("distortions.missing=0.5"))
    assert (summary_of(store).failed == 3).all()
    assert "windows without a missing value" in store.failures()[0]


def test_cases_cross_with_sweeps_and_survive_being_written_out(small, generated):
    experiment = small(*CASES, "model.length=60,80", "distortions.trend=0,1")
    assert list(experiment.sweeps) == ["case", "length", "trend"]
    options = generated("model.options.variables=3,4", "cases.a.model.options.coupling=0.1")
    assert options.settings[1].source.family.options == {"variables": 4, "coupling": 0.1}
    assert [setting.graph_shape[0] for setting in options.settings] == [3, 4]
    for one in (experiment, options, small("distortions.trend=0,1"), small()):
        assert Experiment.of(one.tables()) == one
        assert load_experiment(tomllib.loads(one.as_toml())) == one


def test_only_a_store_that_needs_it_has_format_2(small, new_store, store):
    plain = new_store(small("distortions.trend=0"), filled=False)
    assert plain.attributes["experiment"].keys() == {
        *("kind", "seed", "models", "model", "discovery", "bagging")
    }
    assert (plain.attributes["bagsim_format"], store.attributes["bagsim_format"]) == (1, 2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["cases={}"], "is empty"),
        (["distortions.gaps=0,0.1", "discovery.gaps=drop,fill"], "cannot both be swept"),
        (["cases.a.bagging.replicas=1"], "sets bagging.replicas, which all cases share"),
        (["cases.a.seed=1"], "sets seed, which all cases share"),
        (["cases.a.method=pc"], r"It belongs in \[discovery\]"),
        (["cases.a.model.length=70,80"], "to a list"),
        (["cases.a.model.length=70", "model.length=60,80"], "swept too"),
        (["cases.a.model.lenght=70"], "In the case 'a': Unknown key 'model.lenght'"),
        (["model.missing=0.1"], r"It belongs in \[distortions\]"),
        (["model.options.a=1"], "give model.generator"),
        (["kind=calibration", "distortions.stride=2"], "cannot have distortions.stride"),
    ],
)
def test_a_bad_case_or_distortion_is_named(small, overrides, message):
    with pytest.raises(InputError, match=message):
        small(*overrides)


@pytest.mark.parametrize(
    ("overrides", "wanted"),
    [
        ("bagging.block_length=5", "bagging.block_length has no effect: it needs resampling"),
        ("bagging.subsample=0.5,0.7", "bagging.subsample has no effect"),
        ("model.observed=0.9", "model.observed has no effect"),
        ("model.variables=2 model.contemporaneous=0.01,0.99", "model.contemporaneous has no"),
        ("discovery.method=a:b discovery.test=gpdc", "discovery.test has no effect"),
        ("discovery.method=a:b discovery.max_tests=9", "discovery.max_tests has no effect"),
        ("bagging.replicas=0 bagging.aggregation=shd", "bagging.aggregation has no effect"),
        ("distortions.period=7", "distortions.period has no effect"),
        ("distortions.gap_length=7", "distortions.gap_length has no effect"),
        ("model.observed=0.5,0.6", "(observed = 0.5) and (observed = 0.6) repeat each other"),
        ("bagging.resampling=bootstrap,blocks bagging.block_length=2,5", "block_length changes no"),
        ("discovery.method=pc,a:b discovery.test=parcorr,gpdc", "test changes nothing"),
        ("bagging.resampling=bootstrap,blocks bagging.block_length=5", None),
        ("discovery.method=pc,a:b discovery.test=gpdc", None),
        ("model.variables=3,20 model.observed=0.9", None),
        ("model.observed=0.6,1 distortions.season=0,1 distortions.period=7", None),
    ],
)
def test_a_key_is_unused_if_no_setting_uses_it_or_it_repeats_a_setting(small, overrides, wanted):
    found = list(unused_key_warnings(small(*overrides.split())))
    assert [wanted in text for text in found] == [True] if wanted else not found


def test_a_run_warns_of_unused_keys_and_no_shipped_experiment_has_one(generated):
    with pytest.warns(bagsim.BagsimWarning, match="heavy_tails has no effect: a generator draws"):
        check_runnable(generated("distortions.heavy_tails=0.2"))
    with warnings.catch_warnings(action="error"):
        check_runnable(generated("distortions={heavy_tails=0.2, measurement_noise=0.5}"))
    assert not [text for name in shipped() for text in unused_key_warnings(load_experiment(name))]


def test_a_new_family_of_models_is_one_record(small, new_store, monkeypatch):
    class Echoes(Family):
        key = "delay"
        delay: int

        def identity(self):
            return {}

        def size(self):
            return Size(2, self.delay)

        def sample(self, seeds, sample, steps, tails):
            series = np.random.default_rng(seeds.of_sample(sample)).standard_normal((steps, 2))
            series[self.delay :, 1] += 2 * series[: -self.delay, 0]
            return series

        def truth(self, seeds, steps, tau_max):
            graph = np.zeros((2, 2, self.delay + 1), np.uint8)
            graph[0, 1, self.delay] = FORWARD
            return {"graph": graph}

    for module in ("models", "study.experiment.tables"):
        monkeypatch.setattr(f"bagsim.{module}.FAMILIES", [Echoes, *FAMILIES])
    recall = summary_of(new_store(small("model={delay=[1, 2], length=50}"))).recall
    assert recall.sel(links="lagged", alpha=0.01, replicas=5).squeeze().values.tolist() == [1, 0]
