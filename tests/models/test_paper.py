import numpy as np

from bagsim.models.family import Seeds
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
