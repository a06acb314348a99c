import numpy as np
import pytest
from scipy.special import betainc, betaincc

from bagsim.linalg.partial_correlation import null_density, p_value


@pytest.mark.parametrize("freedom", [1, 2, 3, 10, 37, 188, 199, 200, 5000, 10**6])
def test_p_values_are_scipys_from_the_centre_to_the_far_tail(freedom):
    t = np.geomspace(1e-6, 1e3, 300)
    r = t / np.sqrt(t**2 + freedom)
    expected = np.where(
        r < 0.5, betaincc(0.5, freedom / 2, r**2), betainc(freedom / 2, 0.5, 1 - r**2)
    )
    found = [p_value(-one, freedom, null_density(freedom)) for one in r]
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_no_correlation_has_p_1_and_a_perfect_one_p_0():
    assert [p_value(r, 50, null_density(50)) for r in (0.0, 1.0, -1 - 1e-15)] == [1, 0, 0]
