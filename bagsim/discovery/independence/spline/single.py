"""The spline test, one question at a time."""

import math

import numpy as np
from scipy.special import betaincc

from bagsim.data.windows import Windows
from bagsim.discovery.engine import Method
from bagsim.discovery.independence.spline.basis import spline_terms
from bagsim.discovery.independence.spline.kernels import fit, load
from bagsim.discovery.independence.spline.stack import EXPLAINED, new_stack
from bagsim.discovery.serial import Answer, Memo, Meter

REMEMBERED_ANSWERS = 200_000


def new_test(
    method: Method, windows: Windows, meter: Meter, weights: np.ndarray, seed: int
) -> Answer:
    """The statistic is the root of the partial R², of the direction with the smaller p-value."""
    terms = spline_terms(windows)
    stack = new_stack(terms, meter.stop)
    load(stack, terms.windows.rows, np.ascontiguousarray(weights, np.int32), windows.nodes)

    def f_test(cause: int, effect: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        squared, tested, freedom = fit(stack, np.array([*conditions, cause]), effect)
        return float(betaincc(tested / 2, freedom / 2, squared)), math.sqrt(squared)

    def compute(later: int, earlier: int, conditions: tuple[int, ...]) -> tuple[float, float, bool]:
        stack.counts[EXPLAINED] = 0
        tests = [f_test(earlier, later, conditions)]
        if earlier // windows.variables == later // windows.variables:
            tests.append(f_test(later, earlier, conditions))
        p_value, statistic = min(tests)
        return statistic, min(len(tests) * p_value, 1.0), stack.counts[EXPLAINED] > 0

    remembered = Memo(compute, meter, REMEMBERED_ANSWERS)

    def answer(x: int, y: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        statistic, p_value, degenerate = remembered(x, y, conditions)
        meter.degenerate |= bool(degenerate)
        return statistic, p_value

    return answer
