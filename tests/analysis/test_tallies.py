import numpy as np

from bagsim.analysis.tallies import Totals


def test_tallies_add_up_every_field():
    early, late = ValueError(), ArithmeticError()
    first = Totals({"votes": np.array([1, 2])}, np.array([0.5, 1]), np.array([3, 0]), {0: early})
    second = Totals({"votes": np.array([4, 8])}, np.array([2, 4.5]), np.array([1, 2]), {1: late})
    total = first + second
    assert total.votes.tolist() == [5, 10]
    assert total.seconds.tolist() == [2.5, 5.5]
    assert total.degenerate.tolist() == [4, 2]
    assert total.failures == {0: early, 1: late}
