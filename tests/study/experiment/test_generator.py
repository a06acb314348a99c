import importlib
import json
import re
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bagsim
from bagsim.errors import InputError
from bagsim.graph import to_strings
from bagsim.study.experiment import Experiment
from bagsim.study.loading import load_experiment
from bagsim.study.running.tasks import compute_tile
from bagsim.study.summary.stored import summary_of
from bagsim.study.tiling.tiles import Cut


def seed(*purpose):
    """The recipe of docs/store.md. The fingerprint is that of an empty JSON object."""
    sequence = np.random.SeedSequence(0, spawn_key=(0x44136FA355B3678A, *purpose))
    return int(sequence.generate_state(1)[0]) >> 1


def test_recall_equals_a_count_from_the_generator_and_discover(generated, new_store):
    store = new_store(generated("model.options.coupling=0.2,0.6", "model.options.variables=4"))
    summary = summary_of(store).sel(alpha=0.2, replicas=0, aggregation="majority", links="lagged")
    assert summary.coupling.values.tolist() == [0.2, 0.6]
    for coupling in (0.2, 0.6):
        hits = 0
        for m in range(6):
            series, truth = sys.modules["generators"].chain(
                seed(0, m), seed(1, m, 0), 80, 4, coupling
            )
            found = bagsim.discover(series, tau_max=2, alpha=0.2, replicas=0).graph.values
            lag = truth.shape[2] - 1
            hits += lag <= 2 and found[0, 1, lag] != ""  # a link at lag 3 is missed
        assert summary.recall.sel(coupling=coupling) == hits / 6
    assert 0 < hits < 6
    truth = to_strings(next(store.blocks(store.experiment.settings[0])).truth)
    assert (truth[:, 2, 1, 0] == "<--").all() and truth.shape[-1] == 4


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch, new_store):
    page = (Path(__file__).parents[3] / "docs" / "sources.md").read_text("utf-8")
    code, tables = (re.search(f"```{kind}\n(.*?)```", page, re.S)[1] for kind in ("python", "toml"))
    (tmp_path / "ring.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    store = new_store(load_experiment(tomllib.loads(tables)), Cut(20, 1, 1, 2, 25))
    summary = summary_of(store).sel(alpha=0.01, replicas=25, links="lagged").squeeze()
    weak, strong = summary.recall.values
    assert weak < 0.5 < 0.8 < strong and summary.precision.sel(coupling=0.5) > 0.85


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.generator=nowhere:chain", "generator 'nowhere:chain' cannot be imported"),
        ("model.options.couplng=1", "unexpected keyword argument 'couplng'"),
        ("model.variables=4", r"model.variables is a key of another .* \[model.options\]"),
        ("model.options.alpha=1,2", "model.options.alpha cannot be swept"),
        ("model.options.recall=1,2", "model.options.recall cannot be swept"),
        ("model.options.fault=transposed", r"a series of shape \(3, 80\)"),
        ("model.options.fault=flat", r"a graph of shape \(3, 3\)"),
        ("model.options.fault=one", r"a ndarray. It must return \(series, graph\)"),
        ("model.options.fault=edge", "an unknown edge '->'"),
        ("model.options.fault=past", "point into the past"),
        ("model.options.fault=loop", "must mirror each other"),
        ("model.options.fault=self", "to itself at lag 0"),
        ("model.options.fault=complex", "no array of real numbers"),
        ("model.options.fault=gap", "not finite"),
        ("model.options.fault=sample's graph", "another graph for another sample_seed"),
        ("model.options.fault=unseeded", "two different series for the same seeds"),
        ("model.options.fault=sizes", "3 variables for one model and 4 for another"),
        ("model.options.fault=raises", "Every model .* raised ArithmeticError: diverged"),
    ],
)
def test_a_generator_that_breaks_its_contract_is_named_on_loading(generated, override, message):
    with pytest.raises(InputError, match=message):
        generated(override)


@pytest.mark.parametrize(("seconds_a_model", "tried"), [(0, 64), (0.15, 7), (5, 3)])
def test_loading_tries_64_models_or_for_a_second_but_at_least_three(
    generated, monkeypatch, seconds_a_model, tried
):
    generators, seen = importlib.import_module("generators"), set()
    chain = generators.chain

    def counted(model_seed, sample_seed, length):
        seen.add(model_seed)
        return chain(model_seed, sample_seed, length)

    clock = SimpleNamespace(perf_counter=lambda: 100 + seconds_a_model * len(seen))
    monkeypatch.setattr(generators, "chain", counted)
    monkeypatch.setattr("bagsim.models.generator.time", clock)
    generated("models=100")
    assert len(seen) == tried


def test_a_generator_that_raises_on_some_seeds_fails_only_their_cells(
    generated, new_store, contents
):
    store = new_store(generated("model.options.fault=raises on odd"))
    found, whole = contents(store.path), contents(new_store(generated()).path)
    even = np.array([seed(0, m) % 2 == 0 for m in range(6)])
    assert 0 < even.sum() < 6
    assert (found["done"].all(axis=(1, 2, 3)) == even).all()
    np.testing.assert_array_equal(found["votes"][even], whole["votes"][even])
    summary = summary_of(store)
    assert (summary.models == even.sum()).all() and (summary.failed == 6 - even.sum()).all()
    assert "ArithmeticError: diverged (model_seed = " in store.failures()[0]


def test_a_model_whose_truth_failed_is_not_scored_against_an_empty_graph(
    generated, new_store, monkeypatch
):
    store = new_store(generated(), filled=False)
    for tile in store.pending():
        fault = "raises" if tile.name == "truth/0/0.0.0.0" else None
        monkeypatch.setattr("generators.FAULT", fault)
        compute_tile(store, tile)
    summary = summary_of(store)
    assert (summary.models == 4).all() and (summary.failed == 2).all()


def test_a_calibration_draws_fresh_samples_of_each_model(generated, new_store, contents):
    samples = "calibration={reference_samples=4, bagged_samples=2}"
    store = new_store(generated("kind=calibration", samples, "models=2"), Cut(2, 4, 1, 2, 4))
    base = contents(store.path)["base"]
    assert base.shape[:2] == (2, 4) and (base[:, 0] != base[:, 1]).any()
    assert (summary_of(store).models == 2).all()


def test_opening_a_store_does_not_import_its_generator(generated, new_store, monkeypatch):
    store = new_store(generated("models=2"))
    monkeypatch.delitem(sys.modules, "generators")
    summary = bagsim.open_results(store.path)
    assert Experiment.of(json.loads(summary.attrs["experiment"])) == store.experiment
    assert "generators" not in sys.modules
    assert summary.links.values.tolist() == ["all", "lagged", "auto", "contemporaneous"]


def test_a_series_of_python_numbers_is_taken_as_it_is(generated):
    plain, boxed = generated(), generated("model.options.fault=objects")
    np.testing.assert_array_equal(
        *(one.settings[0].sample(0).windows.table for one in (plain, boxed))
    )


def test_a_title_names_the_generator_and_its_options(generated):
    described = generated("model.options.coupling=0.3").settings[0].source.described()
    assert described == {"generator": "generators:chain", "length": 80, "coupling": 0.3}
