"""Plug-ins that take a series or give scores."""

import sys
from pathlib import Path

import numpy as np
import pytest

import bagsim
from bagsim import BagsimWarning, InputError, base_method
from bagsim.discovery.methods.scores import checked_scores, top_share
from bagsim.graph import to_strings
from bagsim.study.experiment import Experiment
from bagsim.study.store import Store

SERIES = np.random.default_rng(0).standard_normal((104, 3))
MINE = """
import bagsim, numpy as np

@bagsim.base_method(takes="series", gives="scores")
def lagged(series, tau_max, power: float = 1.0):
    n, now = series.shape[1], series[tau_max:].T
    each = (np.corrcoef(series[tau_max - k : len(series) - k].T, now) for k in range(tau_max + 1))
    return np.stack([abs(r[:n, n:]) ** power for r in each], axis=2)

@bagsim.base_method(takes="series", gives="scores")
def lagless(series):
    return lagged(series, 1)[..., 1]

def rows_as_time(windows, alpha):
    graph, now = np.full((3, 3, 2), "", "U3"), windows[:, 0]
    graph[abs(np.corrcoef(now[:-1].T, now[1:].T)[:3, 3:]) > 0.3, 1] = "-->"
    return graph
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("BAGSIM_ISOLATE", "0")  # for speed; tests/test_isolation.py has processes
    yield __import__("mine")
    sys.modules.pop("mine", None)


def experiment(method, **tables):
    discovery = {"method": method, "tau_max": 1, "alpha": [0.2, 0.5]}
    model = {"variables": 3, "length": 80, "max_lag": 1}
    return {
        "models": 3,
        "model": model,
        "discovery": discovery,
        "bagging": {"replicas": 4},
    } | tables


def links(scores, alpha, lags=2):
    checked, lagless = checked_scores(scores, (len(scores), len(scores), lags))
    graph = to_strings(top_share(checked, alpha, lagless))
    return {tuple(at): graph[*at] for at in np.argwhere(graph != "").tolist()}


def test_the_graph_holds_the_top_share_and_a_lag_0_pair_counts_once():
    scores = np.zeros((2, 2, 2))  # five possible links
    scores[0, 0, 0] = 99  # no link
    scores[1, 0, 0], scores[0, 1, 0], scores[0, 1, 1], scores[1, 1, 1] = 5, 4, 3, 2
    pair = {(1, 0, 0): "-->", (0, 1, 0): "<--"}
    assert links(scores, 0.05) == {}
    assert links(scores, 0.2) == pair
    assert links(scores, 0.35) == pair | {(0, 1, 1): "-->"}
    assert links(scores, 0.8) == links(scores, 0.6)  # the two zeros tie across the cut
    scores[0, 1, 0] = 5
    assert links(scores, 0.2) == {(1, 0, 0): "o-o", (0, 1, 0): "o-o"}


def test_without_lags_links_stand_at_lag_1_and_nan_is_never_one():
    scores = np.array([[9, -1, np.nan], [-2, 9, np.nan], [np.inf, np.nan, 9]])
    assert links(scores, 1 / 3) == {(2, 0, 1): "-->", (0, 1, 1): "-->"}
    assert links(scores, 0.99).keys() == {(2, 0, 1), (0, 1, 1), (1, 0, 1)}


def test_each_replica_is_one_stretch_and_runs_once_for_all_alphas():
    seen = []

    @base_method(takes="series", gives="scores")
    def spy(series, seed, tau_max, scale=1):
        seen.append((series.copy(), np.random.default_rng(seed).random((3, 3, tau_max + 1))))
        series[:] = 0
        return scale * seen[-1][1]

    options = {"method_options": {"scale": 2}, "replicas": 12, "workers": 1}
    result = bagsim.discover(SERIES, tau_max=2, alpha=[0.2, 0.5], method=spy, **options)
    (whole, *stretches), (score, *scores) = zip(*seen, strict=True)
    np.testing.assert_array_equal(whole, SERIES)
    starts = [SERIES[:, 0].tolist().index(one[0, 0]) for one in stretches]
    np.testing.assert_array_equal(stretches, [SERIES[at : at + 84] for at in starts])
    assert len(starts) == 12 and len(set(starts)) > 6
    for name, expected in (("score", score), ("mean_score", np.mean(scores, axis=0))):
        np.testing.assert_allclose(result[name][1, ..., 1:], 2 * expected[..., 1:], rtol=1e-6)
    assert result.attrs["resampling"] == "stretch"


def test_a_result_without_lags_says_so_and_is_reported(mine, tmp_path):
    result = bagsim.discover(SERIES, tau_max=2, alpha=0.2, method=mine.lagless, replicas=0)
    expected = mine.lagless(SERIES)
    np.fill_diagonal(expected, np.nan)
    np.testing.assert_array_equal(result.score, expected)
    assert "any lag" in result.attrs["notes"]
    (link,) = bagsim.links(result).itertuples()
    assert result.score.sel(cause=link.cause, effect=link.effect) == np.nanmax(expected)
    with pytest.raises(InputError, match="gives no lags"):
        bagsim.discover(SERIES, tau_max=1, alpha="auto", method=mine.lagless)


@pytest.mark.parametrize(
    ("data", "options", "named"),
    [
        ([SERIES, SERIES[::-1] ** 3], {}, "2 pieces"),
        (SERIES, {"mask": np.arange(104) != 50}, "2 pieces"),
        (SERIES, {"method_options": {"powr": 2}}, "'powr'. Did you mean 'power'"),
        (SERIES, {"method_options": {"power": "2"}}, "method_options.power = '2'"),
        (SERIES, {"method_options": {"tau_max": 2}}, "cannot hold tau_max"),
    ],
)
def test_what_it_cannot_take_is_refused(mine, data, options, named):
    with pytest.raises(InputError, match=named):
        bagsim.discover(data, tau_max=1, method=mine.lagged, **options)


@pytest.mark.parametrize(
    "answer", [None, np.ones((3, 3, 1)), np.full((3, 3), "-->"), np.ones((3, 3)) * 1j]
)
def test_an_answer_that_is_no_scores_is_refused(answer):
    with pytest.raises(InputError, match="'<lambda>' returned"):
        bagsim.discover(SERIES, tau_max=1, method=base_method(lambda w: answer, gives="scores"))


def test_what_has_no_effect_is_warned_of(mine):
    with pytest.warns(BagsimWarning, match="--resampling.*one stretch"):
        bagsim.discover(SERIES, tau_max=1, alpha=0.3, method=mine.lagged, resampling="blocks")
    with pytest.warns(BagsimWarning, match="α = 0.01 the base graph is empty.* 12 possible"):
        bagsim.discover(SERIES, tau_max=1, method=mine.lagged, replicas=0)
    empty = base_method(lambda windows: np.full((3, 3, 2), ""))
    with pytest.warns(BagsimWarning, match="no parameter alpha"):
        bagsim.discover(SERIES, tau_max=1, alpha=[0.1, 0.2], method=empty, replicas=0)


def test_a_plain_function_is_not_passed_tau_max():
    def mine(windows, level, tau_max="its own"):
        assert (level, tau_max) == (0.01, "its own")
        return np.full((3, 3, 2), "")

    assert bagsim.discover(SERIES, tau_max=1, method=mine, replicas=2).attrs["method"] == "mine"


def test_taking_the_windows_for_a_series_is_warned_of(mine):
    series = bagsim.random_model(variables=3, max_lag=1, seed=0).simulate(100)
    with pytest.warns(BagsimWarning, match="shuffled"):
        bagsim.discover(series, tau_max=1, method=mine.rows_as_time, replicas=2)
    with pytest.warns(BagsimWarning, match="shuffled"):
        bagsim.plan(experiment("mine:rows_as_time"))


def test_a_store_keeps_the_scores_and_opens_without_the_plug_in(mine, new_store, tmp_path):
    store = new_store(Experiment.surveyed(experiment(["mine:lagged", "mine:lagless"])))
    setting = store.experiment.settings[0]
    sample = setting.sample(2)
    whole, replicas = mine.lagged(sample.windows.series, 1), setting.analyse(sample, [0], range(4))
    Path(sys.modules.pop("mine").__file__).unlink()

    store = Store.open(store.path)
    further = list(store.blocks(store.experiment.settings[0]))[-1].further
    np.testing.assert_array_equal(further["base_score"][-1, 0, 1, ..., 1], whole[..., 1])
    np.testing.assert_array_equal(
        further["score_sum"][-1, 0, 0, 1], replicas.totals.tallies["score_sum"][0]
    )
    recall = bagsim.open_results(store.path).recall.sel(alpha=0.5)
    assert (recall.sel(links="pairs") > 0).all()
    assert recall.sel(base_method="mine:lagless", links="all").isnull().all()
    assert recall.sel(base_method="mine:lagged", links="all").notnull().all()


def test_an_experiment_with_gaps_refuses_a_method_that_takes_a_series(mine):
    with pytest.raises(InputError, match=r"unbroken series.*distortions\.missing"):
        Experiment.surveyed(experiment("mine:lagged", distortions={"missing": 0.01}))
