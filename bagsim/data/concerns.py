"""Warnings that carry their kind and their columns, and the order in which they are worth reading.

One fault sets off many checks: a wild value also makes a longer lag look needed. So the likeliest
cause stands first, and a warning is left out if an earlier one accounts for it.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import Self


class Kind(Enum):
    """What a warning is about, from the likeliest cause to the least specific sign."""

    CODE = auto()
    SPARSE = auto()
    COPY = auto()
    INTERPOLATED = auto()
    COURSE = auto()
    SHOCK = auto()
    WILD = auto()
    TOTALS = auto()
    SHORT_RECORDINGS = auto()
    LEVELS = auto()
    SHIFT = auto()
    TREND = auto()
    WALK = auto()
    CYCLE = auto()
    SPREAD = auto()
    COLLINEAR = auto()
    OTHER = auto()  # plain text, which neither accounts for a warning nor is accounted for
    WIDE = auto()
    DEGENERATE = auto()
    SATURATED = auto()
    CURVE = auto()
    DRIVER = auto()
    NOISE = auto()
    LONG_LAG = auto()


_PATHS = {Kind.SHIFT, Kind.TREND, Kind.WALK, Kind.CYCLE, Kind.SPREAD, Kind.COLLINEAR}
# A fault of the data -> the others that it can set off in its own columns.
_SETS_OFF = {
    Kind.CODE: {Kind.INTERPOLATED, Kind.SHOCK, Kind.WILD, Kind.LEVELS, *_PATHS},
    Kind.INTERPOLATED: {Kind.WALK},
    Kind.COURSE: {Kind.SHOCK, Kind.WILD, *_PATHS},
    Kind.SHOCK: {Kind.WILD, Kind.COLLINEAR},
    Kind.TOTALS: {Kind.LEVELS, *_PATHS},
    Kind.LEVELS: {Kind.COLLINEAR},
    Kind.SHIFT: {Kind.COLLINEAR},
    Kind.TREND: {Kind.COLLINEAR},
    Kind.CYCLE: {Kind.SPREAD, Kind.COLLINEAR},
}
# These are read from a regression's residuals, which any earlier fault in one column spoils.
_OF_RESIDUALS = {Kind.CURVE, Kind.DRIVER, Kind.NOISE, Kind.LONG_LAG}


class Concern(str):
    """A warning's text, with its kind and the names of the columns that it is about."""

    kind: Kind
    columns: frozenset[str]

    def __new__(cls, text: str, kind: Kind = Kind.OTHER, columns: Iterable[str] = ()) -> Self:
        concern = super().__new__(cls, text)
        concern.kind, concern.columns = kind, frozenset(columns)
        return concern


def ordered(warnings: Iterable[str], given: Sequence[str] = ()) -> tuple[str, ...]:
    """Return the warnings by kind, without those that follow from others or from those `given`."""
    causes, kept = [one for one in given if isinstance(one, Concern)], []
    concerns = (one if isinstance(one, Concern) else Concern(one) for one in warnings)
    for concern in sorted(concerns, key=lambda one: one.kind.value):
        if not _follows(concern, causes):
            kept.append(concern)
            causes.append(concern)
    return tuple(kept)


def _follows(concern: Concern, causes: list[Concern]) -> bool:
    if concern.kind is Kind.DEGENERATE:
        return any(cause.kind in (Kind.COPY, Kind.COLLINEAR, Kind.WIDE) for cause in causes)
    if concern.kind in _OF_RESIDUALS:
        return any(cause.columns & concern.columns for cause in causes)
    explained = [one.columns for one in causes if concern.kind in _SETS_OFF.get(one.kind, ())]
    return bool(explained) and concern.columns <= frozenset().union(*explained)
