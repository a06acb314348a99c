from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bagsim import InputError, Model, random_model
from bagsim.models import paper
from bagsim.models.family import Family, Seeds
from bagsim.models.model import simulate_all
from bagsim.models.paper import PaperModels


def cross(model):
    return model.links[model.links["cause"] != model.links["effect"]]


def own(model):
    return model.links[model.links["cause"] == model.links["effect"]]


def many(count, **parameters):
    return [random_model(seed=seed, **parameters) for seed in range(count)]


def pooled(models, part, field):
    return np.concatenate([part(model)[field] for model in models])


@pytest.fixture(scope="module")
def calm_models():
    """So weakly coupled that the stationarity checks hardly select among them."""
    return many(120, variables=6, autocorrelation=0.4, nonlinear=0.5, weibull=0.25, observed=0.5)


class TestLinks:
    @pytest.mark.parametrize(
        ("parameters", "lagged", "contemporaneous"),
        [
            ({"variables": 3}, 2, 2),
            ({"variables": 5}, 4, 3),
            ({"variables": 10}, 10, 5),
            ({"variables": 3, "cross_links": 3}, 2, 1),
            ({"variables": 3, "cross_links": 5}, 3, 2),
            ({"variables": 3, "cross_links": 0}, 0, 0),
            ({"variables": 60, "autocorrelation": 0.3}, 63, 27),  # 0.7 * 90 is 62.99… as a float
            ({"variables": 2, "contemporaneous": 0}, 1, 0),
            ({"variables": 2, "contemporaneous": 1}, 0, 1),
        ],
    )
    def test_seven_tenths_rounded_down_are_lagged(self, parameters, lagged, contemporaneous):
        lags = cross(random_model(**parameters))["lag"]
        assert ((lags > 0).sum(), (lags == 0).sum()) == (lagged, contemporaneous)

    def test_a_fair_coin_decides_whether_a_single_link_is_lagged(self):
        lags = pooled(many(300, variables=2), cross, "lag")
        assert len(lags) == 300
        assert stats.binomtest(int((lags == 0).sum()), 300, 0.5).pvalue > 0.001

    @given(st.integers(2, 8), st.integers(1, 6), st.integers(0, 10**6))
    def test_pairs_are_distinct_and_lag_0_links_form_a_dag(self, variables, max_lag, seed):
        model = random_model(variables=variables, max_lag=max_lag, seed=seed)
        links = cross(model)
        assert len(set(links[["cause", "effect"]].tolist())) == len(links)
        assert links["lag"].max() <= max_lag
        instant = nx.DiGraph(links[links["lag"] == 0][["cause", "effect"]].tolist())
        assert nx.is_directed_acyclic_graph(instant)
        assert sorted(own(model)[["cause", "lag"]].tolist()) == [(j, 1) for j in range(variables)]

    def test_every_pair_is_as_likely_at_lag_0_and_at_other_lags(self, calm_models):
        links = np.concatenate([cross(model) for model in calm_models])
        for chosen in (links[links["lag"] == 0], links[links["lag"] > 0]):
            counts = np.bincount(6 * chosen["cause"] + chosen["effect"], minlength=36)
            assert stats.chisquare(counts[~np.eye(6, dtype=bool).ravel()]).pvalue > 0.001

    def test_lags_are_uniform_up_to_max_lag(self, calm_models):
        counts = np.bincount(pooled(calm_models, cross, "lag"))[1:]
        assert len(counts) == 5
        assert stats.chisquare(counts).pvalue > 0.001


