"""Best order score search (Andrews et al. 2023), with the past always allowed as a cause."""

from __future__ import annotations

from typing import TYPE_CHECKING

from bagsim.discovery.records import EngineRecord, MethodRecord, Shape
from bagsim.errors import InputError
from bagsim.plugins import late

if TYPE_CHECKING:
    from bagsim.discovery.engine import Method


def _check(method: Method, shape: Shape, distinct: int) -> None:
    """Among many columns some fit a few windows by chance, and the search then goes on adding."""
    columns = shape[0] * shape[2]
    if distinct < (fewest := 3 * columns.bit_length()):
        raise InputError(
            f"The method 'boss' chooses among {columns} columns, and a run has only about "
            f"{distinct} distinct windows, where it needs {fewest}. Lower tau_max, or use fewer "
            "variables or a longer series."
        )


BOSS = MethodRecord(
    name="boss",
    label="BOSS",
    engines=(
        EngineRecord("terms", late("discovery.methods.boss.engine:engine"), releases_gil=True),
    ),
    check_size=_check,
    memory=lambda shape, windows: 64 * shape[0] ** 2 * shape[2],  # the parents that it remembers
)
