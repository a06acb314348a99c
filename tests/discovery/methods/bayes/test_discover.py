"""The method `bayes`, as `discover` and experiments offer it."""

import numpy as np
import pytest

import bagsim
from bagsim.analysis.analyse import analyse
from bagsim.analysis.checks import disagreeing_chains
from bagsim.analysis.replicas import Sample
from bagsim.analysis.spec import Spec
from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.methods.bayes.posterior import Posterior
from bagsim.errors import InputError
from bagsim.models import Model

pytestmark = pytest.mark.filterwarnings("ignore::bagsim.BagsimWarning")


def discover(data, **options):
    return bagsim.discover(data, **{"tau_max": 1, "method": "bayes", "replicas": 50} | options)


def simulate(links, length, seen=None, own=0.7):
    variables = 1 + max(max(link[:2]) for link in links)
    links = [*links, *[(i, i, 1, own) for i in range(variables)] * (own > 0)]
    model = Model(links, [1.0] * variables, [False] * variables, list(range(seen or variables)))
    return model.simulate(length, seed=1)


def cross_links(result):
    return [(i, j, lag) for i, j, lag in np.argwhere(result.adjacency.values > 0.5) if i != j]


CHAIN = [(0, 1, 1, 0.6), (1, 2, 1, 0.6)]


def test_it_measures_noise_and_makes_no_link_of_it():
    series = simulate(CHAIN, 600)
    series[:, 1] += np.random.default_rng(0).normal(0, 1.5, len(series))
    result = discover(series, tau_max=2)
    assert cross_links(result) == [(0, 1, 1), (1, 2, 1)]
    np.testing.assert_allclose(result.measurement_noise, [0, 1.5 / series[:, 1].std(), 0], atol=0.1)
    assert "noise" in result.attrs["notes"]
    assert "tau_max" not in result.attrs["warnings"]
    without = discover(series, tau_max=2, method_options={"noise": False, "drivers": 0})
    assert (0, 2, 2) in cross_links(without)
    assert not {"measurement_noise", "hidden_driver"} & set(without)


def test_series_without_any_dependence_get_no_link_and_no_note():
    result = discover(np.random.default_rng(0).standard_normal((200, 6)), tau_max=2)
    assert (result.graph == "").all()
    assert not result.attrs["notes"]


def test_it_says_which_variables_a_driver_reaches_and_links_none_of_them():
    series = simulate([(5, j, j % 2, 0.9) for j in range(4)], 300, seen=5)
    result = discover(series, tau_max=2)
    assert cross_links(result) == []
    assert (result.hidden_driver > 0.5).values.tolist() == [True] * 4 + [False]
    assert cross_links(discover(series, tau_max=2, method_options={"drivers": 0}))


@pytest.mark.parametrize("first", [0, 1])
def test_a_lone_lag_0_edge_has_a_direction_only_under_heavy_tails(first):
    rng, order = np.random.default_rng(0), [first, 1 - first]
    mixing, plain = np.array([[1, 0.8], [0, 1]]), {"drivers": 0, "noise": False}
    heavy = discover((rng.standard_t(3, (400, 2)) @ mixing)[:, order], method_options=plain)
    assert heavy.graph[first, 1 - first, 0] == "-->"
    np.testing.assert_allclose(heavy.heavy_tails, 1 / 3, atol=0.13)
    gaussian = discover((rng.standard_normal((400, 2)) @ mixing)[:, order], method_options=plain)
    assert gaussian.graph[0, 1, 0] == "o-o"
    assert gaussian.heavy_tails.max() < 0.05


def test_splines_find_a_link_without_a_straight_part_and_its_direction():
    series = np.random.default_rng(0).standard_normal((150, 2))
    series[:, 0] += 3 * np.cos(2 * series[:, 1])
    assert discover(series, test="spline", replicas=25).graph[1, 0, 0] == "-->"
    with pytest.raises(InputError, match=r"noise.*'spline'"):
        discover(series, test="spline", method_options={"noise": True})


def test_it_takes_gaps_that_leave_no_window_whole():
    series = simulate(CHAIN, 300)
    whole = discover(series)
    series[np.arange(300), np.arange(300) % 3] = np.nan
    result = discover(series)
    assert result.attrs["windows"] == 298
    assert cross_links(result) == [(0, 1, 1), (1, 2, 1)]
    assert abs(result.strength - whole.strength)[0, 1, 1] < 0.12
    series[5:, 2] = np.nan
    with pytest.raises(InputError, match="'X2' has only 2 values"):
        discover(series)