class TestParameters:
    def test_they_are_uniform_on_their_ranges(self, calm_models):
        couplings = pooled(calm_models, cross, "coefficient")
        for values, low, high in (
            (pooled(calm_models, own, "coefficient"), 0.1, 0.4),
            (couplings[couplings > 0], 0.1, 0.5),
            (couplings[couplings < 0], -0.5, -0.1),
            (np.concatenate([model.noise for model in calm_models]), 0.5, 2),
        ):
            assert low <= values.min() < values.max() <= high
            assert stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > 0.001
        assert np.mean(couplings > 0) == pytest.approx(0.5, abs=0.05)

    def test_autocorrelation_is_never_negative(self):
        assert pooled(many(10, variables=4, autocorrelation=0.1), own, "coefficient").min() >= 0

    @pytest.mark.parametrize(
        ("autocorrelation", "steps"),
        [
            (0.95, {0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95}),
            (0.98, {0.68, 0.73, 0.78, 0.83, 0.88, 0.93, 0.98}),
            (0.4, {0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4}),
            (0.1, {0.05, 0.1}),  # a coefficient of 0 is no link
        ],
    )
    def test_the_grid_has_the_papers_steps_and_both_ends(self, autocorrelation, steps):
        models = many(25, variables=4, autocorrelation=autocorrelation, draw="grid")
        assert set(pooled(models, own, "coefficient")) == steps
        couplings = {sign * tenths / 10 for sign in (-1, 1) for tenths in range(1, 6)}
        assert set(pooled(models, cross, "coefficient")) == couplings

    def test_only_cross_links_are_nonlinear(self, calm_models):
        assert not pooled(calm_models, own, "nonlinear").any()
        assert pooled(calm_models, cross, "nonlinear").mean() == pytest.approx(0.5, abs=0.05)

    def test_weibull_is_a_chance_for_each_variable(self, calm_models):
        assert np.mean([model.weibull for model in calm_models]) == pytest.approx(0.25, abs=0.05)

    def test_the_default_is_linear_gaussian_and_fully_seen(self):
        model = random_model(variables=8)
        assert not model.links["nonlinear"].any()
        assert not model.weibull.any()
        assert model.observed.tolist() == list(range(8))

    @pytest.mark.parametrize(
        ("variables", "share", "seen"), [(5, 0.7, 4), (10, 0.7, 7), (3, 0.7, 3), (25, 0.28, 7)]
    )
    def test_the_number_seen_is_rounded_up(self, variables, share, seen):
        model = random_model(variables=variables, observed=share, autocorrelation=0.4)
        assert model.simulate(3).shape == (3, seen)

    def test_any_variable_may_be_hidden(self, calm_models):
        counts = np.bincount(np.concatenate([model.observed for model in calm_models]))
        assert counts == pytest.approx([60] * 6, abs=18)

    def test_the_seed_alone_decides_the_model(self):
        first, again, other = (random_model(variables=5, seed=seed) for seed in (3, 3, 4))
        assert first.links.tolist() == again.links.tolist() != other.links.tolist()


def is_kept(monkeypatch, model):
    """Whether `random_model` returns this model when it is the first that is drawn."""
    monkeypatch.setattr(paper, "_draw_candidate", Mock(return_value=model))
    monkeypatch.setattr(paper, "ATTEMPTS", 1)
    try:
        return random_model(variables=2) is model
    except InputError:
        return False


