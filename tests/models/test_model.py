from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from bagsim import BagsimWarning, InputError, Model, random_model
from bagsim.models.dynamics import LINK, run_forward, spectral_radius
from bagsim.models.model import simulate_all, true_graph


def model_of(links, noise, weibull=False):
    """From (cause, effect, lag, coefficient, nonlinear), in the causal order of the effects."""
    size = len(noise)
    return Model(np.array(links, LINK), np.array(noise), np.full(size, weibull), np.arange(size))


def matrices(links, variables):
    """The coefficients with dims (lag, effect, cause)."""
    weights = np.zeros((links["lag"].max() + 1, variables, variables))
    for cause, effect, lag, coefficient, _ in links:
        weights[lag, effect, cause] += coefficient
    return weights


class TestDynamics:
    def test_three_steps_worked_by_hand(self):
        links = [(1, 1, 1, 0.5, False), (1, 0, 0, 0.1, False), (1, 0, 2, -0.2, True)]
        series = np.array([[1.0, 2.0], [0.0, 0.0], [0.0, 1.0]])
        run_forward(np.array(links, LINK), series)
        bent = 2 + 20 * np.exp(-0.2)
        assert series == pytest.approx(np.array([[1.2, 2], [0.1, 1], [0.15 - 0.2 * bent, 1.5]]))

    @given(st.integers(2, 8), st.integers(0, 10**6))
    def test_a_series_solves_its_equations(self, variables, seed):
        model = random_model(variables=variables, nonlinear=0.5, weibull=0.5, seed=seed)
        series = simulate_all(model, 40, seed)
        noise = simulate_all(
            Model(model.links[:0], model.noise, model.weibull, model.observed), 40, seed
        )
        for cause, effect, lag, coefficient, nonlinear in model.links:
            x = series[: 40 - lag, cause]
            noise[lag:, effect] += coefficient * (x + nonlinear * 5 * x**2 * np.exp(-(x**2) / 20))
        assert series == pytest.approx(noise)

    def test_a_lag_0_link_can_make_a_stable_lagged_part_explode(self):
        lagged = [(0, 0, 1, 0.9, False), (1, 0, 1, 0.5, False), (1, 1, 1, 0.9, False)]
        assert spectral_radius(np.array(lagged, LINK), 2) == pytest.approx(0.9)
        # The reduced form [[0.9, 0.5], [0.45, 1.15]] has trace 2.05 and determinant 0.81.
        radius = spectral_radius(np.array([*lagged, (0, 1, 0, 0.5, False)], LINK), 2)
        assert radius == pytest.approx((2.05 + np.sqrt(2.05**2 - 4 * 0.81)) / 2)

    @given(st.integers(2, 8), st.integers(0, 10**6))
    def test_the_spectral_radius_is_that_of_the_structural_forms_pencil(self, variables, seed):
        model = random_model(variables=variables, seed=seed)
        instant, *lagged = matrices(model.links, variables)
        size = variables * len(lagged)
        present, past = np.eye(size), np.eye(size, k=-variables)
        present[:variables, :variables] -= instant
        past[:variables] = np.hstack(lagged)
        assert model.spectral_radius == pytest.approx(np.abs(linalg.eigvals(past, present)).max())