def test_no_link_passes_from_one_recording_to_the_next():
    """Each recording starts where the last one's other variable ended, and all else is noise."""
    recordings = np.random.default_rng(0).standard_normal((150, 3, 2))
    recordings[1:, 0, 1] = 3 * recordings[:-1, -1, 0]
    assert cross_links(discover(list(recordings))) == []


def test_draws_hold_coefficients_and_gap_values_in_the_units_of_the_data():
    true = simulate([(0, 1, 0, 0.8), (1, 2, 1, -0.5)], 400) * [1, 100, 1] + [0, 0, 50]
    series = np.where(np.random.default_rng(0).random(true.shape) < 0.1, np.nan, true)
    parts = {"drivers": 0, "noise": False, "tails": False}
    posterior = Posterior(Windows.of(series, 1), Method(), np.zeros(1, bool), **parts)
    draws = [posterior.draw(seed) for seed in range(50)]
    slopes = np.mean([draw.coefficients for draw in draws], axis=0)
    expected = [80, -0.005, 0.7]
    np.testing.assert_allclose(slopes[[0, 1, 2], [1, 2, 2], [0, 1, 1]], expected, rtol=0.15)
    filled, gaps = np.array([posterior.series(draw)[1:] for draw in draws]), np.isnan(series[1:])
    errors = (true[1:] - filled.mean(axis=0))[gaps] / filled.std(axis=0)[gaps]
    assert errors.std() == pytest.approx(1, abs=0.2)


def test_a_draw_is_the_same_however_the_replicas_are_cut():
    series = simulate([(0, 1, 1, 0.15)], 80)
    sample = Sample(Windows.of(series, 1), ("a", "b"), np.random.SeedSequence(3))
    spec = Spec(tau_max=1, method="bayes", replicas=60)
    whole = analyse(sample, spec, base=False).totals
    first, second, third = (
        analyse(sample, spec, replicas=cut, base=False).totals
        for cut in (range(31, 60), range(7), range(7, 31))
    )
    for name, total in (first + second + third).tallies.items():
        np.testing.assert_array_equal(total, whole.tallies[name], err_msg=name)
    chains = [analyse(sample, spec, replicas=range(r, r + 25)).totals.votes for r in (0, 25)]
    assert (chains[0] != chains[1]).any()
    np.testing.assert_array_equal(whole.tallies["chain_frequency"], 4 * np.maximum(*chains))


def test_without_replicas_the_graph_is_the_first_chains_vote():
    series = simulate(CHAIN, 100)
    alone = discover(series, replicas=0)
    np.testing.assert_array_equal(alone.graph, discover(series, replicas=25).graph)
    assert alone.graph[0, 1, 1] == "-->"


@pytest.mark.parametrize("option", [{"alpha": 0.2}, {"alpha": "auto"}, {"resampling": "blocks"}])
def test_an_option_without_effect_is_named_and_changes_nothing(option):
    series = simulate(CHAIN, 60)
    result = discover(series, replicas=5, probability=True, **option)
    assert next(iter(option)) in result.attrs["warnings"]
    np.testing.assert_array_equal(result.probability, discover(series, replicas=5).adjacency)


def test_chains_that_are_sure_of_different_edges_are_warned_of():
    shares = np.zeros((2, 2, 2, 5))
    shares[..., 0], shares[1, 0, 1, 1] = 1, 0.6
    assert not list(disagreeing_chains(shares, "ab"))
    shares[1, 0, 1, 1] = 1
    (warning,) = disagreeing_chains(shares, "ab")
    assert "'b' - 'a' at lag 1" in warning


def test_the_page_shows_what_was_found_of_each_variable(tmp_path):
    result = discover(simulate(CHAIN, 60), replicas=5)
    result["measurement_noise"][1], result["heavy_tails"][2] = 0.37, 1 / 3.3
    page = bagsim.write_report(result, tmp_path / "page").read_text()
    assert all(text in page for text in ("37%", "3.3", "draws from the posterior"))


def test_an_experiment_keeps_the_windows_with_gaps(small):
    experiment = small("discovery.method=bayes", "distortions.missing=0.3", "model.length=80")
    setting = experiment.settings[0]
    assert len(setting.sample(0).windows) == 80 - 2 * setting.spec.tau_max
