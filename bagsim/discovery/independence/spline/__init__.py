"""The spline test: an F-test of additive, smooth effects, from one Gram matrix a replica."""

from bagsim.discovery.records import IndependenceRecord, Shape
from bagsim.plugins import late

WIDEST = 8  # a variable's columns fill one vector at most


def column_count(windows: int) -> int:
    """K: 3 for 100 windows, 4 for 200, 5 for 500 and 8 for 6,000."""
    return min(max(round(1.35 * windows**0.2), 3), WIDEST)


def _memory(shape: Shape, windows: int) -> int:
    width = column_count(windows)
    columns = width * shape[0] * (2 * shape[2] - 1)
    return 8 * (columns**2 + min(columns, windows) ** 2 + 2 * windows * width * shape[0])


SPLINE = IndependenceRecord(
    name="spline",
    label="spline test",
    terms=late("discovery.independence.spline.basis:spline_terms"),
    compiled=late("discovery.independence.spline.compiled:new_test"),
    single=late("discovery.independence.spline.single:new_test"),
    fewest_windows=24,  # a test given three conditions fits twelve columns
    memory=_memory,
)
