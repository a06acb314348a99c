"""GPDC: Gaussian-process regression, then the distance correlation of the residuals."""

from dataclasses import replace

from bagsim.discovery.records import IndependenceRecord
from bagsim.plugins import late

GPDC = IndependenceRecord(
    name="gpdc",
    label="GPDC",
    single=late("discovery.independence.gpdc.single:new_test", fit_repeats=False),
    tigramite="gpdc:GPDC",
    seconds=late("discovery.independence.gpdc.cost:seconds_a_test"),
    cost_advice="GPDC's time grows with the cube of the windows, and its memory with their "
    "square. Use fewer, or the test 'parcorr'.",
    memory=lambda shape, windows: 3 * 8 * windows**2,  # a regression holds three matrices
    revision=1,
)
GPDC_REPEATS = replace(
    GPDC,
    name="gpdc_repeats",
    label="GPDC on repeats",
    single=late("discovery.independence.gpdc.single:new_test", fit_repeats=True),
)