class TestSamples:
    @pytest.mark.parametrize(
        ("weibull", "law"), [(False, stats.norm()), (True, stats.weibull_min(2))]
    )
    def test_noise_is_centred_and_has_its_deviation(self, weibull, law):
        series = model_of([], [0.5, 2], weibull).simulate(20_000)
        for column in (series / [0.5, 2]).T:
            assert stats.kstest(column * law.std() + law.mean(), law.cdf).pvalue > 0.001
        assert abs(np.corrcoef(series.T)[0, 1]) < 0.03

    def test_the_first_step_of_a_slow_model_has_the_stationary_variance(self):
        model = model_of([(0, 0, 1, 0.999, False)], [1.0])
        first = [model.simulate(1, seed).item() for seed in range(600)]
        assert np.var(first) == pytest.approx(1 / (1 - 0.999**2), rel=0.2)

    def test_the_burn_in_outlasts_a_chain_of_long_lags(self):
        model = model_of([(0, 1, 40, 1.0, False), (1, 2, 40, 1.0, False)], [1.0, 0.0, 0.0])
        assert model.simulate(1).all()

    def test_a_shorter_sample_begins_a_longer_one_and_seeds_differ(self):
        model = random_model(variables=4, weibull=0.5)
        assert np.array_equal(model.simulate(50, 1), model.simulate(80, 1)[:50])
        assert not np.isin(model.simulate(50, 1), model.simulate(50, 2)).any()

    def test_hidden_variables_still_drive_the_others(self):
        model = random_model(variables=5, observed=0.6)
        seen = Model(model.links, model.noise, model.weibull, np.arange(5))
        assert np.array_equal(model.simulate(20), seen.simulate(20)[:, model.observed])

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [((0,), "length = 0"), ((2.5,), "2.5"), ((5, -1), "seed"), ((10**12,), "Lower length")],
    )
    def test_bad_arguments_are_named(self, arguments, message):
        with pytest.raises(InputError, match=message):
            random_model(variables=2).simulate(*arguments)


class TestTrueGraph:
    model = model_of([(1, 1, 1, 0.5, False), (1, 0, 0, 0.1, False), (0, 1, 3, 0.2, False)], [1, 1])

    def test_it_is_laid_out_as_tigramites(self):
        from tigramite.toymodels.structural_causal_processes import links_to_graph

        links = {0: [((1, 0), 0.1, None)], 1: [((1, -1), 0.5, None), ((0, -3), 0.2, None)]}
        assert np.array_equal(self.model.graph(4), links_to_graph(links, tau_max=4))

    def test_a_link_beyond_tau_max_is_cut_off_but_kept_for_scoring(self):
        assert np.array_equal(self.model.graph(1), self.model.graph(4)[..., :2])
        assert np.argwhere(true_graph(self.model, 1)[..., 2:]).tolist() == [[0, 1, 1]]

    def test_with_a_hidden_variable_it_is_the_pag_up_to_tau_max_and_direct_links_beyond(self):
        links = [(0, 2, 1, 0.5, False), (2, 1, 0, 0.5, False), (1, 0, 2, 0.2, False)]
        whole = model_of(links, [1, 1, 1])
        graph = true_graph(Model(whole.links, whole.noise, whole.weibull, np.arange(2)), 1)
        assert np.argwhere(graph).tolist() == [[0, 1, 1], [1, 0, 2]]


def made(links, variables=3, **fields):
    usual = {"noise": [1.0] * variables, "weibull": False, "observed": range(variables)}
    return Model(links, **(usual | fields))


def test_links_in_any_order_give_the_same_model():
    links = [(0, 0, 1, 0.9), (0, 1, 0, 0.5), (1, 2, 0, -0.7), (2, 1, 1, 0.1)]
    noise = np.random.default_rng(0).standard_normal((20_000, 3))
    for order in permutations(links):
        model = made(list(order))
        x, y, z = model.simulate(50).T
        residuals = np.column_stack([x[1:] - 0.9 * x[:-1], (y - 0.5 * x)[1:] - 0.1 * z[:-1]])
        first = np.abs(noise[:, 0] - residuals[0, 0]).argmin()  # after the burn-in
        np.testing.assert_allclose(residuals, noise[first : first + 49, :2])
        np.testing.assert_allclose((z + 0.7 * y)[1:], noise[first : first + 49, 2])
        np.testing.assert_array_equal(model.graph(1), made(links).graph(1))


