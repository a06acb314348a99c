"""The p-values of the χ² and F tests, for kernels. With whole degrees each is a finite sum."""

import math

from bagsim.jit import step
from bagsim.linalg.partial_correlation import null_density, p_value

LARGE = 1e200  # a sum is scaled down before it can overflow


@step
def chi_squared_tail(statistic: float, freedom: int) -> float:
    """Two more degrees, from 2a, add h^a exp(-h) / Γ(a + 1), where h is half the statistic."""
    half = statistic / 2
    if half <= 0:
        return 1.0
    odd = freedom % 2
    first = math.erfc(math.sqrt(half)) if odd else 0.0
    term, total, log_scale = 2 * math.sqrt(half / math.pi) if odd else 1.0, 0.0, -half
    for degrees in range(odd, freedom, 2):
        total += term
        term *= statistic / (degrees + 2)
        if total > LARGE:
            term, total, log_scale = term / LARGE, total / LARGE, log_scale + math.log(LARGE)
    return min(first + math.exp(log_scale + math.log(total)), 1.0) if total else first


@step
def partial_fit_tail(fit: float, tested: int, freedom: int) -> float:
    """The p-value of the partial R² of a few columns, which follows Beta(tested / 2, freedom / 2).

    With b = freedom / 2, two more columns, from 2a, add R²^a (1 - R²)^b / (a B(a, b)).
    """
    if fit >= 1:
        return 0.0
    first, term, total = 0.0, 1.0, 0.0
    if tested % 2:
        r, density = math.sqrt(fit), null_density(freedom)
        first, term = p_value(r, freedom, density), 2 * density * r
    for columns in range(tested % 2, tested, 2):
        total += term
        term *= fit * (columns + freedom) / (columns + 2)
    if not total:
        return first
    return min(first + math.exp(freedom / 2 * math.log1p(-fit) + math.log(total)), 1.0)
