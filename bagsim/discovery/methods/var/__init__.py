"""A vector autoregression: each variable on the past of all, and a t-test of each coefficient."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bagsim.discovery.records import EngineRecord, MethodRecord, Shape
from bagsim.errors import InputError
from bagsim.plugins import late

if TYPE_CHECKING:
    from bagsim.discovery.engine import Method


def _check(method: Method, shape: Shape, distinct: int) -> None:
    variables, _, lags = shape
    columns, known = variables * (lags - 1), method.assumptions
    if lags == 1:
        raise InputError("The method 'var' finds only lagged links. Raise tau_max to at least 1.")
    if known is not None:
        if known.required[..., 0].any():
            raise InputError(
                "The method 'var' finds no lag-0 links, so none can be required. Drop that link, "
                "or choose another method."
            )
        columns = int((known.start[..., 1:] != 0).sum(axis=(0, 2)).max())
    if distinct <= columns + 2:
        raise InputError(
            f"The method 'var' regresses on {columns} columns at once, and a run has only about "
            f"{distinct} distinct windows. Lower tau_max, use fewer variables or a longer series, "
            "or choose a method that selects its columns, such as 'boss'."
        )


VAR = MethodRecord(
    name="var",
    label="VAR",
    engines=(
        EngineRecord("linear", late("discovery.methods.var.engine:engine"), releases_gil=True),
    ),
    check_size=_check,
    tests_a_link=1,
)
