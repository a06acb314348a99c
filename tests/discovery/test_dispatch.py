"""Methods and tests by name, tigramite's among them."""

import numpy as np
import pytest
from tigramite.data_processing import DataFrame
from tigramite.independence_tests.robust_parcorr import RobustParCorr
from tigramite.pcmci import PCMCI

import bagsim
from bagsim.data.windows import Windows
from bagsim.discovery.dispatch import check_method
from bagsim.discovery.engine import Method
from bagsim.edges import FORWARD
from bagsim.errors import BagsimWarning, InputError
from bagsim.graph import to_strings
from bagsim.study.loading import load_experiment
from bagsim.study.store import Store

SERIES = np.random.default_rng(0).standard_normal((82, 2))
SERIES[1:, 1] += 2 * SERIES[:-1, 0]
SHUFFLES = {"significance": "shuffle_test", "sig_samples": 10}


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Method("lpcmi"), "Did you mean 'lpcmci'.*pcmciplus, pc, lpcmci.*package.module:function"),
        (Method(test="knn"), "Choose from: parcorr, gpdc, gpdc_repeats, robust_parcorr"),
        (Method(engine="fast"), "Choose from: auto, native, tigramite"),
        (Method(test="cmiknn", engine="native"), "no test 'cmiknn'"),
        (Method(test_options={"knn": 5}), "takes no test_options"),
        (Method(test="cmiknn", test_options={"kn": 5}), "Did you mean 'knn'"),
        (Method(test="cmiknn", test_options={"seed": 5}), "cannot hold a seed"),
    ],
)
def test_a_wrong_name_or_option_is_explained(method, message):
    with pytest.raises(InputError, match=message):
        check_method(method)


@pytest.mark.parametrize("options", [{"significance": "exact"}, {"mask_type": "y"}])
def test_so_is_an_option_that_fails_only_in_a_run(options):
    with pytest.raises(InputError, match="robust_parcorr fails with test_options"):
        bagsim.discover(SERIES, tau_max=1, test="robust_parcorr", test_options=options)


def test_tigramites_spelling_gives_tigramites_graph(graphs, sample):
    windows = sample(2)
    search = PCMCI(DataFrame(windows.series), RobustParCorr())
    expected = search.run_pcmciplus(tau_max=1, pc_alpha=0.05)["graph"]
    assert (to_strings(graphs(Method(test="RobustParCorr"), windows)[0]) == expected).all()


@pytest.mark.parametrize(
    ("test", "options"),
    [
        ("parcorr_wls", {}),
        pytest.param("gsquared", {}, marks=pytest.mark.slow),
        ("robust_parcorr", SHUFFLES),
        pytest.param("cmiknn", {"knn": 8, "sig_samples": 10}, marks=pytest.mark.slow),
        pytest.param("cmisymb", {"sig_samples": 10}, marks=pytest.mark.slow),
    ],
)
def test_each_of_tigramites_tests_finds_a_strong_link(graphs, test, options):
    series = 1.0 * (SERIES > 0) if test in ("gsquared", "cmisymb") else SERIES
    (graph,) = graphs(Method(test=test, test_options=options), Windows.of(series, 1), [0.1])
    assert graph[0, 1, 1] == FORWARD


def test_shuffles_follow_the_seed_and_not_the_other_alphas(graphs):
    method = Method(test="robust_parcorr", test_options=SHUFFLES | {"sig_samples": 2})
    windows = Windows.of(np.random.default_rng(1).standard_normal((40, 2)), 1)
    alone = [graphs(method, windows, [0.7], seed=seed)[0] for seed in range(4)]
    together = [graphs(method, windows, [0.4, 0.7], seed=seed)[1] for seed in range(4)]
    np.testing.assert_array_equal(alone, together)
    assert len(np.unique(alone, axis=0)) > 1


def test_too_few_shuffles_for_alpha_get_one_warning():
    with pytest.warns(BagsimWarning, match="No link can be found at alpha = 0.01") as caught:
        bagsim.discover(
            SERIES, tau_max=0, test="robust_parcorr", test_options=SHUFFLES, replicas=2, workers=1
        )
    assert sum("No link" in str(warning.message) for warning in caught) == 1


def test_a_long_search_in_python_is_announced_before_it_starts(caplog):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bagsim.discover(SERIES, tau_max=1, test="parcorr_wls", replicas=10**6, progress=interrupt)
    assert "'parcorr_wls' runs in tigramite, as Python. This may take" in caplog.text


def test_a_test_for_categories_refuses_measurements():
    with pytest.raises(InputError, match="gsquared is for categories"):
        bagsim.discover(SERIES, tau_max=1, test="gsquared")


@pytest.mark.slow
def test_an_experiment_scores_every_method_and_test_against_the_stored_pag(tmp_path):
    tables = {
        "models": 2,
        "model": {"variables": 3, "observed": 0.6, "length": 82, "max_lag": 1},
        "discovery": {"tau_max": 1, "alpha": 0.01}
        | {"method": ["pcmciplus", "pc", "lpcmci"], "test": ["parcorr", "gpdc", "robust_parcorr"]},
        "bagging": {"replicas": 2},
    }
    summary = bagsim.run(tables, tmp_path / "store", workers=1)
    assert not summary["failed"].any()
    assert (summary["recall"].sel(links="auto") > 0).all()

    store, settings = Store.open(tmp_path / "store"), load_experiment(tables).settings
    assert sum(box.part == "truth" for box in store.boxes.values()) == 1
    stored = to_strings(np.concatenate([block.truth for block in store.blocks(settings[-1])]))
    for index, pag in enumerate(stored):
        np.testing.assert_array_equal(
            pag, settings[0].source.family.drawn(settings[0].source.seeds(index)).graph(1)
        )
    assert "o->" in stored
