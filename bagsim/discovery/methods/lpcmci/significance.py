"""The two-sided p-value of a partial correlation, for kernels.

LPCMCI compares p-values across degrees of freedom, so a critical value is not enough, and the far
tail counts too. With f degrees, an independent pair's r has the density d (1 - r²)^(f/2 - 1).
"""

import math

from bagsim.jit import inlined, step

PRECISION = 1e-14


@step
def null_density(freedom: int) -> float:
    """d, which is Γ((f + 1) / 2) / Γ(f / 2) / √π."""
    if freedom < 200:
        ratio = math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2)
    else:  # Γ overflows, and its logarithms would cancel
        ratio = math.sqrt(freedom / 2) * math.exp((1 / (6 * freedom**2) - 1) / (4 * freedom))
    return ratio / math.sqrt(math.pi)


@step
def p_value(r: float, freedom: int, density: float) -> float:
    squared, half = r * r, freedom / 2
    if squared >= 1:
        return 0.0
    if squared * (half + 10) < 4:
        return 1 - 2 * density * abs(r) * _central_series(squared, half)
    scale = math.exp(half * math.log1p(-squared))
    return density * abs(r) / half * _tail_fraction(1 - squared, half) * scale


@inlined
def _central_series(squared: float, half: float) -> float:
    """The density's binomial series, integrated from 0 to r term by term, over d r."""
    total = term = 1.0
    k = 0.0
    while abs(term) > PRECISION:
        k += 1
        term *= (k - half) * squared / k
        total += term / (2 * k + 1)
    return total


@inlined
def _tail_fraction(x: float, a: float) -> float:
    """The continued fraction of the incomplete beta function I_x(a, 1/2).

    Its last two convergents are `upper / lower` and `value / 1`. Each turn takes two more terms.
    """
    upper, lower, value, m = 0.0, 1.0, 1.0, 0.0
    while abs(upper - value * lower) > PRECISION * abs(upper):
        odd = -(a + m) * (a + m + 0.5) * x / ((a + 2 * m) * (a + 2 * m + 1))
        m += 1
        even = m * (0.5 - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        upper, lower = value + odd * upper, 1 + odd * lower
        scale = 1 / (lower + even)
        upper, lower, value = upper * scale, lower * scale, (upper + even * value) * scale
    return value