class TestStationarity:
    @pytest.mark.parametrize("kind", ["uniform", "grid"])
    def test_models_neither_explode_nor_move_as_one(self, kind):
        for model in many(25, variables=10, draw=kind):
            series = model.simulate(10_000)
            assert np.abs(series[5000:]).max() < 10 * np.abs(series[:5000]).max()
            assert np.abs(np.corrcoef(series.T) - np.eye(10)).max() < 0.9995

    def test_a_model_whose_variables_correlate_too_much_is_redrawn(self, monkeypatch):
        def highest():
            series = [model.simulate(10_000) for model in many(10, variables=3)]
            return max(np.abs(np.corrcoef(x.T) - np.eye(3)).max() for x in series)

        assert highest() > 0.8
        monkeypatch.setattr(paper, "HIGHEST_CORRELATION", 0.6)
        assert highest() < 0.7

    @pytest.mark.parametrize("observed", [[0, 1], [0]])
    @pytest.mark.parametrize(
        ("correlation", "kept"),
        [(0.9989, True), (0.9991, False), (-0.9989, True), (-0.9991, False)],
    )
    def test_the_limit_on_correlation_is_0_999(self, monkeypatch, correlation, kept, observed):
        """Over 10,000 steps such a correlation has a standard error of 0.00002."""
        link = (0, 1, 0, correlation / np.sqrt(1 - correlation**2))
        assert is_kept(monkeypatch, Model([link], [1, 1], False, observed)) == kept

    @pytest.mark.parametrize(("radius", "kept"), [(1 - 2e-9, True), (1 - 5e-10, False)])
    def test_the_limit_on_the_spectral_radius_is_1_less_rounding(self, monkeypatch, radius, kept):
        assert is_kept(monkeypatch, Model([(0, 0, 1, radius)], [1, 1], False, [0, 1])) == kept

    @pytest.mark.parametrize(("step", "kept"), [(9_999, False), (10_000, True)])
    def test_a_model_must_stay_finite_for_10_000_steps(self, monkeypatch, step, kept):
        def overflowing(*arguments):
            series = simulate_all(*arguments)
            series[step:] = np.inf
            return series

        monkeypatch.setattr(paper, "simulate_all", overflowing)
        assert is_kept(monkeypatch, Model([], [1, 1], False, [0, 1])) == kept

    def test_it_gives_up_after_20_000_draws(self, monkeypatch):
        draw = Mock(return_value=Model([(0, 0, 1, 1.0)], [1, 1], False, [0, 1]))
        monkeypatch.setattr(paper, "_draw_candidate", draw)
        with pytest.raises(InputError, match="20,000"):
            random_model(variables=2)
        assert draw.call_count == 20_000

    def test_a_unit_root_is_not_stationary(self):
        models = many(20, variables=3, autocorrelation=1, cross_links=0, draw="grid")
        assert pooled(models, own, "coefficient").max() == 0.95

    def test_a_hopeless_request_is_an_error(self, monkeypatch):
        monkeypatch.setattr(paper, "ATTEMPTS", 20)
        with pytest.raises(InputError, match=r"No stationary model.*Lower autocorrelation"):
            random_model(variables=10, cross_links=80)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"variables": 3, "cross_links": 7}, "more links than the 6 ordered pairs"),
        ({"variables": 3, "cross_links": 4, "contemporaneous": 1}, "more than the 3 pairs"),
        ({"variables": 1}, "variables = 1"),
        ({"variables": 3, "autocorrelaton": 0.5}, "Did you mean 'autocorrelation'"),
        ({"variables": 3, "autocorrelation": float("nan")}, "autocorrelation = nan"),
        ({"variables": 3, "observed": 0}, "observed = 0"),
        ({"variables": 3, "draw": "normal"}, "'uniform' or 'grid'"),
        ({"variables": 3, "seed": -1}, "seed = -1"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(InputError, match=message):
        random_model(**parameters)


@pytest.mark.parametrize(
    "share", ["autocorrelation", "contemporaneous", "nonlinear", "weibull", "observed"]
)
@pytest.mark.parametrize("value", [-0.01, 1.01])
def test_a_share_outside_0_to_1_is_refused_by_name(share, value):
    with pytest.raises(InputError, match=share):
        random_model(variables=4, **{share: value})


def test_the_truth_holds_every_link_and_variable_of_the_model():
    family, seeds = PaperModels(variables=4, weibull=0.5, observed=0.7), Seeds(1, 2, 3)
    model, truth = family.drawn(seeds), family.truth(seeds, 200, 5)
    assert len(model.links) == 4 + 6
    np.testing.assert_array_equal(truth["links"], model.links.tolist())
    seen = [i in model.observed for i in range(4)]
    np.testing.assert_array_equal(truth["variables"].T, [model.noise, model.weibull, seen])


def test_it_runs_no_code_of_the_users_so_a_store_keeps_no_failures_of_its_truth():
    assert not PaperModels.users


def test_the_share_at_lag_0_matters_for_a_single_link_only_where_a_coin_decides():
    def effective(share):
        return PaperModels(variables=2, contemporaneous=share).effective()

    assert effective(0.2) == effective(0.7)
    assert effective(0.0) != effective(0.2) != effective(1.0) != effective(0.0)


def test_a_title_names_the_usual_keys_and_the_unusual_ones_that_were_set():
    described = PaperModels(variables=4, length=90, autocorrelation=0.5, weibull=0.5).described()
    assert described == {"variables": 4, "length": 90, "autocorrelation": 0.5, "weibull": 0.5}


def test_by_default_a_title_names_the_length_and_every_key_that_was_set():
    described = Family.described(PaperModels(variables=4, max_lag=2))
    assert described == {"variables": 4, "max_lag": 2, "length": 200}
