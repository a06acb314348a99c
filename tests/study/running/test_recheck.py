"""A store is never finished by code that gives other results than those it holds."""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import bagsim
from bagsim.discovery.independence import TESTS
from bagsim.errors import BagsimWarning, InputError
from bagsim.study.running import compute
from bagsim.study.running.prepare import prepare_store
from bagsim.study.store import Store
from bagsim.study.store.provenance import current_revisions
from bagsim.study.tiling.tiles import Cut

PLUG_IN = ("discovery.method=mine:method", "models=30")


@pytest.fixture
def mine(monkeypatch):
    """The user's module. Its attributes stand for edits to its code."""
    module = SimpleNamespace(bar=2.0, only_repeats=False)

    def method(windows, alpha):
        now, before = windows[:, 0], windows[:, 1]
        r = np.corrcoef(before.T, now.T)[:3, 3:]
        is_plain = len(np.unique(now[:, 0])) == len(now)
        bar = 2.0 if module.only_repeats and is_plain else module.bar or np.random.random() * 9
        graph = np.full((3, 3, 2), "", "U3")
        graph[abs(r) * len(now) ** 0.5 > bar, 1] = "-->"
        return graph

    def test(x, y, conditions):
        r = np.corrcoef(x, y)[0, 1]
        return r, float(np.exp(-module.bar * r * r * len(x) / 4))

    module.method, module.test = method, test
    monkeypatch.setitem(sys.modules, "mine", module)
    monkeypatch.setenv("BAGSIM_ISOLATE", "0")  # only this process has the module
    return module


@pytest.mark.parametrize(
    ("overrides", "only_repeats", "what"),
    [
        (PLUG_IN, False, "differs in"),
        (PLUG_IN, True, "differs in the votes"),
        (("discovery.test=mine:test", "models=30"), False, "differs in"),
    ],
)
def test_a_slightly_changed_plugin_is_refused(
    small, new_store, snapshot, mine, overrides, only_repeats, what
):
    path = new_store(small(*overrides), Cut(30, 1, 2, 2, 5)).path
    before = snapshot(path)
    mine.bar, mine.only_repeats = 2.1, only_repeats
    with pytest.raises(InputError, match=f"other code than this. Model .* {what}.* the link from"):
        prepare_store(small(*overrides, "models=31"), path)
    assert snapshot(path).items() >= before.items() and Store.open(path).experiment.models == 30


def test_a_complete_store_of_other_code_gets_a_warning(small, new_store, mine):
    path = new_store(small(*PLUG_IN), Cut(30, 1, 2, 2, 5)).path
    mine.bar = 3
    with pytest.warns(BagsimWarning, match="other code .* its results are that code's"):
        prepare_store(small(*PLUG_IN), path)


def test_a_changed_search_is_refused_on_a_resume(small, new_store, monkeypatch):
    from bagsim.discovery.methods import METHODS

    store = new_store(small("models=8"))
    store.receipts.remove("bagged/0/3.0.1.0")
    other = replace(METHODS["pcmciplus"], engines=METHODS["pc"].engines)
    monkeypatch.setitem(METHODS, "pcmciplus", other)
    with pytest.raises(InputError, match="The method 'pcmciplus', its test or the series"):
        prepare_store(small("models=8"), store.path)


def test_other_random_streams_are_refused(small, new_store, monkeypatch):
    experiment = small("seed=77")
    path = new_store(experiment).path
    monkeypatch.setattr(np.random, "default_rng", lambda s: np.random.Generator(np.random.SFC64(s)))
    experiment.settings[0].source.load_afresh(9, 1)  # forget the models that were drawn
    with pytest.raises(InputError, match=r"another model than the stored one.* NumPy's random"):
        prepare_store(small("seed=77", "models=4"), path)


@pytest.mark.parametrize(
    ("fault", "message"), [("another link", "differs in its graph"), ("other sign", "the series")]
)
def test_a_changed_generator_is_refused(generated, new_store, monkeypatch, fault, message):
    path = new_store(generated()).path
    monkeypatch.setattr("generators.FAULT", fault)
    with pytest.raises(InputError, match=message):
        prepare_store(generated("models=7"), path)


def test_the_work_in_a_draft_is_checked_too(small, new_store, mine, monkeypatch):
    store = new_store(small(*PLUG_IN), Cut(30, 1, 2, 2, 5), filled=False)
    monkeypatch.setattr(compute, "DRAFT_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "write", lambda *arguments: None)  # killed just before the end
        compute.compute_tile(store, store.pending()[1])
    mine.bar = 3
    with pytest.raises(InputError, match="differs in the base graph"):
        prepare_store(small(*PLUG_IN), store.path)


def test_a_plugin_that_is_not_seeded_resumes_with_a_warning(small, new_store, mine):
    mine.bar = None
    path = new_store(small(PLUG_IN[0])).path
    with pytest.warns(BagsimWarning, match="gives other graphs each time it runs"):
        assert prepare_store(small(PLUG_IN[0], "models=4"), path).experiment.models == 4


@pytest.mark.filterwarnings("error")
def test_unchanged_results_resume_after_an_upgrade_and_both_versions_are_named(
    small, new_store, monkeypatch
):
    store = new_store(small())
    first = store.versions
    monkeypatch.setattr("bagsim.study.store.provenance.__version__", "9.9")
    assert prepare_store(small(), store.path).versions == first  # it wrote nothing
    for models in (4, 5):
        prepare_store(small(f"models={models}"), store.path)
    assert Store.open(store.path).versions == first | {"bagsim": f"{first['bagsim']} and 9.9"}


@pytest.mark.slow
@pytest.mark.parametrize("test", ["gpdc", "gpdc_repeats"])
def test_a_gpdc_store_of_the_first_release_opens_and_is_not_added_to(
    small, new_store, monkeypatch, test
):
    with monkeypatch.context() as patch:  # the same votes, so no spot check can tell
        patch.setitem(TESTS, test, replace(TESTS[test], revision=0))
        old = new_store(small(f"discovery.test={test}", "models=1"))
    with pytest.raises(InputError, match=f"'{test}' has revision 0 there"):
        prepare_store(small(f"discovery.test={test}", "models=2"), old.path)
    assert bagsim.open_results(old.path)["recall"].notnull().any()


def test_another_revision_of_a_test_is_refused_unless_nothing_is_done(
    small, new_store, monkeypatch
):
    begun, empty = new_store(small()), new_store(small(), filled=False)
    assert "revisions" not in begun.attributes
    monkeypatch.setitem(TESTS, "parcorr", replace(TESTS["parcorr"], revision=1))
    with pytest.raises(InputError, match="'parcorr' has revision 0 there and 1 here"):
        prepare_store(small("models=4"), begun.path)
    attributes = prepare_store(small(), empty.path).attributes
    assert (attributes["revisions"], attributes["bagsim_format"]) == ({"parcorr": 1}, 2)
    assert not current_revisions(small("discovery.engine=tigramite"))
