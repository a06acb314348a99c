from itertools import permutations

import numpy as np
import pytest

from bagsim import BagsimWarning, InputError, Model, random_model
from bagsim.models.dynamics import LINK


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
    for given in (rows, wanted, list(wanted), shuffled, np.array([row[:4] for row in rows])):
        assert made(given).links.tolist() == wanted.tolist()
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