def test_links_may_be_rows_or_records():
    wanted = np.array([(0, 1, 1, 0.5, False), (1, 2, 2, 0.3, False)], LINK)
    rows = [(0, 1, 1, 0.5), (1, -1, 2, 0.3, False)]
    shuffled = wanted[["lag", "coefficient", "effect", "cause"]]
    for form in (rows, wanted, list(wanted), shuffled, np.array([row[:4] for row in rows])):
        assert made(form).links.tolist() == wanted.tolist()
    assert not (made([]).graph(1) != "").any()


def test_a_link_without_effect_is_no_link():
    model = made([(0, 1, 1, 0.0), (1, 2, 0, 0.4), (2, 1, 0, 0.0), (0, 2, 1, 0.3), (0, 2, 1, -0.3)])
    assert np.argwhere(model.graph(1) == "-->").tolist() == [[1, 2, 0]]


@pytest.mark.parametrize(
    ("given", "each"), [(True, True), (False, False), ([], False), ([0], False)]
)
def test_one_weibull_flag_or_none_holds_for_every_variable(given, each):
    assert made([], weibull=given).weibull.tolist() == [each] * 3


def test_flags_and_positions_name_the_same_variables():
    links = [(0, 2, 1, 0.5)]
    model = made(links, weibull=[0, 0, 1], observed=[False, True, True])
    same = made(links, weibull=np.array([False, False, True]), observed=np.array([1, 2]))
    assert (model.weibull.tolist(), model.observed.tolist()) == ([False, False, True], [1, 2])
    np.testing.assert_array_equal(model.simulate(20), same.simulate(20))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"links": [(0, 1, -1, 0.5)]}, "lag -1. Count whole steps back"),
        ({"links": [(0, 1, 0.5, 0.5)]}, "lag 0.5"),
        ({"links": [(0, 1, 0, 0.5), (1, 0, 0, 0.5)]}, r"cycle through the variables \[0, 1\]"),
        ({"links": [(2, 2, 0, 0.5)]}, r"cycle through the variables \[2\]"),
        ({"links": [(0, 3, 1, 0.5)]}, "effect names variable 3"),
        ({"links": [(0, 1, 1, np.nan)]}, "finite"),
        ({"links": [(0, 1, 0.5)]}, "should list .cause, effect, lag, coefficient"),
        ({"links": {0: [((0, -1), 0.5)]}}, "links should hold numbers"),
        ({"weibull": [2]}, "True or False for each of 3"),
        ({"weibull": 0.5}, "True or False for each of 3"),
        ({"observed": [1, 1, 0]}, "each once"),
        ({"observed": [True, False]}, "each of 3"),
        ({"observed": [0, 5]}, "observed names variable 5"),
        ({"observed": []}, "observed should list"),
        ({"noise": 1.0}, "one deviation for each variable"),
    ],
)
def test_fields_that_describe_no_model_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        made(**({"links": []} | fields))


@pytest.mark.parametrize("own", [1.0, 1.05])
def test_a_model_that_is_not_stationary_says_so_and_keeps_its_length(own):
    with pytest.warns(BagsimWarning, match=f"not stationary.* {own:g} a step") as caught:
        assert made([(0, 0, 1, own)]).simulate(100).shape == (100, 3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": 5, "observed": 0.9}, "observed has no effect: .* to all 5"),
        ({"variables": 2, "contemporaneous": 0.99}, "contemporaneous has no effect: a fair coin"),
        ({"variables": 3, "cross_links": 0, "nonlinear": 1, "max_lag": 2}, "and max_lag have no"),
        ({"variables": 4, "contemporaneous": 1, "max_lag": 2}, "max_lag has no effect"),
    ],
)
def test_an_option_without_effect_gets_a_warning(options, message):
    with pytest.warns(BagsimWarning, match=message):
        random_model(**options)


@pytest.mark.filterwarnings("error")
def test_options_with_an_effect_get_none():
    random_model(variables=5, observed=0.8, contemporaneous=0.5, max_lag=2, nonlinear=0.2)
    random_model(variables=2, max_lag=2)
    random_model(variables=2, contemporaneous=1)
