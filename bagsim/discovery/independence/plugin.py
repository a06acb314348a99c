"""A user's own test: a function from x, y and their conditions to a statistic and a p-value."""

import inspect
import math
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bagsim.data.windows import Windows
from bagsim.discovery.answers import REMEMBERED_ANSWERS, Answer, Memo, RunMonitor
from bagsim.discovery.engine import Method
from bagsim.discovery.records import IndependenceRecord
from bagsim.errors import InputError
from bagsim.plugins import Function, call_users, label_of, seed_option, users_function


def plugin_record(name: str | Function) -> IndependenceRecord:
    """The record of a user's test. Making it does not import the function."""
    return IndependenceRecord(
        name=label_of(name),
        label=label_of(name),
        in_python=_new_test,
        is_plugin=True,
        check_options=partial(_check_signature, name),
        memory=lambda shape, windows: 2 * 8 * windows * shape[0] * (2 * shape[2] - 1),
    )


def _check_signature(name: str | Function, options: Mapping[str, Any]) -> None:
    function = users_function("test", name)
    try:
        inspect.signature(function).bind("x", "y", "z", **options, **seed_option(function, 0))
    except TypeError as error:
        raise InputError(
            f"The test {label_of(name)!r} must take three arguments, x, y and conditions, and any "
            f"test_options as keywords: {error}."
        ) from None


def _new_test(
    method: Method, windows: Windows, monitor: RunMonitor, weights: np.ndarray, seed: int
) -> Answer:
    function, label = users_function("test", method.test), label_of(method.test)
    options = {**method.test_options, **seed_option(function, seed)}
    values = windows.values(weights).reshape(-1, windows.nodes)
    varies = np.ptp(values, axis=0) > 0

    def answer(later: int, earlier: int, conditions: tuple[int, ...]) -> tuple[float, float]:
        if not (varies[later] and varies[earlier]):
            return 0.0, 1.0
        given = values[:, [node for node in conditions if varies[node]]]
        # Copies, so that the function may write to them.
        x, y = values[:, earlier].copy(), values[:, later].copy()
        return _checked(call_users("test", label, function, x, y, given, **options), label)

    return Memo(answer, monitor, REMEMBERED_ANSWERS)


def _checked(answer: Any, label: str) -> tuple[float, float]:
    try:
        statistic, p_value = (np.asarray(number).item() for number in answer)
        numbers = all(isinstance(n, Real) and not isinstance(n, bool) for n in (statistic, p_value))
    except (TypeError, ValueError):
        numbers = False
    if not numbers:
        raise InputError(
            f"The test {label!r} returned {answer!r:.80}. It must return two numbers: the "
            "statistic and its p-value."
        )
    if math.isnan(statistic) or not 0 <= p_value <= 1:
        raise InputError(
            f"The test {label!r} returned the statistic {statistic:g} and the p-value "
            f"{p_value:g}. The p-value comes second and lies from 0 to 1, and neither may be NaN."
        )
    return float(statistic), float(p_value)
