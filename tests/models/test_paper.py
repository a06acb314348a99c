import numpy as np

from bagsim.models.family import Family, Seeds
from bagsim.models.paper import PaperModels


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
