import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bagsim
from bagsim.analysis.analyse import analyse
from bagsim.analysis.dataset import to_dataset
from bagsim.analysis.result import result_of
from bagsim.study.store import Store


def afresh(setting, model, **options):
    """The steps of `discover`, with the seed that the experiment gives the model."""
    sample, spec = setting.sample(model), replace(setting.spec, **options)
    return to_dataset(result_of(sample, spec, analyse(sample, spec)))


@pytest.mark.parametrize("labels", [{}, {"alpha": 0.3, "replicas": 2, "aggregation": "shd"}])
def test_a_replay_equals_a_fresh_analysis(two_methods, labels):
    setting = Store.open(two_methods).experiment.settings[1]
    replayed = bagsim.replay(two_methods, 7, method="pc", **labels)
    expected = afresh(setting, 7, **labels)
    xr.testing.assert_equal(replayed[list(expected)], expected)
    assert expected.attrs.items() <= replayed.attrs.items()
    model = setting.source.family.drawn(setting.source.seeds(7))
    np.testing.assert_array_equal(replayed.truth, model.graph(1))
    assert replayed.truth.links_beyond_tau_max == (model.links["lag"] > 1).sum()


@pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")
def test_discover_finds_the_same_base_graph_in_its_series(two_methods):
    replayed = bagsim.replay(two_methods, 2, base_method="pcmciplus", alpha=0.3, replicas=0)
    direct = bagsim.discover(replayed.series.values, tau_max=1, alpha=0.3, replicas=0)
    xr.testing.assert_equal(replayed.drop_dims(["time", "variable"]).drop_vars("truth"), direct)
    assert bagsim.links(replayed).equals(bagsim.links(direct))


@pytest.mark.slow
@pytest.mark.parametrize("replicas", [0, 20])
def test_what_twins_add_is_replayed_too(small, new_store, replicas):
    twins = ["discovery.alpha=auto", "discovery.probability=true", "bagging.replicas=10,20"]
    store = new_store(small("models=1", *twins))
    replayed = bagsim.replay(store.path, 0, replicas=replicas)
    expected = afresh(store.experiment.settings[0], 0, replicas=replicas, probability=replicas > 0)
    not_stored = {"probability_se", "pair_probability"} if replicas else set()
    assert set(expected) - set(replayed) == not_stored
    expected = expected.drop_vars(not_stored)
    xr.testing.assert_allclose(replayed[list(expected)], expected)
    assert replayed.attrs["alpha"] == expected.attrs["alpha"]


@pytest.mark.slow
@pytest.mark.parametrize("filling", ["discovery.method=bayes", "discovery.gaps=fill"])
def test_gaps_are_filled_as_in_a_fresh_analysis(small, new_store, filling):
    options = [filling, "discovery.alpha=0.01", "bagging.replicas=25,50"]
    store = new_store(small("models=1", "distortions.missing=0.1", *options))
    replayed = bagsim.replay(store.path, 0, replicas=25)
    expected = afresh(store.experiment.settings[0], 0, alpha=0.01, replicas=25)
    xr.testing.assert_allclose(replayed[list(expected)], expected)


def test_an_archive_is_scored_but_its_generator_is_not_run(generated, new_store, tmp_path):
    store, packed = new_store(generated()).path, tmp_path / "study.zip"
    bagsim.archive(store, packed)
    assert bagsim.scores(packed).equals(bagsim.scores(store))
    with pytest.raises(bagsim.InputError, match="unzip"):
        bagsim.replay(packed, 0)
    shutil.unpack_archive(packed, tmp_path / "unzipped")
    assert bagsim.replay(tmp_path / "unzipped", 0).equals(bagsim.replay(store, 0))


@pytest.mark.parametrize(
    ("model", "labels", "named"),
    [(0, {}, "method"), (8, {"method": "pc"}, "model = 8"), (-1, {"method": "pc"}, "model = -1")],
)
def test_one_model_of_one_setting_must_be_named(two_methods, model, labels, named):
    with pytest.raises(bagsim.InputError, match=named):
        bagsim.replay(two_methods, model, **labels)


def test_a_changed_generator_and_a_model_not_yet_run_are_refused(generated, new_store, monkeypatch):
    with pytest.raises(bagsim.InputError, match="not been run"):
        bagsim.replay(new_store(generated(), filled=False).path, 0)
    store = new_store(generated("models=1"))
    monkeypatch.setattr(sys.modules["generators"], "FAULT", "another link")
    with pytest.raises(bagsim.BagsimError, match="changed"):
        bagsim.replay(store.path, 0)
